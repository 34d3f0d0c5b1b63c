"""The prices, the assets and the positions that ``risk`` was given."""

import re
import warnings
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from skforecast_bn._utils import QualityWarning, attempt, choices, label_text, warn
from skforecast_bn.cli._assets import prices_of_each
from skforecast_bn.cli._context import Context
from skforecast_bn.data import (
    Clock,
    Suspect,
    check_panel,
    find_suspects,
    panel_returns,
    stated_fields,
)
from skforecast_bn.io import (
    LONG_WEEKEND,
    Book,
    Choices,
    Directory,
    Holding,
    Market,
    currencies_written,
    lines_of,
    read_asset_table,
    read_holdings,
    side_by_side,
    volumes_of,
)
from skforecast_bn.portfolio import check_asset_count


@dataclass(frozen=True)
class Statement:
    """A file of positions, and the options that say how to read it."""

    path: Path | None
    sheet: str | None
    amount: str | None
    mapped: list[str]
    left_out: list[str]

    def choices(self) -> Choices:
        """Read the options that map holdings to prices or leave them out."""
        if self.path is None and (self.mapped or self.left_out or self.sheet or self.amount):
            raise ValueError("--map, --leave-out, --amount and --positions-sheet need --positions.")
        mapped = {}
        for text in self.mapped:
            # An asset's name may hold the sign too, as ES=F does.
            holding, _, asset = text.partition("=")
            if not holding.strip() or not asset.strip():
                raise ValueError(f"--map {text} is not a holding and an asset, as in BRKB=BRK-B.")
            mapped[holding] = asset.strip()
        return Choices(mapped, self.left_out)

    def read(self, context: Context, assets: Collection[str]) -> pd.DataFrame:
        """Read the holdings."""
        spelling = {"decimal": context.decimal, "encoding": context.encoding}
        try:
            return read_holdings(
                self.path, sheet=self.sheet, amount=self.amount, assets=assets, **spelling
            )
        except ValueError as error:  # --sheet is the prices'.
            raise ValueError(re.sub(r"\bsheet=", "positions_sheet=", str(error))) from None


def read_market(
    context: Context,
    files: list[Path] | None,
    statement: Statement,
    assets: Path | None,
    currency: str | None,
    saved_assets: Any = None,
) -> tuple[Market, list[Holding] | None, pd.DataFrame | None]:
    """Read the prices with all that is known of them, and the positions' lines and table."""
    chosen = statement.choices()
    others = [path for path in (statement.path, assets) if path is not None]
    for path in others:
        context.protect(path)
    prices = _read_prices(context, files, others)
    described = None
    if assets is not None:
        described = read_asset_table(assets, prices, context.encoding)
    elif saved_assets is not None:  # What was stated for a saved model still holds.
        described = pd.DataFrame.from_dict(stated_fields(saved_assets), orient="index").fillna("")
    table = None
    holdings = None
    currencies = set() if currency is None else {currency}
    if statement.path is not None:
        table = statement.read(context, prices)
        holdings = lines_of(table, Directory(prices, described), chosen, f"{statement.path}: ")
        currencies |= currencies_written(holdings)
    file_of = {each["ticker"]: each["file"] for each in context.sources if "ticker" in each}
    return Market.of(prices, file_of, described, currencies, not context.returns), holdings, table


def _read_prices(
    context: Context, files: list[Path] | None, others: list[Path]
) -> dict[str, pd.DataFrame]:
    """Read each asset's prices. Their faults are judged later, beside their peers."""
    if not files:
        return context.samples()
    with warnings.catch_warnings():
        loaders = prices_of_each(context, files, others)
        warnings.simplefilter("ignore", QualityWarning)
        return {name: load() for name, load in loaders.items()}


def describe_origin(book: Book, path: Path | None, value: float) -> str:
    """Say in a phrase where the positions came from."""
    total = f"{value:,.0f} {book.currency or ''}".strip()
    if path is None:
        origin = f"{total} in equal parts, since no --positions were given"
        if len(book.money) < len(book.market.prices):
            origin += ", and none in the exchange rates"
        return origin
    words = {"weight": f"weights of {total}", "shares": "shares at their last prices"}
    kinds = book.money.attrs["kinds"]
    return f"{path}, read as " + " and ".join(words.get(kind, kind) for kind in kinds)


def examine(book: Book) -> tuple[pd.DataFrame, list[Suspect]]:
    """Return the returns of the series in the fit and their suspect moves, and warn of faults.

    The other assets are only witnesses: of a crash, of the step, and of the present date.
    """
    prices = book.market.prices
    used = [name for name in prices if name in book.roles]
    check_asset_count(len(used))
    own = side_by_side({name: prices[name] for name in used})
    everything = own
    if len(used) < len(prices):
        together = attempt(side_by_side, prices)  # An unheld file that does not fit is no matter.
        everything = own if together.error else together.value
    volumes = volumes_of(prices)
    at_risk = [name for name in used if book.roles[name] not in ("informs", "stands in")]
    for note in attempt(check_panel, everything, "", volumes, at_risk).warnings:
        warn(note)
    suspects = find_suspects(panel_returns(everything), volumes, used)

    core = book.core()
    own = book.within_its_dates(own)
    clock = Clock(everything.index)
    if clock.step.length < Clock(own.index).step.length:  # Only monthly funds are held, say.
        own = everything.loc[own.index[0] : own.index[-1], used]
    elif everything.index[-1] - own.index[-1] > max(LONG_WEEKEND, clock.step.length):
        warn(
            f"The prices of {choices(core, quoted=False, most=3)} end on "
            f"{label_text(own.index[-1])}, and other prices run to "
            f"{label_text(everything.index[-1])}. The risk is as of the earlier date."
        )
    returns = panel_returns(own)
    return returns, [suspect for suspect in suspects if suspect.date in returns.index]
