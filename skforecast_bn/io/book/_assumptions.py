"""Each asset's currency and hours: what was stated, and else what its name or position suggests."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from skforecast_bn._utils import choices, warn
from skforecast_bn.data import Hours, exchange_hours, listings_of, pair_of, with_rate_hours
from skforecast_bn.io.book._positions import Position, currencies_named, major
from skforecast_bn.io.book._tickers import guess_beside_suffixes, guess_by_suffix, usual_currency

STATED = "assets file"
IN_POSITIONS = "positions file"
_MOST_NAMED = 3


@dataclass(frozen=True)
class Assumption:
    """What is taken to be true of one asset, and why. ``currency`` may be a minor unit, as GBX.

    ``calendar`` holds the fields of ``assets`` that give its hours and holidays. ``weak`` marks a
    guess from a name without a suffix.
    """

    calendar: Mapping[str, Any]
    hours: Hours | None = None
    hours_ground: str | None = None
    currency: str | None = None
    currency_ground: str | None = None
    exchange: str | None = None
    weak: bool = False


def assume(
    names: Collection[str], stated: Mapping[Any, Mapping[str, Any]]
) -> dict[str, Assumption]:
    """Combine the stated fields with what the tickers suggest. What is stated wins."""
    any_suffix = any(map(guess_by_suffix, names))
    return {name: _assumption(name, stated.get(name, {}), any_suffix) for name in names}


def _assumption(name: str, fields: Mapping[str, Any], any_suffix: bool) -> Assumption:
    calendar = {key: value for key, value in fields.items() if key != "currency"}
    if pair_of(name) is not None:
        hours = with_rate_hours(name, listings_of({name: calendar}, [name])[0])
        return Assumption(calendar, hours, STATED if calendar else "usual fixing")

    guess = guess_by_suffix(name)
    weak = guess is None
    if guess is None and any_suffix:
        guess = guess_beside_suffixes(name)
    # A plain ticker that is said to be in euros, or has hours of its own, is not New York's.
    if weak and guess and (calendar or fields.get("currency", guess.currency) != guess.currency):
        guess = None

    exchange = str(fields.get("exchange", "")).upper() or None
    currency = fields.get("currency")
    currency_ground = STATED if currency else None
    if currency is None and exchange is not None and usual_currency(exchange):
        currency = usual_currency(exchange)
        currency_ground = f"usual on {exchange}"
        weak = False
    elif currency is None and guess is not None:
        currency = guess.currency
        currency_ground = guess.ground

    hours_ground = STATED if calendar else None
    if exchange is None and guess is not None and guess.exchange is not None:
        exchange = guess.exchange
        if exchange_hours(exchange) is not None:
            calendar["exchange"] = exchange
            hours_ground = hours_ground or guess.ground
    hours = listings_of({name: calendar}, [name])[0].hours
    return Assumption(calendar, hours, hours_ground, currency, currency_ground, exchange, weak)


def with_positions(
    assumptions: Mapping[str, Assumption], positions: Sequence[Position]
) -> dict[str, Assumption]:
    """Take an asset's currency from its position, where that is the better evidence.

    One currency on every line may be only the one in which the account reports. Several are
    likely the assets' own.
    """
    are_own = len(currencies_named([line for line in positions if line.asset is not None])) > 1
    revised = dict(assumptions)
    for line in positions:
        written = line.currency or line.amount_currency
        if line.asset is None or written is None or pair_of(line.asset) is not None:
            continue
        known = revised[line.asset]
        if known.currency_ground == STATED or major(known.currency or "") == major(written):
            continue
        taken = replace(known, currency=written, currency_ground=IN_POSITIONS, weak=False)
        # An amount of money can be in any currency, whatever the asset's is.
        is_of_the_asset = line.currency is not None and line.kind != "money"
        if known.currency is None:
            revised[line.asset] = taken
        elif are_own and known.weak:
            revised[line.asset] = Assumption({}, currency=written, currency_ground=IN_POSITIONS)
        elif are_own and is_of_the_asset:
            revised[line.asset] = taken
        elif line.kind == "shares":
            warn(
                f"The positions give {written} for {line.asset}, whose prices were taken to be in "
                f"{known.currency} ({known.currency_ground}). If they are in {written}, state that "
                "in a file for --assets."
            )
    return revised


def check_pence(assumptions: Mapping[str, Assumption], positions: Sequence[Position]) -> None:
    """Warn of London shares that are valued in pounds, which may be 100 times too much."""
    counted = dict.fromkeys(line.asset for line in positions if line.kind == "shares")
    in_pounds = [name for name in counted if name and _is_london_in_pounds(assumptions[name])]
    if in_pounds:
        warn(
            f"The shares of {choices(in_pounds, quoted=False, most=_MOST_NAMED)} were valued at "
            "prices in GBP, as stated, but London's prices are usually in pence. If these are, "
            "the positions are 100 times too large: state the currency as GBX."
        )


def _is_london_in_pounds(known: Assumption) -> bool:
    is_stated = known.currency_ground in (STATED, IN_POSITIONS)
    in_london = usual_currency(known.exchange or "") == "GBX"
    if known.exchange is None and known.hours is not None:
        in_london = known.hours.timezone == "Europe/London"
    # GBp is pence, so only other spellings are folded.
    in_pounds = known.currency != "GBp" and str(known.currency).upper() == "GBP"
    return is_stated and in_london and in_pounds


def check_hours(assumptions: Mapping[str, Assumption], held: Collection[str]) -> None:
    """Warn if held assets' exchanges are known and their hours are not, where those would count."""
    lacking = [name for name in held if assumptions[name].exchange and not assumptions[name].hours]
    markets = {known.exchange or known.hours for known in assumptions.values()} - {None}
    if lacking and len(markets) > 1:
        warn(
            f"The closing hours of {choices(lacking, quoted=False, most=_MOST_NAMED)} need "
            "exchange_calendars, so their closes count as one moment. Install this package with "
            "its extra 'calendars', or state each timezone and close in a file for --assets."
        )
