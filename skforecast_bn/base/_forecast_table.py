"""The table that ``forecast`` returns: a summary of each step of the simulated paths."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, UnitWarning, check_real, warn
from skforecast_bn.base._predictive import Predictive, quantile_name, tail_quadrature
from skforecast_bn.data import Clock

# What a return in each unit is divided by to give a fraction.
UNITS = {"percent": 100.0, "decimal": 1.0, "simple": 1.0}
# Hardly any market has a yearly standard deviation outside these bounds, which are fractions.
_MIN_YEARLY_STD = 0.008
_MAX_YEARLY_STD = 5.0


class _StepSummary(NamedTuple):
    """One row of the table. The risk measures are those of the cumulative return."""

    mean: float
    quantiles: Floats
    cumulative_mean: float
    cumulative_quantiles: Floats
    value_at_risk: float
    expected_shortfall: float


def summarise_paths(
    first_step: Predictive,
    paths: Iterator[tuple[float, Floats]],
    levels: Floats,
    alpha: float,
    compound: bool,
) -> pd.DataFrame:
    """Tabulate each step: the first from its exact distribution, and the others from the paths.

    ``paths`` yields each step's mean and its draws, of shape (n_paths,). Returns add up along a
    path, or with ``compound`` they multiply as simple returns do.
    """
    summaries: list[_StepSummary] = []
    cumulative: Any = 0.0
    for mean, draws in paths:
        if compound:
            # A simple return of -1 loses everything, and no later one brings it back.
            cumulative = np.maximum((1 + cumulative) * (1 + draws), 0) - 1
        else:
            cumulative = cumulative + draws
        if not summaries:
            summaries.append(_summarise_exactly(first_step, levels, alpha))
            continue

        if compound:
            cumulative_mean = cumulative.mean()
        else:
            cumulative_mean = summaries[-1].cumulative_mean + mean
        # One sort is faster than numpy's selection of several quantiles.
        sorted_cumulative = np.sort(cumulative)
        value_at_risk, expected_shortfall = _sample_risk(sorted_cumulative, alpha)
        summary = _StepSummary(
            mean=mean,
            quantiles=_sample_quantiles(np.sort(draws), levels),
            cumulative_mean=cumulative_mean,
            cumulative_quantiles=_sample_quantiles(sorted_cumulative, levels),
            value_at_risk=value_at_risk,
            expected_shortfall=expected_shortfall,
        )
        summaries.append(summary)
    return _as_frame(summaries, levels)


def _summarise_exactly(predictive: Predictive, levels: Floats, alpha: float) -> _StepSummary:
    """Summarise the first step, whose return is also the cumulative return."""
    mean = float(predictive.mean[0])
    quantiles = predictive.quantile(levels[None, :])[0]
    alpha_quantile = predictive.quantile(np.array([[alpha]]))[0, 0]
    tail_levels, tail_weights = tail_quadrature(alpha)
    tail_mean = float(predictive.quantile(tail_levels[None, :])[0] @ tail_weights)
    return _StepSummary(
        mean=mean,
        quantiles=quantiles,
        cumulative_mean=mean,
        cumulative_quantiles=quantiles,
        value_at_risk=-alpha_quantile,
        expected_shortfall=-tail_mean,
    )


def _sample_quantiles(sorted_sample: Floats, levels: Floats) -> Floats:
    """Return quantiles by linear interpolation, as ``numpy.quantile`` does."""
    ranks, fractions = np.divmod(levels * (len(sorted_sample) - 1), 1)
    lower = sorted_sample[ranks.astype(int)]
    upper = sorted_sample[ranks.astype(int) + 1]
    return lower + fractions * (upper - lower)


def _sample_risk(sorted_returns: Floats, alpha: float) -> tuple[float, float]:
    """Return a sample's value at risk and expected shortfall, as positive losses.

    With q the quantile at ``alpha``, they are -q and -q + mean(max(q - return, 0)) / alpha.
    """
    n_paths = len(sorted_returns)
    quantile = _sample_quantiles(sorted_returns, np.array([alpha]))[0]
    worst = sorted_returns[: int(alpha * n_paths) + 1]
    mean_excess = np.maximum(quantile - worst, 0).sum() / (alpha * n_paths)
    return -quantile, -quantile + mean_excess


def _as_frame(summaries: list[_StepSummary], levels: Floats) -> pd.DataFrame:
    """Lay the summaries out with one row for each step, numbered from 1."""
    step_columns = ["mean"] + [quantile_name(level) for level in levels]
    cumulative_columns = [f"cumulative_{name}" for name in step_columns]
    columns = [*step_columns, *cumulative_columns, "value_at_risk", "expected_shortfall"]
    # The fields are in the columns' order. Stacking by field takes far fewer calls than by step.
    fields = [np.array(field) for field in zip(*summaries, strict=True)]
    index = pd.RangeIndex(1, len(summaries) + 1, name="step")
    return pd.DataFrame(np.column_stack(fields), index=index, columns=columns)


def price_quantiles(
    table: pd.DataFrame, returns: pd.Series, last_price: Any, unit: str
) -> pd.DataFrame:
    """Turn the table's quantiles of the cumulative return into quantiles of the price."""
    if np.ndim(last_price) > 0 and np.size(last_price) == 1:  # The last row of a one-column frame.
        last_price = np.asarray(last_price).item()
    last_price = check_real("last_price", last_price, low=0)
    _warn_of_implausible_unit(returns, unit)

    cumulative_returns = table.filter(like="cumulative_q") / UNITS[unit]
    if unit == "simple":
        growth = (1 + cumulative_returns).clip(lower=0)
    else:
        growth = np.exp(cumulative_returns)
    prices = last_price * growth
    return prices.rename(columns=lambda name: name.replace("cumulative", "price"))


def _warn_of_implausible_unit(returns: pd.Series, unit: str) -> None:
    """Warn if the returns, taken in this unit, are calmer or wilder than any market's."""
    clock = Clock(returns.index)
    std = returns.std() / UNITS[unit]
    lowest = _MIN_YEARLY_STD / np.sqrt(clock.per_year)
    highest = _MAX_YEARLY_STD / np.sqrt(clock.per_year)
    if 0 < std < lowest or std > highest:
        warn(
            f"With unit={unit!r}, these returns move by {std:.3%} a {clock.step.noun}. If they "
            "are in another unit, the prices are wrong: set unit.",
            UnitWarning,
        )
