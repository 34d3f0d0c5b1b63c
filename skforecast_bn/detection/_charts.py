"""CUSUM charts that run side by side, and their common threshold.

Equation numbers are those of Takahashi's paper, which ``CusumDetector`` cites.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from skforecast_bn._utils import Floats, Ints, kernel
from skforecast_bn.detection._distributions import Distribution
from skforecast_bn.detection._run_length import (
    LARGEST_H,
    TINY,
    Increments,
    cusum_arl,
    solve_threshold,
)

# A run length must be shorter than this.
LONGEST_ARL = 1e12

# Values are clipped to this many scales from the mean, so that their squares cannot overflow.
_LARGEST_DEVIATION = 1e7
# How far the search for a threshold reaches beyond the bound that theory gives.
_SEARCH_HEADROOM = 4
# Simulated alarms that measure the overlap of several charts. Their rate is then good to 1.6%.
_SIMULATED_ALARMS = 4000
# The simulation stops after this many steps, even with fewer alarms.
_MOST_STEPS = 40_000_000
# The longest run length that is simulated: one at which those steps give half of those alarms.
_LONGEST_SIMULATED_ARL = _MOST_STEPS / _SIMULATED_ALARMS * 2
# Steps that are simulated at a time, which bounds the memory.
_BLOCK = 200_000


class HighestChart(NamedTuple):
    """The chart that stands highest after each value. Each array has shape (n_values,)."""

    statistic: Floats  # Its cumulative sum.
    chart: Ints  # Its position among the alternatives.
    age: Ints  # The number of values since it was last at zero.


def log_likelihood_ratios(
    values: Floats, null: Distribution, alternatives: Sequence[Distribution]
) -> Floats:
    """Return log g(x) - log f(x), the terms of equation (2.8), with shape (n_charts, n_values)."""
    reach = _LARGEST_DEVIATION * null.scale
    values = np.clip(values, null.mean - reach, null.mean + reach)
    null_density = null.log_density(values)
    return np.array([other.log_density(values) - null_density for other in alternatives])


def initial_state(n_charts: int) -> tuple[Floats, Ints]:
    """Return the sums and the ages of charts that stand at zero."""
    return np.zeros(n_charts), np.zeros(n_charts, dtype=np.int64)


def advance_charts(log_ratios: Floats, threshold: float, sums: Floats, ages: Ints) -> HighestChart:
    """Advance the charts' ``sums`` and ``ages`` in place, and follow the highest chart."""
    statistic, chart, age = _cusum_recursion(log_ratios, threshold, sums, ages)
    return HighestChart(statistic, chart, age)


@kernel
def _cusum_recursion(
    log_ratios: Floats, threshold: float, sums: Floats, ages: Ints
) -> tuple[Floats, Ints, Ints]:
    """Run equations (2.7) and (2.9) as a recursion, and return the fields of ``HighestChart``.

    At each value t, for each chart:

        sum = max(sum + log_ratios[chart, t], 0)
        age = age + 1 if sum > 0, and otherwise 0

    When the highest sum reaches the threshold, all sums and ages restart at zero. ``log_ratios``
    has shape (n_charts, n_values), and ``sums`` and ``ages`` have shape (n_charts,).
    """
    n_charts = len(sums)
    n_values = log_ratios.shape[1]
    highest_sums = np.empty(n_values)
    highest_charts = np.empty(n_values, np.int64)
    highest_ages = np.empty(n_values, np.int64)

    for t in range(n_values):
        highest = 0
        for chart in range(n_charts):
            sums[chart] = max(sums[chart] + log_ratios[chart, t], 0.0)
            ages[chart] = ages[chart] + 1 if sums[chart] > 0 else 0
            if sums[chart] > sums[highest]:
                highest = chart
        highest_sums[t] = sums[highest]
        highest_charts[t] = highest
        highest_ages[t] = ages[highest]

        if sums[highest] >= threshold:
            for chart in range(n_charts):
                sums[chart] = 0.0
                ages[chart] = 0
    return highest_sums, highest_charts, highest_ages


