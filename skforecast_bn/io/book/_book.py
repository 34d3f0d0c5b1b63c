"""A book: its positions as money in one currency, and the series that its risk rests on."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from skforecast_bn._utils import choices, warn
from skforecast_bn.data import closing_prices, currency_of, major_currency, pair_of
from skforecast_bn.io.book._assumptions import (
    FROM_ASSETS_FILE,
    Assumption,
    revise_by_positions,
    warn_of_london_shares_in_pounds,
    warn_of_unknown_currencies,
    warn_of_unknown_hours,
)
from skforecast_bn.io.book._lines import Holding, extra_columns, rematch_to_rates
from skforecast_bn.io.book._market import Market
from skforecast_bn.io.book._positions import Position, as_positions, assets_of, currencies_named
from skforecast_bn.io.book._rate_levels import describe_inverted_rate
from skforecast_bn.io.book._series import (
    choose_leading_indicators,
    choose_replay_proxies,
    needed_rates,
)
from skforecast_bn.io.book._valuation import LONG_WEEKEND, Exposure, Valuer, valuation_date

# Why a series is in the fit. The report prints these words.
_HELD = "held"
_GIVEN = "given"  # A scenario moves it.
_COMPARED = "compared"  # A trade or an earlier run holds it.
_RATE = "rate"  # It converts a position to the book's currency.
_INFORMS = "informs"  # Its close tells of the held assets' next closes.
_STANDS_IN = "stands in"  # It shows the market in a replay, from before a held asset had prices.


@dataclass(frozen=True)
class Book:
    """Positions in the book's currency. Make one with ``open_book``.

    Attributes
    ----------
    market : Market
        The prices, and what is assumed of each series.
    money : Series
        The money in each asset. A foreign currency's code stands for cash in it.
        ``attrs["kinds"]`` lists the units that the amounts were given in.
    currency : str or None
        The book's currency. It is None if nothing told of one.
    currency_ground : str or None
        Why that currency was chosen. It is None if the user stated it.
    roles : dict
        The series that the fit needs, each with the reason: "held", "given", "compared", "rate",
        "informs" or "stands in".
    conversions : dict
        The last rate of each currency that an amount was converted from.
    rate_warnings : list of str
        A sentence on each exchange rate that looks upside down.
    lines : DataFrame or None
        A row for each line of the positions: its name ``holding``, its ``asset``, its worth
        ``in_book``, and why it is ``unmodelled``, if it is.
    table : DataFrame or None
        The holdings, as ``read_holdings`` gave them, with the ``kind`` of all cash as "cash".
    """

    market: Market
    money: pd.Series
    currency: str | None
    currency_ground: str | None
    roles: dict[str, str]
    conversions: dict[str, float]
    rate_warnings: list[str]
    lines: pd.DataFrame | None = None
    table: pd.DataFrame | None = None

    @property
    def gross(self) -> float:
        """The sum of all the lines' absolute values, with the cash and what is not modelled."""
        amounts = self.money if self.lines is None else self.lines["in_book"]
        return float(amounts.abs().sum())

    def unmodelled(self) -> pd.DataFrame:
        """Return the lines whose risk is not in the figures, with their ``share`` of the gross."""
        columns = ["holding", "why", "in_book", "share"]
        if self.lines is None:
            return pd.DataFrame(columns=columns)
        lines = self.lines.rename(columns={"unmodelled": "why"})
        lines["share"] = lines["in_book"].abs() / self.gross
        return lines.loc[lines["why"].notna(), columns]

    def assets(self) -> dict[str, dict[str, Any]] | None:
        """Return the ``assets`` of a ``PortfolioNetwork``, or None if nothing is known of any."""
        closing_times = {self.market.assumptions[name].hours for name in self.roles} - {None}
        fields_by_name = {}
        for name, role in self.roles.items():
            assumption = self.market.assumptions[name]
            fields: dict[str, Any] = {}
            # With one close there is no order to find, and a guess should not move the figures.
            if len(closing_times) > 1 or assumption.hours_ground == FROM_ASSETS_FILE:
                fields.update(assumption.calendar)
            # What is not held is never converted, and so needs no rate.
            if role in (_HELD, _COMPARED) and assumption.currency is not None:
                fields["currency"] = assumption.currency
            fields_by_name[name] = fields
        if not any(fields_by_name.values()):
            return None
        return fields_by_name

    def assumed(self) -> pd.DataFrame | None:
        """Tabulate what was assumed of each series in the fit, and on what ground."""
        if self.currency is None:
            return None
        rows = {}
        for name, role in self.roles.items():
            assumption = self.market.assumptions[name]
            currency, currency_ground = self._describe_currency(name)
            rows[name] = {
                "role": role,
                "currency": currency,
                "currency_ground": currency_ground,
                "exchange": assumption.exchange,
                "close": None if assumption.hours is None else str(assumption.hours),
                "close_ground": assumption.hours_ground,
            }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("asset")

    def _describe_currency(self, name: str) -> tuple[str | None, str | None]:
        """Return the unit of a series' prices, such as "JPY" or "JPY per USD", and its ground."""
        pair = pair_of(name)
        if pair is not None:
            ground = self.market.rate_names.grounds.get(name, "its name")
            return f"{pair.quote} per {pair.base}", ground
        assumption = self.market.assumptions[name]
        if assumption.currency is None:
            return self.currency, "none known, so the book's"
        return assumption.currency, assumption.currency_ground

    def for_model(self, known: Collection[Any], with_informants: bool) -> "Book":
        """Keep to the series that a saved model has, or refuse a book that needs others.

        ``known`` names the model's series. With ``with_informants``, those that have prices and
        that the book does not need are kept too, in the role "informs".
        """
        needed = [name for name, role in self.roles.items() if role not in (_INFORMS, _STANDS_IN)]
        unseen = [name for name in needed if name not in known]
        if unseen:
            raise ValueError(
                f"The saved model has not seen {choices(unseen)}. Run once without --model and "
                "with --save, to fit one that has."
            )
        roles = {name: role for name, role in self.roles.items() if name in known}
        if with_informants:
            for name in known:
                if name in self.market.prices:
                    roles.setdefault(name, _INFORMS)
        return replace(self, roles=roles)

    def core(self) -> list[str]:
        """List the series that set the book's dates: those held or given, or its cash's rates."""
        names = [name for name, role in self.roles.items() if role in (_HELD, _GIVEN)]
        if not names:
            names = list(self.roles)
        return [name for name in self.market.prices if name in names]

    def within_its_dates(self, closes: pd.DataFrame) -> pd.DataFrame:
        """Drop the rows before the ``core`` starts, and those after it if it ended long ago."""
        has_core_price = closes[self.core()].notna().any(axis=1)
        core_dates = closes.index[has_core_price]
        start = None
        if _STANDS_IN not in self.roles.values():  # A replay needs the earlier rows.
            start = core_dates[0]
        end = None
        if closes.index[-1] - core_dates[-1] > LONG_WEEKEND:
            end = core_dates[-1]
        return closes.loc[start:end]

    def groups(self, heading: str) -> tuple[str, pd.DataFrame]:
        """Group the positions by a column of the holdings, or else of the assets.

        Return the column's heading as the file spells it, and a frame by asset with the columns
        ``group`` and ``position``. An asset that is on several lines may recur in it.
        """
        holdings_columns = self._holdings_columns()
        asset_columns = self._asset_columns()
        key = heading.strip().casefold()
        # What an asset is listed in says more of its risk than what the file counts it in.
        prefers_assets = key == "currency" and key in asset_columns

        if key in holdings_columns and self.lines is not None and not prefers_assets:
            column = holdings_columns[key]
            grouped = self.lines.assign(group=column.to_numpy(), position=self.lines["in_book"])
            grouped = grouped.dropna(subset="asset").set_index("asset")
        elif key in asset_columns:
            column = asset_columns[key]
            grouped = self.money.to_frame("position").assign(group=column.astype(object))
            is_cash = ~grouped.index.isin(list(self.market.prices))
            if key == "currency":
                grouped.loc[is_cash, "group"] = grouped.index[is_cash]
            else:
                grouped.loc[is_cash, "group"] = "cash"
        else:
            all_columns = holdings_columns | asset_columns
            headings = [column.name for column in all_columns.values()]
            hint = f"There are {choices(headings)}." if headings else "Add one there."
            raise ValueError(f"--by {heading} is no column of the positions or of --assets. {hint}")
        return str(column.name), grouped[["group", "position"]]

    def _holdings_columns(self) -> dict[str, pd.Series]:
        """Return the text columns of the holdings that are not empty, by heading in lower case."""
        if self.table is None:
            return {}
        headings = [*extra_columns(self.table), "kind", "name", "currency"]
        texts = self.table[headings].dropna(axis=1, how="all")
        return _by_lower_case_heading(texts)

    def _asset_columns(self) -> dict[str, pd.Series]:
        """Return the columns of the assets file, with the currency and exchange as assumed."""
        columns = {}
        if self.market.described is not None:
            columns = _by_lower_case_heading(self.market.described)
        assumed = self.assumed()
        if assumed is not None:
            columns["currency"] = assumed["currency"]
            columns["exchange"] = assumed["exchange"]
        return columns


