"""Checks of a panel of returns: what is refused, and what gets a warning."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from skforecast_bn._utils import Floats, QualityWarning, UnitWarning, choices, label_text, warn
from skforecast_bn.data import Cleaner, Clock, Rates, check_not_prices, check_panel, find_suspects
from skforecast_bn.portfolio._correlations import FEWEST_SHARED_RETURNS, clip_residuals
from skforecast_bn.portfolio._marginals import Marginal
from skforecast_bn.portfolio._numeric import Flags
from skforecast_bn.portfolio._panel import Panel

# Memory and time grow with the square of this. At the limit a fit takes about a minute.
_MOST_ASSETS = 2000
# The bound on a log price that is rebuilt from returns, so that its exponential is finite.
_LARGEST_LOG_PRICE = 300

# In dollars, the daily correlations of these currencies lie between 0.4 and 1.
_EUROPEAN_CURRENCIES = {"EUR", "CHF", "GBP", "SEK", "NOK", "DKK", "PLN", "CZK", "HUF"}
# A lower correlation between two of them suggests that one rate is upside down.
_INVERTED_CORRELATION = -0.3
# Two rates with fewer shared returns are not compared.
_FEWEST_RATE_RETURNS = 100

# The last prices of a weekly or monthly asset, whose gaps show how long it may wait for the next.
_RECENT_PRICES = 13
# The rows that are searched for splits and failed quotes. A volatility has forgotten older ones.
_SUSPECT_ROWS = 500
# The last rows, which are enough to show the unit of the returns.
UNIT_ROWS = 500
# In percent a year. Hardly any portfolio's liveliest asset moves by less.
_LEAST_YEARLY_MOVE = 0.8

# Markets that close together show no larger correlation from one step to the next.
_LARGEST_LAGGED_CORRELATION = 0.18
# In standard errors, beyond the largest lagged correlation that chance gives among all the pairs.
_LAGGED_CORRELATION_ALLOWANCE = 2.5


def check_asset_count(n_assets: int) -> None:
    """Refuse a panel that is too wide, before any work is done on it."""
    if n_assets > _MOST_ASSETS:
        raise ValueError(
            f"There are {n_assets:,} assets, and the limit is {_MOST_ASSETS:,}. Only what is held "
            "or named in a scenario matters for a book's risk, so leave the others out."
        )


def check_overlap(priced: Flags, names: pd.Index, all_linked: bool) -> None:
    """Refuse series of which no two overlap or, with ``all_linked``, that fall into two groups."""
    n_needed = min(FEWEST_SHARED_RETURNS, len(priced) // 2)
    long_enough = np.flatnonzero(priced.sum(axis=0) >= n_needed)
    n_complete_rows = priced.all(axis=1).sum()
    if len(long_enough) < 2 or n_complete_rows >= n_needed:
        return

    indicators = priced[:, long_enough].astype(np.float32)
    n_shared = indicators.T @ indicators
    n_groups, groups = connected_components(n_shared >= n_needed, directed=False)
    no_two_overlap = n_groups == len(long_enough)
    if no_two_overlap or (all_linked and n_groups > 1):
        outsider = np.flatnonzero(groups)[0]  # The first that is not in the first series' group.
        raise ValueError(
            f"The series hardly overlap: {names[long_enough[0]]!r} and "
            f"{names[long_enough[outsider]]!r} share {n_shared[0, outsider]:.0f} dates, and "
            f"{n_needed} are needed to tell how they move together. Check their periods, and that "
            "their dates are written alike."
        )


def check_enough_returns(panel: Panel, marginals: list[Marginal], names: pd.Index) -> None:
    """Refuse an asset whose returns are too few to show its risk."""
    returns_by_asset = panel.priced.sum(axis=0)
    for name, n_returns, marginal in zip(names, returns_by_asset, marginals, strict=True):
        if n_returns < marginal.fewest_returns:
            raise ValueError(
                f"Too few rows: {name!r} has {n_returns} returns, and its risk needs "
                f"{marginal.fewest_returns}."
            )


def warn_of_bad_prices(returns: pd.DataFrame) -> None:
    """Warn of prices in place of returns, and of errors in the prices behind the returns."""
    values = returns.to_numpy()
    priced = ~np.isnan(values)
    longest = priced.sum(axis=0).argmax()
    check_not_prices(values[priced[:, longest], longest], "returns")
    if (values < 0).any():
        log_prices = np.nancumsum(values / 100, axis=0)
        prices = np.exp(np.clip(log_prices, -_LARGEST_LOG_PRICE, _LARGEST_LOG_PRICE))
        prices[~priced] = np.nan
        check_panel(pd.DataFrame(prices, returns.index, returns.columns))


def warn_of_inverted_rates(returns: pd.DataFrame) -> None:
    """Warn if two European currencies move against each other, as when one rate is upside down."""
    dollar_returns = {}
    for name, (base, quote) in Rates.among(returns.columns).pairs.items():
        if base == "USD" and quote in _EUROPEAN_CURRENCIES:
            dollar_returns[name] = returns[name]
        elif quote == "USD" and base in _EUROPEAN_CURRENCIES:
            dollar_returns[name] = -returns[name]
    if len(dollar_returns) < 2:
        return

    correlations = pd.DataFrame(dollar_returns).corr(min_periods=_FEWEST_RATE_RETURNS).stack()
    if correlations.min() < _INVERTED_CORRELATION:
        first, second = correlations.idxmin()
        warn(
            f"By {first!r} and {second!r}, those currencies move against each other in dollars, "
            "which they hardly ever do. One rate may be upside down: EURUSD is dollars per euro, "
            "and USDEUR euros per dollar. If so, rename it."
        )


def warn_of_lagged_assets(residuals: Floats, names: pd.Index) -> None:
    """Warn if one asset follows another a step later, as when their markets close hours apart.

    ``residuals`` are standardised, of shape (n_rows, n_assets).
    """
    indicators = (~np.isnan(residuals)).astype(np.float32)
    values = np.nan_to_num(clip_residuals(residuals)).astype(np.float32)
    # Cell (i, j) is of asset i on one row and asset j on the next.
    n_shared = np.maximum(indicators[:-1].T @ indicators[1:], 1)
    correlations = values[:-1].T @ values[1:] / n_shared

    # The largest of n² standard normal values is about √(4 log n).
    largest_by_chance = np.sqrt(4 * np.log(len(names)))
    significant = (largest_by_chance + _LAGGED_CORRELATION_ALLOWANCE) / np.sqrt(n_shared)
    thresholds = np.maximum(_LARGEST_LAGGED_CORRELATION, significant)
    # A lead runs one way. What both directions share is autocorrelation.
    one_way = np.minimum(np.abs(correlations), np.abs(correlations - correlations.T))
    excess = one_way - thresholds
    if excess.max() > 0:
        leader, follower = np.unravel_index(excess.argmax(), excess.shape)
        warn(
            f"{names[follower]!r} follows {names[leader]!r} one step later "
            f"(correlation {correlations[leader, follower]:.2f}), as when markets close at "
            "different hours. Their same-day correlation is then too low, which understates the "
            "risk of holding both and the reach of a scenario. Give each its exchange or its "
            "closing time with assets=, and check those that are given."
        )


def warn_of_suspect_moves(returns: pd.DataFrame, assets: pd.Index) -> None:
    """Warn of recent moves in these assets that are likely errors in the data."""
    for suspect in find_suspects(returns[-_SUSPECT_ROWS:], assets=assets):
        cause = "an unadjusted split" if suspect.kind == "split" else "a failed quote"
        warn(
            f"{suspect.asset}: The price changes by a factor of {suspect.factor:.3g} on "
            f"{label_text(suspect.date)}, which looks like {cause}. This risk takes it as a real "
            "move, and is too high if it was none. Correct that price.",
            QualityWarning,
        )


def warn_of_fractions(returns: pd.DataFrame) -> None:
    """Warn if the returns seem to be fractions, which would make every loss 100 times too small."""
    recent_columns = returns.to_numpy()[-UNIT_ROWS:].T
    largest_usual_move = max(Cleaner.of(column).usual_move for column in recent_columns)
    yearly_move = largest_usual_move * np.sqrt(Clock(returns.index).per_year)
    if 0 < yearly_move < _LEAST_YEARLY_MOVE:
        warn(
            f"No asset moves by more than {largest_usual_move:.2g}% a step. If these returns are "
            "fractions, the losses are 100 times too small: multiply the returns by 100.",
            UnitWarning,
        )


def find_late_prices(panel: Panel, marginals: list[Marginal]) -> dict[int, int]:
    """Find the assets whose prices stop before the panel does, each with the row of its last.

    A weekly or monthly asset is late only once it has waited for longer than it lately did.
    """
    last_rows = {}
    for asset, (column, marginal) in enumerate(zip(panel.returns.T, marginals, strict=True)):
        moved_on_last_row = np.nan_to_num(column[-1]) != 0
        if moved_on_last_row:
            continue
        rows = _rows_up_to_last_new_price(column, marginal)
        last_row = int(rows[-1])
        schedule = marginal.schedule
        trading_steps = schedule.elapsed(panel.timeline).trading_steps
        usual_wait = 0
        if schedule.is_infrequent:
            usual_wait = np.diff(trading_steps[rows[-_RECENT_PRICES:]]).max(initial=0)
        wait = trading_steps[-1] - trading_steps[last_row]
        was_due = schedule.is_open(panel.timeline[last_row + 1 :]).any()
        if wait > usual_wait and was_due:
            last_rows[asset] = last_row
    return last_rows


def _rows_up_to_last_new_price(returns: Floats, marginal: Marginal) -> np.ndarray:
    """Return the rows with a price. A long run of zero returns at the end is a stale price."""
    rows = np.flatnonzero(~np.isnan(returns))
    moved_rows = rows[returns[rows] != 0]
    if not len(moved_rows):
        return rows
    n_final_zeros = np.count_nonzero(rows > moved_rows[-1])
    if n_final_zeros >= marginal.volatility_model.cleaner.min_stale_run:
        return rows[rows <= moved_rows[-1]]
    return rows


def warn_of_late_prices(last_dates: Mapping[Any, Any], end: Any) -> None:
    """Name any assets whose prices stop early, with their last dates."""
    if not last_dates:
        return
    descriptions = [f"{name} after {label_text(date)}" for name, date in last_dates.items()]
    warn(
        f"The data runs to {label_text(end)}, but there is no new price for "
        f"{choices(descriptions, quoted=False)}. The volatility of such an asset is as of its last "
        "price, so the risk may be out of date."
    )