def run_length_curve(
    null: Distribution, alternatives: Sequence[Distribution], method: str
) -> Callable[[float], float]:
    """Return the in-control run length of all the charts, as a function of the threshold.

    The charts' alarm rates are taken to add up, as in equation (2.18).
    """
    chart_curves = _chart_curves(null, alternatives, method)

    def joint_arl(threshold: float) -> float:
        alarm_rate = sum(1 / curve(threshold) for curve in chart_curves)
        return 1 / max(alarm_rate, TINY)

    return joint_arl


def _watches_the_mean(null: Distribution, alternatives: Sequence[Distribution]) -> bool:
    """Whether the charts are for the mean. Either all of them are, or all keep the null's mean."""
    return alternatives[0].mean != null.mean


def _chart_curves(
    null: Distribution, alternatives: Sequence[Distribution], method: str
) -> list[Callable[[float], float]]:
    """Return each chart's own in-control run length, as a function of the threshold."""
    if _watches_the_mean(null, alternatives):
        # The charts for a rise and a fall of the mean mirror each other, and share one curve.
        shift = abs(alternatives[0].mean - null.mean) / null.scale
        return [partial(_mean_shift_arl, shift, method)] * len(alternatives)

    curves: list[Callable[[float], float]] = []
    points, probabilities = null.folded_grid()
    for log_ratios in log_likelihood_ratios(points, null, alternatives):
        increments = Increments(log_ratios, probabilities)
        if method == "exact":
            curves.append(increments.exact_arl)
        else:
            curves.append(increments.wald_arl)
    return curves


def _mean_shift_arl(shift: float, method: str, threshold: float) -> float:
    """Return the in-control run length of a chart for a mean ``shift`` standard deviations away.

    The log-likelihood ratio of a standard normal z is shift * (z - shift / 2), so dividing the
    chart by the shift gives that of ``cusum_arl``.
    """
    standard_threshold = min(threshold / shift, LARGEST_H)
    return cusum_arl(k=shift / 2, h=standard_threshold, shift=0, method=method)


def calibrate_threshold(
    null: Distribution,
    alternatives: Sequence[Distribution],
    method: str,
    arl: float,
    rng: np.random.Generator,
) -> float:
    """Return the threshold at which all the charts together have this in-control run length."""
    curve = run_length_curve(null, alternatives, method)
    # A likelihood-ratio chart's run length is at least e to the threshold.
    highest = np.log(arl * len(alternatives)) + _SEARCH_HEADROOM
    if method != "exact" or _alarm_rates_add_up(null, alternatives):
        return solve_threshold(curve, arl, highest)

    # Charts that rise together alarm less often than their rates add up to. Measure by what
    # factor at a trial threshold, and ask the curve for a run length that is shorter by as much.
    trial_arl = min(arl, _LONGEST_SIMULATED_ARL)
    trial_threshold = solve_threshold(curve, trial_arl, highest)
    n_alarms, n_steps = _simulate_alarms(null, alternatives, trial_threshold, rng)
    n_alarms_without_overlap = n_steps / trial_arl
    overlap_factor = n_alarms / n_alarms_without_overlap
    return solve_threshold(curve, arl * overlap_factor, highest)


def _alarm_rates_add_up(null: Distribution, alternatives: Sequence[Distribution]) -> bool:
    """Whether there is one chart, or two that oppose each other and so do not rise together."""
    if len(alternatives) != 2:
        return len(alternatives) == 1
    if _watches_the_mean(null, alternatives):
        return True
    first, second = alternatives
    wider_and_narrower = (first.scale - null.scale) * (second.scale - null.scale) < 0
    return wider_and_narrower and first.df == second.df == null.df


def _simulate_alarms(
    null: Distribution,
    alternatives: Sequence[Distribution],
    threshold: float,
    rng: np.random.Generator,
) -> tuple[int, int]:
    """Run the charts on in-control draws, and return the numbers of alarms and of steps."""
    sums, ages = initial_state(len(alternatives))
    n_alarms = 0
    n_steps = 0
    while n_alarms < _SIMULATED_ALARMS and n_steps < _MOST_STEPS:
        log_ratios = log_likelihood_ratios(null.sample(_BLOCK, rng), null, alternatives)
        statistics = advance_charts(log_ratios, threshold, sums, ages).statistic
        n_alarms += int(np.count_nonzero(statistics >= threshold))
        n_steps += _BLOCK
    return n_alarms, n_steps