def _by_lower_case_heading(frame: pd.DataFrame) -> dict[str, pd.Series]:
    return {str(heading).casefold(): column for heading, column in frame.items()}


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
    """Value the holdings in one currency, and choose the series for the fit.

    Parameters
    ----------
    market : Market
        The prices and the exchange rates.
    holdings : sequence of Holding or None
        The lines of the book. None stands for equal parts of all the securities.
    value : float
        The money that weights are shares of.
    currency : str or None
        The book's currency. None leaves the choice to the positions.
    given : collection of str
        The series that a scenario moves.
    label : str, default=""
        What goes before a message about the holdings, such as their file's name.
    table : DataFrame, optional
        What ``read_holdings`` gave for these holdings.
    compared : collection of str, default=()
        The assets and currencies that a trade or an earlier run holds.
    replayed_from : Timestamp, optional
        The earliest date that is to be replayed.

    Returns
    -------
    Book
        The positions as money, with all that was assumed.
    """
    # The lines were matched to the series before the exchange rates among those were known.
    if holdings is not None:
        holdings = [rematch_to_rates(holding, market.rate_names, label) for holding in holdings]
        if table is not None:
            is_cash = [holding.is_cash for holding in holdings]
            table = table.assign(kind=table["kind"].mask(is_cash, "cash"))

    # Settle the currency of each position, of each asset and of the book.
    positions = _make_positions(market, holdings, currency, label)
    held = assets_of(positions)
    market = replace(market, assumptions=revise_by_positions(market.assumptions, positions))
    currency_ground = None
    if currency is None and market.has_currencies:
        currency, currency_ground = _likely_book_currency(market.assumptions, positions)
    compared_positions = [_unit_position(name, market) for name in compared]
    rates = needed_rates(market, positions + compared_positions, currency)

    # Value the positions.
    date = valuation_date(market, [*held, *given])
    valuer = Valuer(market, currency, value, date)
    exposures = [valuer.exposure(position) for position in positions]
    # A broker lists an asset once for each account or lot. In a typed list that may be a slip.
    if label and not _is_broker_export(table):
        _warn_of_repeated_assets(positions, label)
    money = _sum_exposures(exposures)
    money.attrs["kinds"] = sorted({position.kind for position in positions})
    _check_book_has_risk(money, positions, label)
    lines = None
    if holdings is not None:
        lines = _tabulate_lines(holdings, positions, exposures, valuer)

    # Choose the series. One that has several roles keeps the first.
    names_by_role = {
        _HELD: held,
        _GIVEN: given,
        _COMPARED: assets_of(compared_positions),
        _RATE: rates,
        _INFORMS: choose_leading_indicators(market, held, given),
        _STANDS_IN: choose_replay_proxies(market, held, replayed_from),
    }
    roles: dict[str, str] = {}
    for role, names in names_by_role.items():
        for name in names:
            roles.setdefault(name, role)

    # Warn of assumptions that may be wrong.
    warn_of_london_shares_in_pounds(market.assumptions, positions)
    warn_of_unknown_hours(market.assumptions, held)
    if market.described is not None and "currency" in market.described:
        warn_of_unknown_currencies(market.assumptions, held, currency)
    rate_warnings = _warn_of_inverted_rates(market, [*roles, *valuer.rates_used])

    return Book(
        market=market,
        money=money,
        currency=currency,
        currency_ground=currency_ground,
        roles=roles,
        conversions=valuer.conversions,
        rate_warnings=rate_warnings,
        lines=lines,
        table=table,
    )


