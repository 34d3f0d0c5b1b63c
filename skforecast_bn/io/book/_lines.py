"""The lines of a table of holdings, each matched to prices or named as not modelled."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import pandas as pd

from skforecast_bn._utils import choices, counted, warn
from skforecast_bn.data import currency_of
from skforecast_bn.io.book._identifiers import AssetDirectory, identifier_columns
from skforecast_bn.io.book._rate_levels import USUAL_CURRENCIES
from skforecast_bn.io.book._rate_names import RateNames
from skforecast_bn.io.holdings import STANDARD_COLUMNS

_MAX_LISTED = 40  # Holdings without prices that one message names.
_FACE_VALUE_PER_PRICE = 100  # A bond's quantity is a face value, and its price is per 100 of that.
_PERCENT_SUM_TOLERANCE = 0.5  # Amounts whose sum is so near 100 may be rounded percentages.
_THREE_CAPITALS = re.compile(r"\b[A-Z]{3}\b")


@dataclass(frozen=True)
class Holding:
    """One line of a file of holdings, with its currencies as they are written.

    Attributes
    ----------
    name : str
        Its first identifier.
    amount : float
        How much is held. It is negative for a short position.
    kind : {"money", "weight", "shares"}
        The unit of ``amount``.
    asset : str or None
        The series of its prices. It is None for cash, and for what is not modelled.
    currency : str
        The currency of the asset's price, or "".
    sign : str
        The currency sign or code of the amount, or "".
    cash_currency : str or None
        The currency that a line of cash names.
    unmodelled : str or None
        Why its risk is not modelled, such as "an option".
    may_be_cash : bool
        Whether the line is cash if its ``asset`` turns out to be a currency's exchange rate.
    """

    name: str
    amount: float
    kind: str
    asset: str | None = None
    currency: str = ""
    sign: str = ""
    cash_currency: str | None = None
    unmodelled: str | None = None
    may_be_cash: bool = False

    @property
    def is_cash(self) -> bool:
        """Whether the line is modelled as cash."""
        return self.asset is None and self.unmodelled is None


@dataclass(frozen=True)
class HoldingOverrides:
    """What the user said of some holdings, each named by any of its identifiers.

    ``mapped`` gives the series of prices that a holding is to use, and ``left_out`` names the
    holdings that are not to be modelled.
    """

    mapped: Mapping[str, str] = field(default_factory=dict)
    left_out: Collection[str] = ()


class _Amount(NamedTuple):
    """How much is held, and whether that is "money", "shares" or a "weight"."""

    number: float
    kind: str


def extra_columns(table: pd.DataFrame) -> list[str]:
    """Name the text columns that the file adds to those that every table of holdings has."""
    return [heading for heading in table.columns if heading not in STANDARD_COLUMNS]


def match_holdings(
    table: pd.DataFrame, directory: AssetDirectory, chosen: HoldingOverrides, label: str
) -> list[Holding]:
    """Match each row of a table of holdings to its prices.

    Parameters
    ----------
    table : DataFrame
        The result of ``read_holdings``, with its ``attrs``.
    directory : AssetDirectory
        The assets that have prices.
    chosen : HoldingOverrides
        What the user said of some holdings.
    label : str
        What goes before a message, such as the file's name.

    Returns
    -------
    list of Holding
        One for each row.

    Raises
    ------
    ValueError
        If securities or futures have no prices. One message names them all.
    """
    try:
        holdings = _match_holdings(table, directory, chosen)
    except ValueError as error:
        raise ValueError(f"{label}{error}") from None
    if _may_be_percentages(holdings):
        warn(
            f"{label}The amounts add up to 100 and were read as money. If they are percentages, "
            "write each with a % sign."
        )
    return holdings


def _may_be_percentages(holdings: list[Holding]) -> bool:
    """Return whether all the amounts are money without a currency, and add up to 100."""
    are_bare_numbers = all(holding.kind == "money" and not holding.sign for holding in holdings)
    total = sum(holding.amount for holding in holdings)
    return are_bare_numbers and abs(total - 100) < _PERCENT_SUM_TOLERANCE


# Matching.


def _match_holdings(
    table: pd.DataFrame, directory: AssetDirectory, chosen: HoldingOverrides
) -> list[Holding]:
    identifiers_by_row = _identifiers_by_row(table)
    mapped_rows: dict[int, str] = {}
    for name, target in chosen.mapped.items():
        for row in _rows_named(name, identifiers_by_row, option="map"):
            mapped_rows[row] = target
    left_out_rows: set[int] = set()
    for name in chosen.left_out:
        left_out_rows.update(_rows_named(name, identifiers_by_row, option="leave_out"))

    holdings = []
    suggestions_for_unpriced = {}
    for row, kind in enumerate(table["kind"]):
        identifiers = identifiers_by_row[row]
        if row in mapped_rows:
            asset: str | None = _find_mapped_asset(mapped_rows[row], directory)
        else:
            # A cash line's name says nothing of a security's, so only its very name makes it one.
            asset = directory.find(identifiers, loosely=kind != "cash")
        unmodelled = _why_unmodelled(kind, asset, is_left_out=row in left_out_rows)
        if unmodelled is not None:
            asset = None

        holding = _make_holding(table, row, identifiers, asset, unmodelled)
        holdings.append(holding)
        if asset is None and unmodelled is None and kind != "cash":
            suggestions_for_unpriced[holding.name] = directory.suggest(identifiers)

    if suggestions_for_unpriced:
        raise ValueError(_describe_unpriced(suggestions_for_unpriced, directory))
    return holdings


def _identifiers_by_row(table: pd.DataFrame) -> list[list[str]]:
    """Return each row's id, name and other identifiers, without those that are missing."""
    other_headings = identifier_columns(table[extra_columns(table)])
    identifier_table = table[["id", "name", *other_headings]]
    identifiers_by_row = []
    for cells in identifier_table.to_numpy(dtype=object):
        identifiers_by_row.append([str(cell) for cell in cells if pd.notna(cell) and cell != ""])
    return identifiers_by_row


