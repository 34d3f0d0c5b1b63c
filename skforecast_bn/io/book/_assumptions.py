"""Each asset's currency and hours: what was stated, and else what its name or position suggests.

Each assumption has a *ground*, the evidence for it, which the report prints.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from skforecast_bn._utils import choices, warn
from skforecast_bn.data import (
    Hours,
    Listing,
    exchange_hours,
    listings_of,
    major_currency,
    pair_of,
    with_rate_hours,
)
from skforecast_bn.io.book._positions import Position, assets_of, currencies_named
from skforecast_bn.io.book._tickers import (
    Guess,
    guess_by_suffix,
    guess_without_suffix,
    usual_currency,
)

FROM_ASSETS_FILE = "assets file"
_FROM_POSITIONS_FILE = "positions file"
_MAX_NAMED = 3  # Assets that one warning names.


@dataclass(frozen=True)
class Assumption:
    """What is taken to be true of one series, and why. What is not known is None.

    Attributes
    ----------
    calendar : mapping
        The fields of a ``PortfolioNetwork``'s ``assets`` that give its hours and holidays.
    hours : Hours
        Its closing time.
    currency : str
        The unit of its prices. It may be a minor unit, as GBX is.
    hours_ground, currency_ground : str
        The evidence for those two, such as "assets file" or "suffix .T".
    exchange : str
        The code of its exchange.
    is_weak : bool
        Whether a guess rests on a name without a suffix, so that the positions may overrule it.
    """

    calendar: Mapping[str, Any]
    hours: Hours | None = None
    hours_ground: str | None = None
    currency: str | None = None
    currency_ground: str | None = None
    exchange: str | None = None
    is_weak: bool = False


# From the assets file and the tickers.


def make_assumptions(
    names: Collection[str], stated: Mapping[Any, Mapping[str, Any]]
) -> dict[str, Assumption]:
    """Combine the fields of the assets file with what the tickers suggest. What is stated wins."""
    others_have_suffixes = any(map(guess_by_suffix, names))
    assumptions = {}
    for name in names:
        fields = stated.get(name, {})
        if pair_of(name) is None:
            assumptions[name] = _assume_of_security(name, fields, others_have_suffixes)
        else:
            assumptions[name] = _assume_of_rate(name, fields)
    return assumptions


def _calendar_fields(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if key != "currency"}


def _listing_of(name: str, calendar: Mapping[str, Any]) -> Listing:
    return listings_of({name: calendar}, [name])[0]


def _assume_of_rate(name: str, fields: Mapping[str, Any]) -> Assumption:
    calendar = _calendar_fields(fields)
    hours = with_rate_hours(name, _listing_of(name, calendar))
    hours_ground = FROM_ASSETS_FILE if calendar else "usual fixing"
    return Assumption(calendar, hours, hours_ground)


def _assume_of_security(
    name: str, fields: Mapping[str, Any], others_have_suffixes: bool
) -> Assumption:
    guess = guess_by_suffix(name)
    is_weak = guess is None
    if guess is None and others_have_suffixes:
        guess = _guess_for_plain_ticker(name, fields)
    exchange = str(fields.get("exchange", "")).upper() or None

    currency = fields.get("currency")
    currency_ground = None
    if currency is not None:
        currency_ground = FROM_ASSETS_FILE
    elif exchange is not None and usual_currency(exchange):
        currency = usual_currency(exchange)
        currency_ground = f"usual on {exchange}"
        is_weak = False
    elif guess is not None:
        currency = guess.currency
        currency_ground = guess.ground

    calendar = _calendar_fields(fields)
    hours_ground = FROM_ASSETS_FILE if calendar else None
    if exchange is None and guess is not None and guess.exchange is not None:
        exchange = guess.exchange
        if exchange_hours(exchange) is not None:  # That needs the extra "calendars".
            calendar["exchange"] = exchange
            hours_ground = hours_ground or guess.ground

    return Assumption(
        calendar=calendar,
        hours=_listing_of(name, calendar).hours,
        hours_ground=hours_ground,
        currency=currency,
        currency_ground=currency_ground,
        exchange=exchange,
        is_weak=is_weak,
    )


def _guess_for_plain_ticker(name: str, fields: Mapping[str, Any]) -> Guess | None:
    """Guess from a name without a suffix, unless the assets file speaks against it.

    A plain ticker that is said to be in euros, or has hours of its own, is not New York's.
    """
    guess = guess_without_suffix(name)
    if guess is None or _calendar_fields(fields):
        return None
    if "currency" in fields and fields["currency"] != guess.currency:
        return None
    return guess


# From the positions.


def revise_by_positions(
    assumptions: Mapping[str, Assumption], positions: Sequence[Position]
) -> dict[str, Assumption]:
    """Take an asset's currency from its position, where that is the better evidence.

    One currency on every line may be only the one in which the account reports. Several are
    likely the assets' own.
    """
    securities = [position for position in positions if position.asset is not None]
    has_several_currencies = len(currencies_named(securities)) > 1
    revised = dict(assumptions)
    for position in positions:
        asset = position.asset
        if asset is not None and pair_of(asset) is None:
            revised[asset] = _revise(revised[asset], position, has_several_currencies)
    return revised


def _revise(assumption: Assumption, position: Position, has_several_currencies: bool) -> Assumption:
    """Return an asset's assumption, in the light of one position in it."""
    written = position.currency or position.amount_currency
    if written is None or assumption.currency_ground == FROM_ASSETS_FILE:
        return assumption

    with_written_currency = replace(
        assumption, currency=written, currency_ground=_FROM_POSITIONS_FILE, is_weak=False
    )
    if assumption.currency is None:
        return with_written_currency
    if major_currency(assumption.currency) == major_currency(written):
        return assumption

    if has_several_currencies and assumption.is_weak:
        # The guess was wrong, so its exchange and its hours go too.
        return Assumption(calendar={}, currency=written, currency_ground=_FROM_POSITIONS_FILE)
    # An amount of money can be in any currency, whatever the asset's is.
    is_currency_of_asset = position.currency is not None and position.kind != "money"
    if has_several_currencies and is_currency_of_asset:
        return with_written_currency

    if position.kind == "shares":
        warn(
            f"The positions give {written} for {position.asset}, whose prices were taken to be in "
            f"{assumption.currency} ({assumption.currency_ground}). If they are in {written}, "
            "state that in a file for --assets."
        )
    return assumption


