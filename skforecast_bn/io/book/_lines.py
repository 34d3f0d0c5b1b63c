"""The lines of a table of holdings, each matched to prices or named as not modelled."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from skforecast_bn._utils import choices, counted
from skforecast_bn.io.book._identifiers import Directory, identifier_columns
from skforecast_bn.io.book._rate_levels import USUAL_CURRENCIES

_FIXED_COLUMNS = ["id", "name", "quantity", "price", "value", "weight", "currency", "kind"]
_MOST_LISTED = 40


@dataclass(frozen=True)
class Holding:
    """One line. ``kind`` says whether ``amount`` is "money", a "weight" or "shares".

    ``asset`` is the series of its prices. Without one it is cash, in ``cash_currency`` if the line
    tells, or else ``unmodelled`` gives the reason. ``currency`` is that of the asset's price, and
    ``sign`` the sign or code of the amount, both as they are written.
    """

    name: str
    amount: float
    kind: str
    asset: str | None = None
    currency: str = ""
    sign: str = ""
    cash_currency: str | None = None
    unmodelled: str | None = None


@dataclass(frozen=True)
class Choices:
    """The user's word on some holdings, by any identifier: their prices, or to leave them out."""

    mapped: Mapping[str, str] = field(default_factory=dict)
    left_out: Collection[str] = ()


def text_columns(table: pd.DataFrame) -> list[str]:
    """Name the columns that the file adds to those that every table of holdings has."""
    return [heading for heading in table.columns if heading not in _FIXED_COLUMNS]


def match_holdings(table: pd.DataFrame, directory: Directory, chosen: Choices) -> list[Holding]:
    """Match each row of ``read_holdings``. All that have no prices are refused in one message."""
    headings = ["id", "name", *identifier_columns(table[text_columns(table)])]
    rows = table[headings].to_numpy(dtype=object)
    identifiers = [[str(cell) for cell in row if pd.notna(cell) and cell != ""] for row in rows]
    mapped = _by_row(chosen.mapped, identifiers, "map")
    left_out = _by_row(dict.fromkeys(chosen.left_out, ""), identifiers, "leave_out")
    holdings = []
    unpriced = {}
    for row, kind in enumerate(table["kind"]):
        # A cash line's name says nothing of a security's, so only its very name makes it one.
        asset = directory.find(identifiers[row], loosely=kind != "cash")
        if row in mapped:
            asset = _mapped_asset(mapped[row], directory)
        unmodelled = None
        if row in left_out:
            unmodelled = "left out"
        elif kind == "option":
            unmodelled = "an option"
        elif asset is None and kind == "bond":
            unmodelled = "a bond without prices"
        holding = _holding(table, row, identifiers[row], None if unmodelled else asset, unmodelled)
        if asset is None and kind != "cash" and unmodelled is None:
            unpriced[holding.name] = directory.near(identifiers[row])
        holdings.append(holding)
    if unpriced:
        raise ValueError(_describe_unpriced(unpriced, directory))
    return holdings


def _by_row(stated: Mapping[str, str], identifiers: list[list[str]], option: str) -> dict[int, str]:
    """Find the rows that an option names."""
    found: dict[int, str] = {}
    for name, value in stated.items():
        wanted = name.strip().casefold()
        rows = [k for k, own in enumerate(identifiers) if wanted in map(str.casefold, own)]
        if not rows:
            there = choices([own[0] for own in identifiers if own])
            raise ValueError(f"{option}={name!r} names no holding. There are {there}.")
        found |= dict.fromkeys(rows, value)
    return found


def _mapped_asset(name: str, directory: Directory) -> str:
    asset = directory.find([name])
    if asset is None:
        near = directory.near([name]) or list(directory.assets)
        raise ValueError(f"map= leads to {name!r}, which has no prices. There are {choices(near)}.")
    return asset


def _holding(
    table: pd.DataFrame, row: int, identifiers: list[str], asset: str | None, unmodelled: str | None
) -> Holding:
    line = table.iloc[row]
    name = identifiers[0] if identifiers else f"line {table.attrs['lines'][row]}"
    is_cash = line["kind"] == "cash" and asset is None and unmodelled is None
    amounts = {"money": line["value"], "shares": line["quantity"], "weight": line["weight"]}
    if line["kind"] == "future" and unmodelled is None:
        amounts = _notional(name, table.attrs["notionals"][row], amounts)
    elif line["kind"] == "bond":  # Its quantity is a face value, and its price is per 100 of that.
        amounts["shares"] /= 100
    kind = next((kind for kind, amount in amounts.items() if pd.notna(amount)), "money")

    stated = "" if pd.isna(line["currency"]) else str(line["currency"])
    sign = table.attrs["signs"][row]
    of_price = table.attrs["price_currencies"][row]
    # A code that the reader took from a sign such as $ is a guess, which the book can better.
    currency = of_price or ("" if sign else stated)
    cash_currency = _currency_in(identifiers) or of_price if is_cash else None
    amount = float(amounts[kind])
    return Holding(name, amount, kind, asset, currency, sign or stated, cash_currency, unmodelled)


def _notional(name: str, notional: float, amounts: dict[str, float]) -> dict[str, float]:
    """Return a future's exposure. Its market value is only the profit that is not yet settled."""
    if not np.isnan(notional):
        return {"money": notional}
    if pd.isna(amounts["shares"]):  # A typed amount is the exposure itself.
        return amounts
    raise ValueError(
        f"{name!r} is a future, and the file gives neither its notional value nor its multiplier. "
        "Add a column with either, or name it with leave_out=."
    )


def _currency_in(identifiers: list[str]) -> str | None:
    """Return the currency that a cash line names, as "JPY cash" does."""
    for text in identifiers:
        codes = set(re.findall(r"\b[A-Z]{3}\b", text.upper())) & set(USUAL_CURRENCIES)
        if len(codes) == 1:
            return codes.pop()
    return None


def _describe_unpriced(unpriced: dict[str, list[str]], directory: Directory) -> str:
    first = next(iter(unpriced))
    if len(unpriced) == 1:
        near = unpriced[first]
        hint = f"There are {choices(list(directory.assets))}."
        if near:
            hint = f"Did you mean {' or '.join(map(repr, near))}?"
        found = f"A position names {first!r}, which has no prices. {hint}"
    else:
        each = [
            f"{name!r} (near {choices(near)})" if near else repr(name)
            for name, near in unpriced.items()
        ]
        listed = choices(each, quoted=False, most=_MOST_LISTED)
        found = f"{counted(len(unpriced), 'position')} have no prices: {listed}."
    example = (unpriced[first] or ["ASSET"])[0]
    return (
        f"{found} Add the prices, point to them with map={f'{first}={example}'!r}, or do without "
        f"with leave_out={first!r}. Both can be repeated."
    )
