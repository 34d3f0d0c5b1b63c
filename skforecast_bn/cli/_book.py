"""The prices, the assets and the positions that ``risk`` was given."""

import warnings
from pathlib import Path

import pandas as pd

from skforecast_bn._jobs import attempt
from skforecast_bn._text import choices
from skforecast_bn._validation import QualityWarning, label_text, warn
from skforecast_bn.cli._assets import read_each
from skforecast_bn.cli._context import Context
from skforecast_bn.data import (
    LONG_WEEKEND,
    Book,
    Clock,
    Holding,
    Market,
    Suspect,
    check_panel,
    currencies_written,
    find_suspects,
    panel_returns,
    read_asset_table,
    read_lines,
    side_by_side,
    volumes_of,
)
from skforecast_bn.portfolio import check_size


def read_market(
    context: Context,
    files: list[Path] | None,
    positions: Path | None,
    assets: Path | None,
    currency: str | None,
) -> tuple[Market, list[Holding] | None]:
    """Read the prices with all that is known of them, and the lines of the positions."""
    others = [path for path in (positions, assets) if path is not None]
    for path in others:
        context.protect(path)
    prices = _read_prices(context, files, others)
    described = None
    if assets is not None:
        described = read_asset_table(assets, prices, context.encoding)
    holdings = None
    currencies = set() if currency is None else {currency}
    if positions is not None:
        holdings = read_lines(positions, prices, context.decimal, context.encoding)
        currencies |= currencies_written(holdings, prices)
    file_of = {each["ticker"]: each["file"] for each in context.sources if "ticker" in each}
    return Market.of(prices, file_of, described, currencies, not context.returns), holdings


def _read_prices(
    context: Context, files: list[Path] | None, others: list[Path]
) -> dict[str, pd.DataFrame]:
    """Read each asset's prices. Their faults are judged later, beside their peers."""
    if not files:
        return context.samples()
    with warnings.catch_warnings():
        loaders = read_each(context, files, others)
        warnings.simplefilter("ignore", QualityWarning)
        return {name: load()[1] for name, load in loaders.items()}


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
    check_size(len(used))
    own = side_by_side({name: prices[name] for name in used})
    everything = own
    if len(used) < len(prices):
        together = attempt(side_by_side, prices)  # An unheld file that does not fit is no matter.
        everything = own if together.error else together.value
    volumes = volumes_of(prices)
    at_risk = [name for name in used if book.roles[name] != "informs"]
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