def _rows_named(name: str, identifiers_by_row: list[list[str]], option: str) -> list[int]:
    """Return the rows with an identifier that an option names, in any letter case."""
    wanted = name.strip().casefold()
    rows = []
    for row, identifiers in enumerate(identifiers_by_row):
        if any(identifier.casefold() == wanted for identifier in identifiers):
            rows.append(row)
    if not rows:
        names = [identifiers[0] for identifiers in identifiers_by_row if identifiers]
        raise ValueError(f"{option}={name!r} names no holding. There are {choices(names)}.")
    return rows


def _find_mapped_asset(name: str, directory: AssetDirectory) -> str:
    asset = directory.find([name])
    if asset is None:
        suggestions = directory.suggest([name]) or list(directory.assets)
        raise ValueError(
            f"map= leads to {name!r}, which has no prices. There are {choices(suggestions)}."
        )
    return asset


def _why_unmodelled(kind: str, asset: str | None, is_left_out: bool) -> str | None:
    """Return why a holding's risk is not modelled, or None if it is."""
    if is_left_out:
        return "left out"
    if kind == "option":
        return "an option"
    if kind == "bond" and asset is None:
        return "a bond without prices"
    return None


def _describe_unpriced(suggestions_by_name: dict[str, list[str]], directory: AssetDirectory) -> str:
    """Name the holdings without prices, each with the nearest assets, and say what to do."""
    first_name, first_suggestions = next(iter(suggestions_by_name.items()))
    if len(suggestions_by_name) == 1:
        if first_suggestions:
            alternatives = " or ".join(map(repr, first_suggestions))
            hint = f"Did you mean {alternatives}?"
        else:
            hint = f"There are {choices(list(directory.assets))}."
        finding = f"A position names {first_name!r}, which has no prices. {hint}"
    else:
        entries = []
        for name, suggestions in suggestions_by_name.items():
            entry = repr(name)
            if suggestions:
                entry += f" (near {choices(suggestions)})"
            entries.append(entry)
        listed = choices(entries, quoted=False, most=_MAX_LISTED)
        finding = f"{counted(len(entries), 'position')} have no prices: {listed}."

    example_asset = first_suggestions[0] if first_suggestions else "ASSET"
    example_map = f"{first_name}={example_asset}"
    return (
        f"{finding} Add the prices, point to them with map={example_map!r}, or do without "
        f"with leave_out={first_name!r}. Both can be repeated."
    )