def _make_positions(
    market: Market, holdings: Sequence[Holding] | None, currency: str | None, label: str
) -> list[Position]:
    """Return a position for each holding, or equal weights if there are no holdings."""
    if holdings is None:
        names = market.securities or list(market.prices)  # Rates alone are what is traded.
        return [Position(name, 1 / len(names), "weight") for name in names]

    listing_currencies = {}
    for name, assumption in market.assumptions.items():
        if assumption.currency:
            listing_currencies[name] = major_currency(assumption.currency)
    positions = as_positions(holdings, listing_currencies, currency, label)
    if market.has_currencies:
        return positions
    # At most a plain $ was written, so all prices and amounts are taken to be in one currency.
    return [replace(position, currency=None, amount_currency=None) for position in positions]


def _unit_position(name: str, market: Market) -> Position:
    """Return one unit of money in an asset or in a currency, to find the rates that it needs."""
    if name in market.prices:
        return Position(asset=name, amount=1.0, kind="money")
    if currency_of(name) is None:
        raise ValueError(f"The earlier run held {name!r}, which has no prices now. Add them.")
    return Position(asset=None, amount=1.0, kind="money", currency=name)


def _likely_book_currency(
    assumptions: Mapping[str, Assumption], positions: Sequence[Position]
) -> tuple[str, str]:
    """Choose the book's currency where none was stated. Return it, and the ground for it."""
    securities = [position for position in positions if position.asset is not None]
    security_currencies = currencies_named(securities)
    for asset in assets_of(securities):
        code = assumptions[asset].currency
        if code:
            security_currencies.add(major_currency(code))
    if len(security_currencies) == 1 and currencies_named(positions) <= security_currencies:
        return security_currencies.pop(), "the only currency known among the positions"

    # Where only some amounts name a currency, those are the foreign ones.
    codes = [position.amount_currency for position in securities if position.kind == "money"]
    amount_currencies = {major_currency(code) for code in codes if code}
    if all(codes) and len(amount_currencies) == 1:
        return amount_currencies.pop(), "in which the securities' amounts are given"
    return "USD", "the default"


