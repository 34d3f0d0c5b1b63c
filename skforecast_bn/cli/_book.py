"""The prices and the positions that ``risk`` was given."""

import warnings
from pathlib import Path

import pandas as pd

from skforecast_bn._jobs import attempt
from skforecast_bn._text import choices
from skforecast_bn._validation import QualityWarning, label_text, warn
from skforecast_bn.cli._assets import read_each
from skforecast_bn.cli._context import Context
from skforecast_bn.data import (
    Clock,
    Suspect,
    check_panel,
    closing_prices,
    find_suspects,
    panel_returns,
    read_positions,
    side_by_side,
    volumes_of,
)
from skforecast_bn.portfolio import check_size

Prices = dict[str, pd.DataFrame]
_LONG_WEEKEND = pd.Timedelta(days=4)


def read_market(context: Context, files: list[Path] | None) -> Prices:
    """Read each asset's prices. Their faults are judged later, beside their peers."""
    if not files:
        return context.samples()
    with warnings.catch_warnings():
        loaders = read_each(context, files)
        warnings.simplefilter("ignore", QualityWarning)
        return {name: load()[1] for name, load in loaders.items()}


def read_book(
    context: Context, path: Path | None, prices: Prices, value: float
) -> tuple[pd.Series, str]:
    """Return the money in each asset, and a phrase that says where it came from."""
    if path is None:
        money = pd.Series(value / len(prices), list(prices))
        return money, f"{value:,.0f} in equal parts, since no --positions were given"
    context.protect(path)
    last_prices = {name: _last_sound_price(frame) for name, frame in prices.items()}
    money = read_positions(path, last_prices, value, context.decimal, context.encoding)
    kinds = money.attrs["kinds"]
    if context.returns and "shares" in kinds:
        raise ValueError("Shares need prices, and the files hold returns. Give money or weights.")
    if not money.any():
        raise ValueError(f"{path} holds nothing but cash or zeros, so there is no risk.")
    words = {"weight": f"weights of {value:,.0f}", "shares": "shares at their last prices"}
    return money, f"{path}, read as " + " and ".join(words.get(kind, kind) for kind in kinds)


def _last_sound_price(prices: pd.DataFrame) -> float:
    """Return the last close that is no failed quote."""
    closes = prices.get("close", closing_prices(prices))
    last_few = closes.to_numpy()[-5:]
    if last_few.max() > 2 * last_few.min():
        suspects = find_suspects(panel_returns(closes.to_frame()))
        failed = [suspect.date for suspect in suspects if suspect.kind == "quote"]
        if failed:
            closes = closes[closes.index < failed[0]]
    return float(closes.iloc[-1])


def examine(prices: Prices, used: list[str]) -> tuple[pd.DataFrame, list[Suspect]]:
    """Return the returns of the ``used`` assets and their suspect moves, and warn of faults.

    The other assets are only witnesses: of a crash, of the step, and of the present date.
    """
    check_size(len(used))
    own = side_by_side({name: prices[name] for name in used})
    everything = own
    if len(used) < len(prices):
        together = attempt(side_by_side, prices)  # An unheld file that does not fit is no matter.
        everything = own if together.error else together.value
    volumes = volumes_of(prices)
    for note in attempt(check_panel, everything, "", volumes, used).warnings:
        warn(note)
    suspects = find_suspects(panel_returns(everything), volumes, used)

    clock = Clock(everything.index)
    if clock.step.length < Clock(own.index).step.length:  # Only monthly funds are held, say.
        own = everything.loc[own.index[0] : own.index[-1], used]
    elif everything.index[-1] - own.index[-1] > max(_LONG_WEEKEND, clock.step.length):
        warn(
            f"The prices of {choices(used, quoted=False, most=3)} end on "
            f"{label_text(own.index[-1])}, and other prices run to "
            f"{label_text(everything.index[-1])}. The risk is as of the earlier date."
        )
    return panel_returns(own), suspects
