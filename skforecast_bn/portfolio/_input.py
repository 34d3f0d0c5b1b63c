"""A panel of returns and amounts by name: read, and checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from skforecast_bn._utils import (
    Floats,
    QualityWarning,
    UnitWarning,
    check_real,
    choices,
    label_text,
    warn,
)
from skforecast_bn.data import (
    Cleaner,
    Clock,
    Rates,
    check_not_prices,
    check_panel,
    currency_of,
    find_suspects,
    pair_of,
    to_pandas,
)
from skforecast_bn.io import find_asset
from skforecast_bn.portfolio._correlations import CLIP, FEWEST_SHARED
from skforecast_bn.portfolio._forecast import Given
from skforecast_bn.portfolio._marginals import Marginal
from skforecast_bn.portfolio._panel import Panel

# Memory and time grow with the square of this. At the limit a fit takes about a minute.
MOST_ASSETS = 2000
_EUROPEAN = {"EUR", "CHF", "GBP", "SEK", "NOK", "DKK", "PLN", "CZK", "HUF"}
_OPPOSITE = -0.3  # In dollars, their daily correlations lie between 0.4 and 1.
_RECENT_PRICES = 13
_SUSPECT_ROWS = 500  # A volatility has forgotten what is older.
# Markets that close together show no more than this from one step to the next.
_LEAD = 0.18
_LEAST_YEARLY = 0.8  # Percent. Hardly any portfolio's liveliest asset moves by less.


def _by_label(amounts: Any, what: str, columns: pd.Index | None = None) -> dict[Any, float]:
    """Read a dict or a Series, or a list in the order of ``columns`` if they are given."""
    amounts = to_pandas(amounts)
    if isinstance(amounts, Mapping | pd.Series):
        pairs = list(amounts.items())
    elif columns is None:
        raise ValueError(f"{what} must be a dict or a Series by asset.")
    elif np.shape(amounts) != (len(columns),):
        raise ValueError(
            f"{what} must be a dict or a Series by asset, or a list of {len(columns)} numbers."
        )
    else:
        pairs = [(name, x) for name, x in zip(columns, amounts, strict=True) if x != 0]
    found: dict[Any, float] = {}
    for label, value in pairs:
        _put(found, label, check_real(f"{what}[{label!r}]", value), what)
    return found


def _put(found: dict[Any, Any], name: Any, value: Any, what: str) -> None:
    if name in found:
        raise ValueError(f"{what} names {name!r} twice. Give one amount for each asset.")
    found[name] = value


def read_amounts(
    amounts: Any, names: pd.Index, what: str, columns: pd.Index, with_cash: bool
) -> tuple[Floats, dict[str, float]]:
    """Return the amount in each column, and that in cash of each currency that is no column."""
    in_columns: dict[Any, float] = {}
    cash: dict[str, float] = {}
    lowered = {str(name).lower() for name in names}
    for label, amount in _by_label(amounts, what, columns).items():
        currency = currency_of(label) if with_cash and str(label).lower() not in lowered else None
        if currency is None:
            _put(in_columns, find_asset(label, names, what), amount, what)
        elif amount:
            _put(cash, currency[0], amount, what)
    vector = np.zeros(len(names))
    vector[[names.get_loc(name) for name in in_columns]] = list(in_columns.values())
    if not vector.any() and not cash:
        raise ValueError(f"{what} holds nothing. Give at least one asset an amount.")
    return vector, cash


def read_given(given: Any, names: pd.Index) -> dict[Any, Given]:
    """Read a scenario. A rate may be named in any spelling, upside down, or as a cross."""
    found: dict[Any, Given] = {}
    if given is None:
        return found
    rates = Rates.among(names)
    for label, move in _by_label(given, "given").items():
        pair = None if label in names else pair_of(label)
        if rates.pairs and pair is not None:
            legs = rates.legs(*pair)
        else:
            label = find_asset(label, names, "given")
            legs = {label: 1}
        if any(legs.keys() == {names[k] for k in each.legs} for each in found.values()):
            raise ValueError(f"given names {label!r} twice. Give one amount for each asset.")
        found[label] = Given({names.get_loc(name): sign for name, sign in legs.items()}, move)
    return found


def check_rates(returns: pd.DataFrame) -> None:
    """Warn if two European currencies move against each other, as when one rate is upside down."""
    moves = {}
    for name, (first, second) in Rates.among(returns.columns).pairs.items():
        if "USD" in (first, second) and {first, second} & _EUROPEAN:
            moves[name] = returns[name] if first == "USD" else -returns[name]
    if len(moves) < 2:
        return
    correlations = pd.DataFrame(moves).corr(min_periods=100).stack()
    if correlations.min() < _OPPOSITE:
        one, other = correlations.idxmin()
        warn(
            f"By {one!r} and {other!r}, those currencies move against each other in dollars, which "
            "they hardly ever do. One rate may be upside down: EURUSD is dollars per euro, and "
            "USDEUR euros per dollar. If so, rename it."
        )


def check_asset_count(n_assets: int) -> None:
    """Refuse a panel that is too wide, before any work is done on it."""
    if n_assets > MOST_ASSETS:
        raise ValueError(
            f"There are {n_assets:,} assets, and the limit is {MOST_ASSETS:,}. Only what is held "
            "or named in a scenario matters for a book's risk, so leave the others out."
        )


def check_training(returns: pd.DataFrame) -> None:
    """Warn of prices in place of returns, and of faults in the prices behind the returns."""
    values = returns.to_numpy()
    priced = ~np.isnan(values)
    longest = values[:, priced.sum(axis=0).argmax()]
    check_not_prices(longest[~np.isnan(longest)], "returns")
    if (values < 0).any():
        levels = np.exp(np.clip(np.nancumsum(values / 100, axis=0), -300, 300))
        check_panel(pd.DataFrame(np.where(priced, levels, np.nan), returns.index, returns.columns))


def check_overlap(priced: np.ndarray, names: pd.Index, all_linked: bool) -> None:
    """Refuse series of which no two overlap or, with ``all_linked``, that fall into two groups."""
    needed = min(FEWEST_SHARED, len(priced) // 2)
    long_enough = np.flatnonzero(priced.sum(axis=0) >= needed)
    if len(long_enough) < 2 or priced.all(axis=1).sum() >= needed:
        return
    flags = priced[:, long_enough].astype(np.float32)
    shared = flags.T @ flags
    n_groups, groups = connected_components(shared >= needed, directed=False)
    if n_groups == len(long_enough) or (all_linked and n_groups > 1):
        other = np.flatnonzero(groups)[0]
        raise ValueError(
            f"The series hardly overlap: {names[long_enough[0]]!r} and "
            f"{names[long_enough[other]]!r} share {shared[0, other]:.0f} dates, and {needed} are "
            "needed to tell how they move together. Check their periods, and that their dates are "
            "written alike."
        )


def check_enough_returns(panel: Panel, marginals: list[Marginal], names: pd.Index) -> None:
    """Refuse an asset whose returns are too few to show its risk."""
    for name, count, marginal in zip(names, panel.priced.sum(axis=0), marginals, strict=True):
        if count < marginal.fewest_returns:
            raise ValueError(
                f"Too few rows: {name!r} has {count} returns, and its risk needs "
                f"{marginal.fewest_returns}."
            )


def late_prices(panel: Panel, marginals: list[Marginal]) -> dict[int, int]:
    """Find the assets whose prices stop before the panel does, each with its last row.

    A run of zero returns at the end is a price that was carried forward. A slow asset is late only
    once it has waited for longer than it lately did.
    """
    late = {}
    for asset, (column, marginal) in enumerate(zip(panel.returns.T, marginals, strict=True)):
        if np.nan_to_num(column[-1]):
            continue
        rows = np.flatnonzero(~np.isnan(column))
        moves = rows[column[rows] != 0]
        if len(moves) and np.sum(rows > moves[-1]) >= marginal.margin.cleaner.stale:
            rows = rows[rows <= moves[-1]]
        sessions = marginal.schedule.counters(panel.timeline)[0]
        usual_wait = 0
        if marginal.schedule.slow:
            usual_wait = np.diff(sessions[rows[-_RECENT_PRICES:]]).max(initial=0)
        due = marginal.schedule.is_open(panel.timeline[rows[-1] + 1 :])
        if sessions[-1] - sessions[rows[-1]] > usual_wait and due.any():
            late[asset] = int(rows[-1])
    return late


def describe_late(last_dates: Mapping[Any, Any], end: Any) -> str:
    """Name the assets whose prices stop early, with their last dates."""
    each = [f"{name} after {label_text(date)}" for name, date in last_dates.items()]
    return (
        f"The data runs to {label_text(end)}, but there is no new price for "
        f"{choices(each, quoted=False)}. The volatility of such an asset is as of its last price, "
        "so the risk may be out of date."
    )


def check_suspects(returns: pd.DataFrame, held: pd.Index) -> None:
    """Warn of recent moves in held assets that are likely faults of the data."""
    for suspect in find_suspects(returns[-_SUSPECT_ROWS:], assets=held):
        cause = "an unadjusted split" if suspect.kind == "split" else "a failed quote"
        warn(
            f"{suspect.asset}: The price changes by a factor of {suspect.factor:.3g} on "
            f"{label_text(suspect.date)}, which looks like {cause}. This risk takes it as a real "
            "move, and is too high if it was none. Correct that price.",
            QualityWarning,
        )


def check_percent(returns: pd.DataFrame) -> None:
    """Warn if the returns seem to be fractions, which would make every loss 100 times too small."""
    size = max(Cleaner.of(column).usual_move for column in returns.to_numpy()[-500:].T)
    if 0 < size * np.sqrt(Clock(returns.index).per_year) < _LEAST_YEARLY:
        warn(
            f"No asset moves by more than {size:.2g}% a step. If these returns are fractions, the "
            "losses are 100 times too small: multiply the returns by 100.",
            UnitWarning,
        )


def check_closing_hours(errors: Floats, returns: pd.DataFrame) -> None:
    """Warn if one asset follows another a step later, as when their markets close hours apart."""
    seen = (~np.isnan(errors)).astype(np.float32)
    values = np.nan_to_num(np.clip(errors, -CLIP, CLIP)).astype(np.float32)
    rows = np.maximum(seen[:-1].T @ seen[1:], 1)
    lagged = values[:-1].T @ values[1:] / rows
    chance = (np.sqrt(4 * np.log(len(rows))) + 2.5) / np.sqrt(rows)  # The most of so many pairs.
    excess = np.minimum(np.abs(lagged), np.abs(lagged - lagged.T)) - np.maximum(_LEAD, chance)
    if excess.max() > 0:
        leader, follower = np.unravel_index(excess.argmax(), excess.shape)
        warn(
            f"{returns.columns[follower]!r} follows {returns.columns[leader]!r} one step later "
            f"(correlation {lagged[leader, follower]:.2f}), as when markets close at different "
            "hours. Their same-day correlation is then too low, which understates the risk of "
            "holding both and the reach of a scenario. Give each its exchange or its closing "
            "time with assets=, and check those that are given."
        )