# Warnings.


def _first_few(names: Sequence[str]) -> str:
    return choices(names, quoted=False, most=_MAX_NAMED)


def warn_of_london_shares_in_pounds(
    assumptions: Mapping[str, Assumption], positions: Sequence[Position]
) -> None:
    """Warn of London shares that are valued in pounds, which may be 100 times too much."""
    in_shares = [position for position in positions if position.kind == "shares"]
    in_pounds = [name for name in assets_of(in_shares) if _is_london_in_pounds(assumptions[name])]
    if in_pounds:
        warn(
            f"The shares of {_first_few(in_pounds)} were valued at prices in GBP, as stated, but "
            "London's prices are usually in pence. If these are, the positions are 100 times too "
            "large: state the currency as GBX."
        )


def _is_london_in_pounds(assumption: Assumption) -> bool:
    is_stated = assumption.currency_ground in (FROM_ASSETS_FILE, _FROM_POSITIONS_FILE)
    # Any spelling means pounds, except GBp.
    is_in_pounds = assumption.currency != "GBp" and str(assumption.currency).upper() == "GBP"
    return is_stated and is_in_pounds and _is_listed_in_london(assumption)


def _is_listed_in_london(assumption: Assumption) -> bool:
    if assumption.exchange is not None:
        return usual_currency(assumption.exchange) == "GBX"
    return assumption.hours is not None and assumption.hours.timezone == "Europe/London"


def warn_of_unknown_hours(assumptions: Mapping[str, Assumption], held: Collection[str]) -> None:
    """Warn of held assets with an exchange and no hours, if the prices span several markets."""
    without_hours = [
        name for name in held if assumptions[name].exchange and not assumptions[name].hours
    ]
    markets = {assumption.exchange or assumption.hours for assumption in assumptions.values()}
    markets.discard(None)
    if without_hours and len(markets) > 1:
        warn(
            f"The closing hours of {_first_few(without_hours)} need exchange_calendars, so their "
            "closes count as one moment. Install this package with its extra 'calendars', or "
            "state each timezone and close in a file for --assets."
        )


def warn_of_unknown_currencies(
    assumptions: Mapping[str, Assumption], held: Collection[str], book_currency: str | None
) -> None:
    """Warn of held securities that a column of currencies in the assets file leaves out."""
    without_currency = [
        name for name in held if assumptions[name].currency is None and pair_of(name) is None
    ]
    if without_currency:
        warn(
            f"The assets file gives no currency for {_first_few(without_currency)}, so the "
            f"book's, {book_currency}, was taken. If that is wrong, add it to the file."
        )
