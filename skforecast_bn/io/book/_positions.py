"""A file of positions: its lines, their currencies, and their worth in money."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import pandas as pd

from skforecast_bn._utils import choices, warn
from skforecast_bn.data import currency_of
from skforecast_bn.data.parsing import MISSING
from skforecast_bn.io.book._identifiers import Directory
from skforecast_bn.io.book._lines import Choices, Holding, match_holdings
from skforecast_bn.io.holdings import SIGNS


@dataclass(frozen=True)
class Position:
    """One line, with its currencies as codes. ``asset`` is None for cash or the unmodelled.

    ``currency`` is the one that the line gives for the asset or the cash, and ``amount_currency``
    that of an amount of money. They differ where a broker has converted the values.
    """

    asset: str | None
    amount: float
    kind: str
    currency: str | None = None
    amount_currency: str | None = None
    modelled: bool = True


def find_asset(name: Any, assets: Collection[Any], what: str) -> Any:
    """Return the asset of this name, in any letter case if that is unambiguous."""
    found = _asset_named(name, assets)
    if found is not None:
        return found
    spelt = {str(asset).lower(): asset for asset in assets}
    near = get_close_matches(str(name).lower(), spelt, n=1)
    hint = f"Did you mean {spelt[near[0]]!r}?" if near else f"There are {choices(list(assets))}."
    raise ValueError(f"{what} names {name!r}, which has no prices. {hint}")


def _asset_named(name: Any, assets: Collection[Any]) -> Any:
    if name in assets:
        return name
    alike = [asset for asset in assets if str(asset).lower() == str(name).lower()]
    return alike[0] if len(alike) == 1 else None


def lines_of(
    table: pd.DataFrame, directory: Directory, chosen: Choices, label: str
) -> list[Holding]:
    """Match a table of holdings to the assets, and warn of amounts that may be percentages."""
    try:
        holdings = match_holdings(table, directory, chosen)
    except ValueError as error:
        raise ValueError(f"{label}{error}") from None
    is_bare = all(line.kind == "money" and not line.sign for line in holdings)
    if is_bare and abs(sum(line.amount for line in holdings) - 100) < 0.5:
        warn(
            f"{label}The amounts add up to 100 and were read as money. If they are percentages, "
            "write each with a % sign."
        )
    return holdings


def currencies_written(holdings: Sequence[Holding]) -> set[str]:
    """Return the currencies that the lines may mean. A plain $ is too common to tell of any."""
    codes = set()
    for line in holdings:
        for text in (line.currency, line.sign, line.cash_currency or ""):
            if text != "$":
                codes.update(_meanings(text)[:1])
    return {major(code) for code in codes}


def currencies_named(positions: Sequence[Position]) -> set[str]:
    """Return the currencies of some positions and of their amounts."""
    codes = [code for line in positions for code in (line.currency, line.amount_currency)]
    return {major(code) for code in codes if code}


def major(code: str) -> str:
    """Return the currency of which a valid code may be a minor unit: GBP for GBX."""
    found = currency_of(code)
    return code if found is None else found[0]


def as_positions(
    holdings: Sequence[Holding],
    listed_in: Mapping[str, str],
    book_currency: str | None,
    label: str,
) -> list[Position]:
    """Settle what each line's signs mean.

    A sign such as $ has one meaning in a file: the book's currency if that was stated and fits, or
    else the one in which all the assets with that sign are listed, or else the likeliest.
    """
    under_sign: dict[str, set[str | None]] = {}
    for line in holdings:
        if line.asset is not None:
            for sign in (line.sign, line.currency):
                under_sign.setdefault(sign, set()).add(listed_in.get(line.asset))

    def code_of(text: str, own: str | None) -> str | None:
        if text.lower() in MISSING:
            return None
        meanings = _meanings(text)
        if not meanings:
            raise ValueError(f"{text!r} is not a currency. Write its code, such as USD or JPY.")
        listings = list(under_sign.get(text, ()))
        shared = listings[0] if len(listings) == 1 else None
        return next(code for code in (own, book_currency, shared, *meanings) if code in meanings)

    try:
        return [_position(line, code_of) for line in holdings]
    except ValueError as error:
        raise ValueError(f"{label}{error}") from None


def _position(line: Holding, code_of: Callable[[str, str | None], str | None]) -> Position:
    currency = code_of(line.currency, None)
    if line.asset is not None or line.unmodelled:
        amount_currency = code_of(line.sign, currency) or currency
        money_currency = amount_currency if line.kind == "money" else None
        modelled = line.unmodelled is None
        return Position(line.asset, line.amount, line.kind, currency, money_currency, modelled)
    own = line.cash_currency or currency
    amount_currency = code_of(line.sign, currency or own) or currency or own
    if line.kind == "weight":
        return Position(None, line.amount, "weight", own)
    # A quantity of cash is so much money.
    return Position(None, line.amount, "money", own or amount_currency, amount_currency)


def _meanings(text: str) -> list[str]:
    """Return the codes that a code or a sign may stand for."""
    if currency_of(text) is not None:
        return [text if currency_of(text) != currency_of(text.upper()) else text.upper()]
    return SIGNS.get(text.lower().rstrip("."), "").split()


def add_up(
    positions: Sequence[Position], worths: Sequence[tuple[str, float] | None], label: str
) -> pd.Series:
    """Sum the lines by the name and money in ``worths``, which has None for a line without risk.

    With a ``label``, an asset on several lines gets a warning.
    """
    money: dict[str, float] = {}
    for position, worth in zip(positions, worths, strict=True):
        if worth is None:
            continue
        name, amount = worth
        if label and name in money and position.asset is not None:
            warn(f"{label}{name} is on several lines, which were added up.")
        money[name] = money.get(name, 0.0) + amount
    total = pd.Series(money, dtype=float)
    total.attrs["kinds"] = sorted({position.kind for position in positions})
    return total
