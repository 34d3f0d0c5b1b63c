"""CUSUM charts that run side by side, and their common threshold."""

from collections.abc import Callable, Sequence

import numpy as np

from skforecast_bn._utils import Floats, Ints, kernel
from skforecast_bn.detection._distributions import Law
from skforecast_bn.detection._run_length import Increments, cusum_arl, solve_threshold

_ALARMS, _MOST_DAYS, _BLOCK = 4000, 40_000_000, 200_000


def log_ratios(x: Floats, null: Law, alternatives: Sequence[Law]) -> Floats:
    """Return each value's log-likelihood ratio for each chart, with shape (n_charts, n)."""
    # Far out, the ratio is already past any threshold, and its square would overflow.
    x = np.clip(x, null.mean - 1e7 * null.scale, null.mean + 1e7 * null.scale)
    base = null.log_density(x)
    return np.array([law.log_density(x) - base for law in alternatives])


@kernel
def scan(ratios: Floats, threshold: float, sums: Floats, ages: Ints) -> tuple[Floats, Ints, Ints]:
    """Advance the charts in place, restarting all of them after an alarm.

    For each value, return the highest chart's level, its number, and how many values it has
    risen over since it was last at zero.
    """
    n = ratios.shape[1]
    levels, charts, runs = np.empty(n), np.empty(n, np.int64), np.empty(n, np.int64)
    for t in range(n):
        top = 0
        for c in range(len(sums)):
            sums[c] = max(sums[c] + ratios[c, t], 0.0)
            ages[c] = ages[c] + 1 if sums[c] > 0 else 0
            if sums[c] > sums[top]:
                top = c
        levels[t], charts[t], runs[t] = sums[top], top, ages[top]
        if sums[top] >= threshold:
            for c in range(len(sums)):
                sums[c], ages[c] = 0.0, 0
    return levels, charts, runs


def fresh_state(n_charts: int) -> tuple[Floats, Ints]:
    """Return the sums and ages of charts at zero."""
    return np.zeros(n_charts), np.zeros(n_charts, dtype=np.int64)


def run_length_curve(
    null: Law, alternatives: Sequence[Law], method: str
) -> Callable[[float], float]:
    """Return the in-control run length by threshold, taking the charts' alarm rates to add up."""
    curves: list[Callable[[float], float]] = []
    if alternatives[0].mean != null.mean:
        size = abs(alternatives[0].mean - null.mean) / null.scale
        curves = [lambda h: cusum_arl(size / 2, min(h / size, 500), 0, method)] * len(alternatives)
    else:
        points, weights = null.distances()
        for ratios in log_ratios(points, null, alternatives):
            increments = Increments(ratios, weights)
            curves.append(increments.arl if method == "exact" else increments.wald_arl)
    return lambda h: 1 / max(sum(1 / curve(h) for curve in curves), 1e-300)


def calibrate(
    null: Law, alternatives: Sequence[Law], method: str, arl: float, rng: np.random.Generator
) -> float:
    """Return the threshold at which all the charts together have this in-control run length."""
    curve = run_length_curve(null, alternatives, method)
    # A likelihood-ratio chart's run length is at least e to the threshold.
    most = np.log(arl * len(alternatives)) + 4
    if method != "exact" or _oppose(null, alternatives):
        return solve_threshold(curve, arl, most)
    # Charts that rise together alarm less often than their rates add up to. Measure by how much.
    trial = min(arl, _MOST_DAYS / _ALARMS * 2)
    threshold = solve_threshold(curve, trial, most)
    state, days, alarms = fresh_state(len(alternatives)), 0, 0
    while alarms < _ALARMS and days < _MOST_DAYS:
        ratios = log_ratios(null.sample(_BLOCK, rng), null, alternatives)
        alarms += int((scan(ratios, threshold, *state)[0] >= threshold).sum())
        days += _BLOCK
    return solve_threshold(curve, arl * trial * alarms / days, most)


def _oppose(null: Law, alternatives: Sequence[Law]) -> bool:
    """Whether there is one chart, or two that mirror each other and so do not rise together."""
    if len(alternatives) != 2:
        return len(alternatives) == 1
    first, second = alternatives
    wider_and_narrower = (first.scale - null.scale) * (second.scale - null.scale) < 0
    return first.mean != null.mean or (wider_and_narrower and first.df == second.df == null.df)