def rematch_to_rates(holding: Holding, rate_names: RateNames, label: str) -> Holding:
    """Match a line again if its series has turned out to be an exchange rate.

    A line EUR beside a column of rates called EUR is cash in euros. A series whose name is no
    currency's code is held under its pair. ``label`` goes before a message.
    """
    series = holding.asset
    if series is None or not (series in rate_names.pairs or series in rate_names.unusable):
        return holding

    unit = currency_of(series.upper())
    if unit is not None and holding.may_be_cash:
        return replace(holding, asset=None, cash_currency=unit.currency)
    if unit is None and series in rate_names.pairs:
        return replace(holding, asset=rate_names.pairs[series])

    if series in rate_names.pairs:
        remedy = f"If it is one, name it {rate_names.pairs[series]} in the prices."
    else:
        remedy = rate_names.unusable[series]
    raise ValueError(
        f"{label}{holding.name!r} matches the series {series!r}, which was read as an exchange "
        f"rate. {remedy} If it is a security, give its exchange in a file for --assets, and keep "
        "it out of a file of rates."
    )


# Amounts and currencies.


def _make_holding(
    table: pd.DataFrame, row: int, identifiers: list[str], asset: str | None, unmodelled: str | None
) -> Holding:
    line = table.iloc[row]
    name = identifiers[0] if identifiers else f"line {table.attrs['lines'][row]}"
    if line["kind"] == "future" and unmodelled is None:
        amount = _exposure_of_future(line, name, table.attrs["notionals"][row])
    else:
        amount = _amount_of(line)

    value_currency = "" if pd.isna(line["currency"]) else str(line["currency"])
    value_sign = table.attrs["signs"][row]
    price_currency = table.attrs["price_currencies"][row]
    if price_currency:
        asset_currency = price_currency
    elif value_sign:
        # A code that the reader took from a sign such as $ is a guess, which the book can better.
        asset_currency = ""
    else:
        asset_currency = value_currency

    cash_currency = None
    if line["kind"] == "cash" and asset is None and unmodelled is None:
        cash_currency = _currency_named_in(identifiers) or price_currency

    return Holding(
        name=name,
        amount=amount.number,
        kind=amount.kind,
        asset=asset,
        currency=asset_currency,
        sign=value_sign or value_currency,
        cash_currency=cash_currency,
        unmodelled=unmodelled,
        may_be_cash=_may_be_cash(line, name, asset),
    )


def _may_be_cash(line: pd.Series, name: str, asset: str | None) -> bool:
    """Return whether a line is cash, or has only its series' name and no market price."""
    if line["kind"] == "cash":
        return True
    has_name_of_series = asset is not None and name.casefold() == str(asset).casefold()
    return bool(line["kind"] == "security" and has_name_of_series and pd.isna(line["price"]))


def _amount_of(line: pd.Series) -> _Amount:
    """Return a line's value, or else its quantity, or else its weight."""
    if pd.notna(line["value"]):
        return _Amount(float(line["value"]), "money")
    if pd.notna(line["quantity"]):
        quantity = float(line["quantity"])
        if line["kind"] == "bond":
            quantity /= _FACE_VALUE_PER_PRICE
        return _Amount(quantity, "shares")
    if pd.notna(line["weight"]):
        return _Amount(float(line["weight"]), "weight")
    return _Amount(math.nan, "money")


def _exposure_of_future(line: pd.Series, name: str, notional: float) -> _Amount:
    """Return a future's notional. Its market value is only the profit that is not yet settled."""
    if not math.isnan(notional):
        return _Amount(float(notional), "money")
    if pd.isna(line["quantity"]):  # A typed amount is the exposure itself.
        return _amount_of(line)
    raise ValueError(
        f"{name!r} is a future, and the file gives neither its notional value nor its multiplier. "
        "Add a column with either, or name it with leave_out=."
    )


def _currency_named_in(identifiers: list[str]) -> str | None:
    """Return the currency that a cash line names, as "JPY cash" does."""
    for text in identifiers:
        words = set(_THREE_CAPITALS.findall(text.upper()))
        codes = words & USUAL_CURRENCIES
        if len(codes) == 1:
            return codes.pop()
    return None
