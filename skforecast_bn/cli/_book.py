"""From the files that ``risk`` was given to a valued book and its returns."""

import re
import warnings
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from skforecast_bn._utils import QualityWarning, attempt, choices, label_text, warn
from skforecast_bn.cli._assets import price_loaders
from skforecast_bn.cli._context import Context
from skforecast_bn.data import (
    Clock,
    Suspect,
    check_panel,
    find_suspects,
    panel_returns,
    stated_fields,
)
from skforecast_bn.evaluation import Questions
from skforecast_bn.io import (
    LONG_WEEKEND,
    AssetDirectory,
    Book,
    Holding,
    HoldingOverrides,
    Market,
    currencies_written,
    match_holdings,
    open_book,
    read_asset_table,
    read_holdings,
    side_by_side,
    volumes_of,
)
from skforecast_bn.portfolio import PortfolioNetwork, check_asset_count

# The roles of the series that are in the fit only to help with others. The quality of their prices
# is not reported.
_AUXILIARY_ROLES = ("informs", "stands in")
# A warning names at most this many assets.
_MAX_NAMED_ASSETS = 3


@dataclass(frozen=True)
class PositionsFile:
    """The file of --positions, if there is one, and the options that say how to read it.

    ``mapped`` has the texts of --map, and ``left_out`` those of --leave-out.
    """

    path: Path | None
    sheet: str | None
    amount: str | None
    mapped: list[str]
    left_out: list[str]

    def parse_choices(self) -> HoldingOverrides:
        """Parse the options that map holdings to prices or leave them out."""
        if self.path is None and (self.mapped or self.left_out or self.sheet or self.amount):
            raise ValueError("--map, --leave-out, --amount and --positions-sheet need --positions.")
        asset_of_holding = {}
        for text in self.mapped:
            # An asset's name may hold the sign too, as ES=F does.
            holding, _, asset = text.partition("=")
            if not holding.strip() or not asset.strip():
                raise ValueError(f"--map {text} is not a holding and an asset, as in BRKB=BRK-B.")
            asset_of_holding[holding] = asset.strip()
        return HoldingOverrides(asset_of_holding, self.left_out)

    def read(self, context: Context, assets: Collection[str]) -> pd.DataFrame:
        """Read the table of holdings. ``assets`` are the names that have prices."""
        try:
            return read_holdings(
                self.path,
                sheet=self.sheet,
                amount=self.amount,
                assets=assets,
                decimal=context.decimal,
                encoding=context.encoding,
            )
        except ValueError as error:  # On the command line, --sheet is that of the prices.
            raise ValueError(re.sub(r"\bsheet=", "positions_sheet=", str(error))) from None


class BookInputs(NamedTuple):
    """What the files say, before the positions are valued.

    Attributes
    ----------
    market : Market
        The prices, with all that is known of their assets.
    currency : str or None
        The book's currency, if the user or a saved model states it.
    positions_path : Path or None
        The file of positions. Without one, the next two are None as well.
    holdings_table : DataFrame or None
        That file, as ``read_holdings`` gives it.
    holdings : list of Holding or None
        Its lines, matched to the assets.
    """

    market: Market
    currency: str | None
    positions_path: Path | None
    holdings_table: pd.DataFrame | None
    holdings: list[Holding] | None


def read_book_inputs(
    context: Context,
    files: list[Path] | None,
    positions_file: PositionsFile,
    assets_path: Path | None,
    currency: str | None,
    saved_model: PortfolioNetwork | None,
) -> BookInputs:
    """Read the prices, the description of the assets, and the positions."""
    user_choices = positions_file.parse_choices()
    other_files = [path for path in (positions_file.path, assets_path) if path is not None]
    for path in other_files:
        context.protect(path)
    prices = _read_prices(context, files, other_files)

    # What was stated for a saved model still holds, unless it is stated anew.
    asset_table = None
    if assets_path is not None:
        asset_table = read_asset_table(assets_path, prices, context.encoding)
    elif saved_model is not None and saved_model.assets is not None:
        stated = stated_fields(saved_model.assets)
        asset_table = pd.DataFrame.from_dict(stated, orient="index").fillna("")
    if currency is None and saved_model is not None:
        currency = saved_model.currency_

    currencies_in_use = set()
    if currency is not None:
        currencies_in_use.add(currency)
    holdings_table = None
    holdings = None
    if positions_file.path is not None:
        holdings_table = positions_file.read(context, prices)
        directory = AssetDirectory(prices, asset_table)
        holdings = match_holdings(
            holdings_table, directory, user_choices, f"{positions_file.path}: "
        )
        currencies_in_use |= currencies_written(holdings)

    file_of_ticker = {
        source["ticker"]: source["file"] for source in context.sources if "ticker" in source
    }
    has_price_levels = not context.returns
    market = Market.of(prices, file_of_ticker, asset_table, currencies_in_use, has_price_levels)
    return BookInputs(market, currency, positions_file.path, holdings_table, holdings)


