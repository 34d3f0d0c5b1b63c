"""A smooth trend in a rate, weighed against breaks."""

from dataclasses import dataclass

import numpy as np

from skforecast_bn._utils import Floats
from skforecast_bn.detection._segments import criterion, regime_means, segmentations

_MOST_DEGREE = 3
_FEWEST_ROWS = 30


@dataclass(frozen=True)
class Reading:
    """A factor with mean 1, the regimes' bounds, and the BIC of both together."""

    trend: Floats
    bounds: list[int]
    criterion: float


def weigh_trends(
    relative: Floats, plain: list[list[int]], min_size: int, dispersion: float | None
) -> tuple[Floats, float]:
    """Return the best reading's trend, and the log odds of a trend alone against that reading.

    ``plain`` holds the segmentations that were found without a trend.
    """
    flat, cost = np.ones(len(relative)), np.log(len(relative))
    if len(relative) < _FEWEST_ROWS or not np.ptp(relative):
        return flat, -np.inf
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(relative)), _MOST_DEGREE).T[1:]

    def read(degree: int, bounds: list[int]) -> Reading:
        trend = _fit(relative, basis[:degree], bounds) if degree else flat
        return Reading(
            trend, bounds, criterion(relative, bounds, dispersion, trend) + cost * degree
        )

    def best(readings: list[Reading]) -> Reading:
        return min(readings, key=lambda reading: reading.criterion)

    alone = [read(degree, plain[0]) for degree in range(1, _MOST_DEGREE + 1)]
    found = [*alone, *(read(0, bounds) for bounds in plain)]
    for degree in {1, 1 + int(np.argmin([reading.criterion for reading in alone]))}:
        own = [alone[degree - 1], *(read(degree, bounds) for bounds in plain[1:])]
        for _ in range(2):  # Breaks are sought around the trend, and the trend around the breaks.
            around = segmentations(relative / best(own).trend, len(plain) - 1, min_size)
            own += [read(degree, b) for b in around if all(b != r.bounds for r in own)]
        found += own
    chosen, rival = best(found), best(alone)
    return chosen.trend, (
        chosen.criterion - rival.criterion
    ) / 2 if rival.criterion > -np.inf else 0.0


def _fit(counts: Floats, basis: np.ndarray, bounds: list[int]) -> Floats:
    """Fit a Poisson regression with a level for each regime, by Newton's method."""
    slopes, trend, starts = np.zeros(len(basis)), np.ones(len(counts)), bounds[:-1]
    for _ in range(20):
        fitted = trend * regime_means(counts, bounds) / regime_means(trend, bounds)
        sums, totals = (
            np.add.reduceat(basis * fitted, starts, axis=1),
            np.add.reduceat(fitted, starts),
        )
        curvature = (basis * fitted) @ basis.T - sums / np.maximum(totals, 1e-300) @ sums.T
        step = np.linalg.lstsq(curvature, basis @ (counts - fitted))[0]
        slopes = np.clip(slopes + step / max(np.abs(step).max(), 1), -8, 8)
        trend = np.exp(slopes @ basis)
        if np.abs(step).max() < 1e-3:
            break
    return trend / trend.mean()