def _is_broker_export(table: pd.DataFrame | None) -> bool:
    """Return whether the holdings have prices or further columns, which a typed list has not."""
    if table is None:
        return False
    return bool(extra_columns(table) or table["price"].notna().any())


def _warn_of_repeated_assets(positions: Sequence[Position], label: str) -> None:
    seen = set()
    for position in positions:
        if position.asset in seen:
            warn(f"{label}{position.asset} is on several lines, which were added up.")
        if position.asset is not None:
            seen.add(position.asset)


def _sum_exposures(exposures: Sequence[Exposure | None]) -> pd.Series:
    """Return the money in each asset and foreign currency. None stands for a line without risk."""
    money: dict[str, float] = {}
    for exposure in exposures:
        if exposure is not None:
            money[exposure.name] = money.get(exposure.name, 0.0) + exposure.money
    return pd.Series(money, dtype=float)


def _check_book_has_risk(money: pd.Series, positions: Sequence[Position], label: str) -> None:
    if money.any():
        return
    if all(position.is_modelled for position in positions):
        raise ValueError(f"{label}The file holds nothing but cash or zeros, so there is no risk.")
    raise ValueError(f"{label}Nothing in the file has prices, so no risk can be given.")


def _tabulate_lines(
    holdings: Sequence[Holding],
    positions: Sequence[Position],
    exposures: Sequence[Exposure | None],
    valuer: Valuer,
) -> pd.DataFrame:
    """Return the frame ``Book.lines``. The three sequences have an entry for each line."""
    assets: list[str | None] = []
    worths = []
    for position, exposure in zip(positions, exposures, strict=True):
        if exposure is None:
            assets.append(None)
            worths.append(valuer.worth_without_exposure(position))
        else:
            assets.append(exposure.name)
            worths.append(exposure.money)
    columns = {
        "holding": [holding.name for holding in holdings],
        "asset": assets,
        "in_book": worths,
        "unmodelled": [holding.unmodelled for holding in holdings],
    }
    return pd.DataFrame(columns)


def _warn_of_inverted_rates(market: Market, names: Sequence[str]) -> list[str]:
    """Warn of each exchange rate among some series that looks upside down. Return the warnings."""
    if not market.has_levels:
        return []
    rates = [name for name in dict.fromkeys(names) if pair_of(name) is not None]
    messages = []
    for rate in rates:
        message = describe_inverted_rate(rate, closing_prices(market.prices[rate]))
        if message is not None:
            warn(message)
            messages.append(message)
    return messages
