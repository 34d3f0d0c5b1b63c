"""A panel of returns and amounts by name: read, and checked."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from skforecast_bn._text import choices, in_all
from skforecast_bn._validation import Floats, UnitWarning, check_real, warn
from skforecast_bn.data import Clock, Faults, check_not_prices, check_panel, find_asset, to_pandas
from skforecast_bn.portfolio._correlations import CLIP, FEWEST_SHARED

# Markets that close together show no more than this from one step to the next.
_LEAD = 0.18
_MOST_YOUNG = 0.2
_LEAST_YEARLY = 0.8  # Percent. Hardly any portfolio's liveliest asset moves by less.


def by_name(amounts: Any, names: pd.Index, what: str, partial: bool = False) -> dict[int, float]:
    """Read a dict or a Series by name, or a list in the order of the columns."""
    amounts = to_pandas(amounts)
    if not isinstance(amounts, Mapping | pd.Series):
        if partial or np.shape(amounts) != (len(names),):
            listed = "" if partial else f", or a list of {len(names)} numbers"
            raise ValueError(f"{what} must be a dict or a Series by asset{listed}.")
        amounts = dict(zip(names, amounts, strict=True))
    found: dict[int, float] = {}
    for label, value in amounts.items():
        name = find_asset(label, names, what)
        if names.get_loc(name) in found:
            raise ValueError(f"{what} names {name!r} twice. Give one amount for each asset.")
        found[names.get_loc(name)] = check_real(f"{what}[{name!r}]", value)
    return found


def as_vector(amounts: Any, names: pd.Index, what: str) -> Floats:
    """Read amounts by name. An asset that is not named has none."""
    vector, found = np.zeros(len(names)), by_name(amounts, names, what)
    vector[list(found)] = list(found.values())
    if not vector.any():
        raise ValueError(f"{what} holds nothing. Give at least one asset an amount.")
    return vector


def check_training(returns: pd.DataFrame) -> np.ndarray:
    """Refuse series that hardly overlap, warn of faults, and say which assets are too young."""
    values, names = returns.to_numpy(), returns.columns
    seen = (~np.isnan(values)).astype(np.float32)
    shared, needed = seen.T @ seen, min(FEWEST_SHARED, len(values) // 2)
    young = np.diag(shared) < needed
    # An asset with no return at all is yet to be listed, as in the first folds of a search.
    brief = young if young.all() else young & seen.any(axis=0)
    if brief.mean() > _MOST_YOUNG:
        k = brief.argmax()
        raise ValueError(
            f"The series hardly overlap: {names[k]!r} has {shared[k, k]:.0f} returns"
            f"{in_all(brief.sum())}, and each needs {needed} on the same dates as the others. Drop "
            "such assets, or give a period in which they traded."
        )
    groups = connected_components(shared[np.ix_(~young, ~young)] >= needed, directed=False)[1]
    if groups.any():
        a, b = np.flatnonzero(~young)[[0, np.flatnonzero(groups)[0]]]
        raise ValueError(
            f"The series hardly overlap: {names[a]!r} and {names[b]!r} share {shared[a, b]:.0f} "
            f"dates, and {needed} are needed to tell how they move together. Check their periods, "
            "and that their dates are written alike."
        )
    if young.any():
        warn(
            f"Too few returns to fit: {choices(list(names[young]))}. Each gets the volatility of "
            "the riskier assets and the usual correlation, until it has a history of its own."
        )
    first = values[:, young.argmin()]
    check_not_prices(first[~np.isnan(first)], "returns")
    if (first < 0).any():
        levels = np.exp(np.clip(np.nancumsum(values / 100, axis=0), -300, 300))
        check_panel(pd.DataFrame(np.where(seen, levels, np.nan), returns.index, names))
    return young


def check_percent(returns: pd.DataFrame) -> None:
    """Warn if the returns seem to be fractions, which would make every loss 100 times too small."""
    size = max(Faults.of(column).size for column in returns.to_numpy()[-500:].T)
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
            "holding both and the reach of a scenario. Use weekly returns, or prices from one hour."
        )
