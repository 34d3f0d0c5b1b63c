"""Average run lengths of CUSUM charts, and the threshold that gives one."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import toeplitz
from scipy.optimize import brentq
from scipy.special import ndtr, roots_legendre

from skforecast_bn._utils import Floats, check_choice, check_real

METHODS = ("exact", "siegmund", "wald")
_OVERSHOOT = 0.583
_CELLS = 250
_LARGEST_H = 500


def cusum_arl(k: float, h: float, shift: float = 0.0, method: str = "exact") -> float:
    """Compute the average run length of the chart S = max(0, S + x - k), for x ~ N(shift, 1).

    Parameters
    ----------
    k : float
        The reference value, usually half the shift to detect.
    h : float
        The threshold.
    shift : float, default=0.0
        The true mean. 0 gives the in-control run length.
    method : {"exact", "siegmund", "wald"}, default="exact"
        Solve Page's integral equation, or use Wald's approximation with or without Siegmund's
        correction for the overshoot.

    Returns
    -------
    float
    """
    drift = check_real("shift", shift) - check_real("k", k)
    h = check_real("h", h, 0, _LARGEST_H, closed=True)
    if check_choice("method", method, METHODS) != "exact":
        h += 2 * _OVERSHOOT * (method == "siegmund")
        x = -2 * drift * h
        with np.errstate(over="ignore"):
            return float(h * h * (1 + x / 3 if abs(x) < 1e-5 else 2 * (np.expm1(x) - x) / x**2))
    nodes, weights = roots_legendre(30 + int(3 * h))
    states, weights = np.append(0, (nodes + 1) * h / 2), np.append(0, weights * h / 2)
    moves = weights * np.exp(-((states - states[:, None] - drift) ** 2) / 2) / np.sqrt(2 * np.pi)
    return _renewal(moves, ndtr(states + drift - h))


def _renewal(moves: Floats, alarm: Floats) -> float:
    """Divide the length of an excursion from zero by its chance of ending in an alarm.

    Unlike one equation for the run length, this stays well conditioned when alarms are rare.
    """
    targets = np.column_stack([np.ones(len(alarm)), alarm])
    length, chance = np.linalg.solve(np.eye(len(alarm)) - moves, targets)[0]
    return float(length / chance) if chance > 1e-300 else np.inf


class Increments:
    """The distribution of a chart's log-likelihood ratios, as weighted points."""

    def __init__(self, values: Floats, weights: Floats) -> None:
        order = np.argsort(values)
        self._values, weights = values[order], weights[order]
        self._mass = np.append(0, np.cumsum(weights))
        self._moment = np.append(0, np.cumsum(weights * self._values))

    def arl(self, h: float) -> float:
        """Solve Page's equation for a run length that is linear between grid points."""
        width = h / _CELLS
        edges = np.arange(-_CELLS, _CELLS + 1) * width
        places = np.searchsorted(self._values, edges)
        mass = np.diff(self._mass[places])
        # Each cell's mass is shared between its two ends, so as to keep its mean.
        upper = (np.diff(self._moment[places]) - edges[:-1] * mass) / width
        moves = np.zeros((_CELLS + 1, _CELLS + 1))
        for columns, part in ((slice(0, -1), mass - upper), (slice(1, None), upper)):
            moves[:, columns] += toeplitz(part[_CELLS::-1], part[_CELLS:])
        return _renewal(moves, (self._mass[-1] - self._mass[places[_CELLS:]])[::-1])

    def wald_arl(self, h: float) -> float:
        """Return Wald's approximation, which holds for an in-control series."""
        return float((np.expm1(h) - h) / -self._moment[-1])


def solve_threshold(arl_at: Callable[[float], float], arl: float, most: float) -> float:
    """Find the threshold, up to ``most``, that gives this run length."""
    least = 1e-4 * most
    if arl_at(least) >= arl:
        raise ValueError(
            f"arl={arl:g} is too short for a change this large: even the lowest threshold gives "
            f"{arl_at(least):.3g}. Raise arl, or watch for a smaller change."
        )
    return float(
        brentq(lambda h: np.log(np.clip(arl_at(h) / arl, 1e-300, 1e300)), least, most, rtol=1e-7)
    )