def _read_prices(
    context: Context, files: list[Path] | None, other_files: list[Path]
) -> dict[str, pd.DataFrame]:
    """Read each asset's prices. Their quality is judged later, beside their peers."""
    if not files:
        return context.read_samples()
    with warnings.catch_warnings():
        loaders = price_loaders(context, files, other_files)
        warnings.simplefilter("ignore", QualityWarning)
        return {name: load() for name, load in loaders.items()}


def value_book(
    inputs: BookInputs,
    value: float,
    scenario_series: list[str],
    questions: Questions,
    saved_model: PortfolioNetwork | None,
) -> Book:
    """Value the positions, and choose the series that the fit needs.

    Besides those held, it needs the ones that a scenario moves, and that the questions ask about.
    """
    compared_assets = list(questions.trade)
    if questions.earlier is not None:
        compared_assets.extend(questions.earlier.positions.index)
    replay_starts = [pd.Period(start).start_time for start, _ in questions.periods]
    first_replayed = min(replay_starts, default=None)
    message_prefix = f"{inputs.positions_path}: "

    book = open_book(
        inputs.market,
        inputs.holdings,
        value,
        inputs.currency,
        scenario_series,
        message_prefix,
        inputs.holdings_table,
        compared_assets,
        first_replayed,
    )
    if saved_model is None:
        return book
    return book.for_model(saved_model.assets_, with_informants=len(saved_model.sessions_) > 0)


def returns_and_suspects(book: Book) -> tuple[pd.DataFrame, list[Suspect]]:
    """Return the returns of the series in the fit and their suspect moves, and warn of bad prices.

    The other assets serve only as peers, which show a crash, the step and the present date.
    """
    prices = book.market.prices
    in_fit = [name for name in prices if name in book.roles]
    check_asset_count(len(in_fit))
    fit_closes = side_by_side({name: prices[name] for name in in_fit})
    all_closes = fit_closes
    if len(in_fit) < len(prices):
        joined = attempt(side_by_side, prices)
        if not joined.error:  # A file that is not held and cannot be joined is no matter.
            all_closes = joined.value

    volumes = volumes_of(prices)
    checked = [name for name in in_fit if book.roles[name] not in _AUXILIARY_ROLES]
    quality_check = attempt(check_panel, all_closes, "", volumes, checked)
    for message in quality_check.warnings:
        warn(message)
    suspects = find_suspects(panel_returns(all_closes), volumes, in_fit)

    returns = panel_returns(_closes_on_book_dates(book, fit_closes, all_closes, in_fit))
    return returns, [suspect for suspect in suspects if suspect.date in returns.index]


def _closes_on_book_dates(
    book: Book, fit_closes: pd.DataFrame, all_closes: pd.DataFrame, in_fit: list[str]
) -> pd.DataFrame:
    """Return the fit's closes over the book's dates, and warn if those end before the market's."""
    closes = book.within_its_dates(fit_closes)
    first_date = closes.index[0]
    last_date = closes.index[-1]
    market_step = Clock(all_closes.index).step.length
    if market_step < Clock(closes.index).step.length:  # Only monthly funds are held, say.
        return all_closes.loc[first_date:last_date, in_fit]

    last_market_date = all_closes.index[-1]
    if last_market_date - last_date > max(LONG_WEEKEND, market_step):
        assets = choices(book.core(), quoted=False, most=_MAX_NAMED_ASSETS)
        warn(
            f"The prices of {assets} end on {label_text(last_date)}, and other prices run to "
            f"{label_text(last_market_date)}. The risk is as of the earlier date."
        )
    return closes


def describe_origin(book: Book, path: Path | None, value: float) -> str:
    """Say in a phrase where the positions came from."""
    total = f"{value:,.0f}"
    if book.currency:
        total += f" {book.currency}"
    if path is None:
        origin = f"{total} in equal parts, since no --positions were given"
        if len(book.money) < len(book.market.prices):
            origin += ", and none in the exchange rates"
        return origin

    phrase_of_kind = {"weight": f"weights of {total}", "shares": "shares at their last prices"}
    phrases = [phrase_of_kind.get(kind, kind) for kind in book.money.attrs["kinds"]]
    return f"{path}, read as {' and '.join(phrases)}"
