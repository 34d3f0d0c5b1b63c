"""A book: its positions as money in one currency, and the series that its risk rests on."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from skforecast_bn._utils import choices, warn
from skforecast_bn.data import check_currency, closing_prices, currency_of, pair_of
from skforecast_bn.io.book._assumptions import (
    STATED,
    Assumption,
    check_hours,
    check_pence,
    with_positions,
)
from skforecast_bn.io.book._informants import choose_informants
from skforecast_bn.io.book._lines import Holding, text_columns
from skforecast_bn.io.book._market import Market
from skforecast_bn.io.book._positions import Position, add_up, as_positions, currencies_named, major
from skforecast_bn.io.book._rate_levels import question_rate

LONG_WEEKEND = pd.Timedelta(days=4)
_MOST_STAND_INS = 20  # Enough to show the market, and few enough to keep the fit quick.


@dataclass(frozen=True)
class Book:
    """Positions in the book's currency. A foreign currency's code stands for cash in it.

    ``currency`` is None if nothing told of one, and ``currency_ground`` if it was stated.
    ``roles`` names each series that the fit needs: "held", "given", "compared", "rate",
    "informs" or "stands in".
    ``conversions`` has the last rate of each currency that an amount was converted from, and
    ``doubts`` a sentence on each rate that looks upside down. ``lines`` has a row for each line of
    the positions, with its ``asset`` and its worth, ``in_book``, and ``table`` is as it was read.
    """

    market: Market
    money: pd.Series
    currency: str | None
    currency_ground: str | None
    roles: dict[str, str]
    conversions: dict[str, float]
    doubts: list[str]
    lines: pd.DataFrame | None = None
    table: pd.DataFrame | None = None

    def unmodelled(self) -> pd.DataFrame:
        """Return the lines whose risk is not in the figures, with their ``share`` of the book."""
        if self.lines is None:
            return pd.DataFrame(columns=["holding", "why", "in_book", "share"])
        sizes = self.lines["in_book"].abs()
        shares = self.lines.assign(share=sizes / sizes.sum())
        left = shares[shares["unmodelled"].notna()].rename(columns={"unmodelled": "why"})
        return left[["holding", "why", "in_book", "share"]]

    def assets(self) -> dict[str, dict[str, Any]] | None:
        """Return the ``assets`` of a ``PortfolioNetwork``."""
        closes = {self.market.assumptions[name].hours for name in self.roles} - {None}
        fields = {}
        for name, role in self.roles.items():
            known = self.market.assumptions[name]
            # With one close there is no order to find, and a guess should not move the figures.
            matters = len(closes) > 1 or known.hours_ground == STATED
            fields[name] = dict(known.calendar) if matters else {}
            # What is not held is never converted, and so needs no rate.
            if role in ("held", "compared") and known.currency is not None:
                fields[name]["currency"] = known.currency
        return fields if any(fields.values()) else None

    @property
    def gross(self) -> float:
        """The sum of all the lines' sizes, with the cash and what is not modelled."""
        amounts = self.money if self.lines is None else self.lines["in_book"]
        return float(amounts.abs().sum())

    def for_model(self, known: Collection[Any], with_informants: bool) -> "Book":
        """Use the series that a saved model has, or refuse a book that needs others."""
        optional = ("informs", "stands in")
        unseen = [x for x, role in self.roles.items() if x not in known and role not in optional]
        if unseen:
            raise ValueError(
                f"The saved model has not seen {choices(unseen)}. Run once without --model and "
                "with --save, to fit one that has."
            )
        roles = {name: role for name, role in self.roles.items() if name in known}
        if with_informants:
            roles |= {x: "informs" for x in known if x in self.market.prices and x not in roles}
        return replace(self, roles=roles)

    def groups(self, heading: str) -> tuple[str, pd.DataFrame]:
        """Find a column of the holdings or of the assets. Return its name, and positions by it."""
        of_lines = self._line_columns()
        of_assets = self._asset_columns()
        wanted = heading.strip().casefold()
        # What an asset is listed in says more of its risk than what the file counts it in.
        prefers_assets = wanted == "currency" and wanted in of_assets
        if wanted in of_lines and self.lines is not None and not prefers_assets:
            column = of_lines[wanted]
            parts = self.lines.assign(group=column.to_numpy(), position=self.lines["in_book"])
            parts = parts.dropna(subset="asset").set_index("asset")
        elif wanted in of_assets:
            column = of_assets[wanted]
            parts = self.money.to_frame("position").assign(group=column.astype(object))
            is_cash = ~parts.index.isin(list(self.market.prices))
            parts.loc[is_cash, "group"] = parts.index[is_cash] if wanted == "currency" else "cash"
        else:
            there = [column.name for column in (of_lines | of_assets).values()]
            hint = f"There are {choices(there)}." if there else "Add one there."
            raise ValueError(f"--by {heading} is no column of the positions or of --assets. {hint}")
        return str(column.name), parts[["group", "position"]]

    def _line_columns(self) -> dict[str, pd.Series]:
        """Return the text columns of the holdings, by their headings in lower case."""
        if self.table is None:
            return {}
        texts = self.table[[*text_columns(self.table), "kind", "name", "currency"]]
        return {str(name).casefold(): x for name, x in texts.dropna(axis=1, how="all").items()}

    def _asset_columns(self) -> dict[str, pd.Series]:
        """Return the columns of the assets file, and what was assumed in place of two of them."""
        columns = {}
        if self.market.described is not None:
            columns = {str(name).casefold(): x for name, x in self.market.described.items()}
        assumed = self.assumed()
        if assumed is not None:
            columns |= {name: assumed[name] for name in ("currency", "exchange")}
        return columns

    def core(self) -> list[str]:
        """List the series that set the book's dates: those held or given, or its cash's rates."""
        own = [name for name, role in self.roles.items() if role in ("held", "given")]
        return [name for name in self.market.prices if name in (own or self.roles)]

    def within_its_dates(self, closes: pd.DataFrame) -> pd.DataFrame:
        """Drop the rows before the ``core`` starts, and those after it if it ended long ago."""
        priced = closes.index[closes[self.core()].notna().any(axis=1)]
        start = None if "stands in" in self.roles.values() else priced[0]
        ended = closes.index[-1] - priced[-1] > LONG_WEEKEND
        return closes.loc[start : priced[-1] if ended else None]

    def assumed(self) -> pd.DataFrame | None:
        """Tabulate what was assumed of each series in the fit, and on what ground."""
        if self.currency is None:
            return None
        rows = {}
        for name, role in self.roles.items():
            known = self.market.assumptions[name]
            currency = known.currency
            ground = known.currency_ground
            pair = pair_of(name)
            if pair is not None:
                currency = f"{pair[1]} per {pair[0]}"
                ground = self.market.rate_names.grounds.get(name, "its name")
            elif currency is None:
                currency = self.currency
                ground = "none known, so the book's"
            rows[name] = {
                "role": role,
                "currency": currency,
                "currency_ground": ground,
                "exchange": known.exchange,
                "close": None if known.hours is None else str(known.hours),
                "close_ground": known.hours_ground,
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("asset")


def open_book(
    market: Market,
    holdings: Sequence[Holding] | None,
    value: float,
    currency: str | None,
    given: Collection[str],
    label: str = "",
    table: pd.DataFrame | None = None,
    compared: Collection[str] = (),
    replayed_from: pd.Timestamp | None = None,
) -> Book:
    """Value the holdings, or equal parts if there are none, and choose the series for the fit.

    ``given`` names the series that a scenario moves, and ``label`` goes before a message.
    ``table`` is what ``read_holdings`` gave for these holdings. ``compared`` names the
    positions of a trade or an earlier run, and ``replayed_from`` is the earliest date to replay.
    """
    positions = _positions(market, holdings, currency, label)
    market = replace(market, assumptions=with_positions(market.assumptions, positions))
    held = list(dict.fromkeys(line.asset for line in positions if line.asset is not None))
    ground = None
    if currency is None and market.has_currencies:
        currency, ground = _likely_currency(market.assumptions, positions)

    valuer = _Valuer(market, currency, value, _valuation_date(market, [*held, *given]))
    others = [_as_position(name, market) for name in compared]
    rates = _needed_rates(market, [*positions, *others], currency)
    worths = [valuer.worth(line) for line in positions]
    # A broker lists an asset once for each account or lot. In a typed list that may be a slip.
    is_export = table is not None and (bool(text_columns(table)) or table["price"].notna().any())
    money = add_up(positions, worths, "" if is_export else label)
    if not money.any():
        if not all(line.modelled for line in positions):
            raise ValueError(f"{label}Nothing in the file has prices, so no risk can be given.")
        raise ValueError(f"{label}The file holds nothing but cash or zeros, so there is no risk.")
    lines = None
    if holdings is not None:
        lines = pd.DataFrame(
            {
                "holding": [line.name for line in holdings],
                "asset": [worth[0] if worth else None for worth in worths],
                "in_book": [
                    worth[1] if worth else valuer.worth_without_risk(line)
                    for line, worth in zip(positions, worths, strict=True)
                ],
                "unmodelled": [line.unmodelled for line in holdings],
            }
        )

    hours = {name: market.assumptions[name].hours for name in market.securities}
    known_hours = {name: close for name, close in hours.items() if close is not None}
    roles = dict.fromkeys(held, "held")
    for role, names in (
        ("given", given),
        ("compared", [line.asset for line in others if line.asset is not None]),
        ("rate", rates),
        ("informs", choose_informants(market.prices, known_hours, held, given)),
        ("stands in", _stand_ins(market, held, replayed_from)),
    ):
        roles |= {name: role for name in names if name not in roles}

    check_pence(market.assumptions, positions)
    check_hours(market.assumptions, held)
    _check_described(market, held, currency)
    doubts = _question_rates(market, [*roles, *valuer.rates_used])
    return Book(market, money, currency, ground, roles, valuer.conversions, doubts, lines, table)


def _as_position(name: str, market: Market) -> Position:
    if name in market.prices:
        return Position(name, 1.0, "money")
    if currency_of(name) is None:
        raise ValueError(f"The earlier run held {name!r}, which has no prices now. Add them.")
    return Position(None, 1.0, "money", name)


def _stand_ins(market: Market, held: Sequence[str], start: pd.Timestamp | None) -> list[str]:
    """Choose other assets that had prices at the start of a replay, if a held one had none."""
    if start is None:
        return []
    listed = [x for x in market.securities if market.prices[x].index[0].tz_localize(None) < start]
    if set(held) <= set(listed):
        return []
    return sorted(listed, key=lambda name: -len(market.prices[name]))[:_MOST_STAND_INS]


def _positions(
    market: Market, holdings: Sequence[Holding] | None, currency: str | None, label: str
) -> list[Position]:
    if holdings is None:
        names = market.securities or list(market.prices)  # Rates alone are what is traded.
        return [Position(name, 1 / len(names), "weight") for name in names]
    known = market.assumptions
    listed_in = {name: major(str(known[name].currency)) for name in known if known[name].currency}
    positions = as_positions(holdings, listed_in, currency, label)
    if market.has_currencies:
        return positions
    return [replace(line, currency=None, amount_currency=None) for line in positions]


def _likely_currency(
    assumptions: Mapping[str, Assumption], positions: Sequence[Position]
) -> tuple[str, str]:
    """Choose the book's currency where none was stated, and say why."""
    securities = [line for line in positions if line.asset is not None]
    listed = [assumptions[str(line.asset)].currency for line in securities]
    of_securities = {major(code) for code in listed if code} | currencies_named(securities)
    if len(of_securities) == 1 and currencies_named(positions) <= of_securities:
        return of_securities.pop(), "the only currency known among the positions"
    # Where only some amounts name a currency, those are the foreign ones.
    of_amounts = {major(line.amount_currency or "") for line in securities if line.kind == "money"}
    if len(of_amounts) == 1 and all(of_amounts):
        return of_amounts.pop(), "in which the securities' amounts are given"
    return "USD", "the default"


def _valuation_date(market: Market, held: Sequence[str]) -> pd.Timestamp | None:
    """Return the date after which no rate is used, since the held assets' prices have ended."""
    ends = [market.prices[name].index[-1] for name in held]
    if not ends or len({end.tz is None for end in ends}) > 1:
        return None
    last = max(ends)
    others = [frame.index[-1] for frame in market.prices.values()]
    runs_on = any(
        end - last > LONG_WEEKEND for end in others if (end.tz is None) == (last.tz is None)
    )
    return last if runs_on else None


def _needed_rates(market: Market, positions: Sequence[Position], currency: str | None) -> list[str]:
    """Return the rates whose moves the book bears, or refuse a book that lacks one."""
    rates: list[str] = []
    for line in positions:
        code = line.currency if line.asset is None else market.assumptions[line.asset].currency
        if currency is None or code is None or not line.amount or not line.modelled:
            continue
        try:
            rates += market.legs(major(code), currency)
        except ValueError as error:
            subject = "Some cash" if line.asset is None else line.asset
            raise ValueError(
                f"{subject} is in {major(code)}, and the book in {currency}. {error}"
            ) from None
    return rates


class _Valuer:
    """Turns lines into money in the book's currency, and keeps the rates that it took."""

    def __init__(
        self, market: Market, currency: str | None, value: float, date: pd.Timestamp | None
    ) -> None:
        self.market = market
        self.currency = currency
        self.value = value
        self.date = date
        self.conversions: dict[str, float] = {}
        self.rates_used: list[str] = []

    def worth(self, line: Position) -> tuple[str, float] | None:
        name = line.asset
        if name is None:
            if not line.modelled or line.currency is None or major(line.currency) == self.currency:
                return None
            name = major(line.currency)
            if name in self.market.prices:
                raise ValueError(f"{name} is both cash and a series of prices. Rename the series.")
        if line.kind == "weight":
            return name, line.amount * self.value
        if line.kind == "money":
            return name, line.amount * self._worth_of_one(line.amount_currency)
        if not self.market.has_levels:
            raise ValueError(
                "Shares need prices, and the files hold returns. Give money or weights."
            )
        pair = pair_of(name)
        quoted_in = self.market.assumptions[name].currency if pair is None else pair[1]
        return name, line.amount * self.market.last_price(name) * self._worth_of_one(quoted_in)

    def worth_without_risk(self, line: Position) -> float:
        """Value cash in the book's currency, or what is not modelled. NaN stands for unknown."""
        if line.kind == "weight":
            return line.amount * self.value
        try:
            return (
                line.amount * self._worth_of_one(line.amount_currency)
                if line.kind == "money"
                else math.nan
            )
        except ValueError:  # A missing rate need not stop a book that bears none of its risk.
            return math.nan

    def _worth_of_one(self, code: str | None) -> float:
        if code is None or self.currency is None:
            return 1.0
        source, unit = check_currency("A currency", code)
        if source == self.currency:
            return unit
        if source not in self.conversions:
            legs = self.market.legs(source, self.currency)
            if not self.market.has_levels:
                raise ValueError(
                    f"Amounts in {source} need the last rate, and the files hold returns. Give "
                    f"weights, or money in {self.currency}."
                )
            factors = [self.market.last_price(name, self.date) ** legs[name] for name in legs]
            self.conversions[source] = math.prod(factors)
            self.rates_used += legs
        return unit * self.conversions[source]


def _check_described(market: Market, held: Sequence[str], currency: str | None) -> None:
    """Warn of held assets whose currency the assets file leaves open, though it gives others'."""
    if market.described is None or "currency" not in market.described:
        return
    unknown = [
        name for name in held if market.assumptions[name].currency is None and not pair_of(name)
    ]
    if unknown:
        warn(
            f"The assets file gives no currency for {choices(unknown, quoted=False, most=3)}, so "
            f"the book's, {currency}, was taken. If that is wrong, add it to the file."
        )


def _question_rates(market: Market, names: Sequence[str]) -> list[str]:
    doubts = []
    for name in dict.fromkeys(names) if market.has_levels else ():
        doubt = question_rate(name, closing_prices(market.prices[name])) if pair_of(name) else None
        if doubt is not None:
            warn(doubt)
            doubts.append(doubt)
    return doubts
