"""Average run lengths of CUSUM charts, and the threshold that gives one.

Equation numbers are those of Takahashi's paper, which ``cusum_arl`` cites.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import toeplitz
from scipy.optimize import brentq
from scipy.special import ndtr, roots_legendre

from skforecast_bn._utils import Floats, check_choice, check_real

METHODS = ("exact", "siegmund", "wald")
# The highest threshold, in standard deviations. The exact method's matrix grows with it.
LARGEST_H = 500
# Rates and probabilities are kept above this, so that their reciprocals stay finite.
TINY = 1e-300
# The ratio of two run lengths is kept below this, so that its logarithm stays finite.
_HUGE = 1e300

# Siegmund's mean overshoot of a normal random walk over a boundary, in standard deviations.
_OVERSHOOT = 0.583
# For a smaller exponent Wald's formula loses its digits, and its Taylor series is used.
_SMALL_EXPONENT = 1e-5
# Gauss-Legendre nodes for the lowest threshold.
_FEWEST_NODES = 30
# More nodes for each standard deviation of the threshold, so that they resolve the density.
_NODES_PER_STD = 3
# Cells between zero and the threshold, for increments that are not normal.
_N_CELLS = 250
# The search for a threshold reaches down to this share of its upper end.
_LOWEST_SHARE = 1e-4


def cusum_arl(k: float, h: float, shift: float = 0.0, method: str = "exact") -> float:
    r"""Compute the average run length of a one-sided CUSUM chart for a normal mean.

    The observations :math:`x_t` are independent and normal, with mean ``shift`` and variance 1.
    The chart starts at :math:`S_0 = 0`, and the run length is the first :math:`t` at which it
    reaches :math:`h`:

    .. math::

        S_t = \max(0, S_{t-1} + x_t - k)

    With the drift :math:`d`, which is ``shift - k``, Wald's approximation of the average is

    .. math::

        \mathrm{ARL} = \frac{e^{-2 d h} + 2 d h - 1}{2 d^2}

    and :math:`h^2` without a drift. Siegmund's correction adds :math:`2 \times 0.583` to :math:`h`.

    Parameters
    ----------
    k : float
        The reference value, in standard deviations. It is usually half the shift to detect.
    h : float
        The threshold, in standard deviations, from 0 to 500.
    shift : float, default=0.0
        The true mean, in standard deviations. 0 gives the in-control run length.
    method : {"exact", "siegmund", "wald"}, default="exact"
        Solve Page's integral equation, or use Wald's approximation with or without Siegmund's
        correction for the overshoot.

    Returns
    -------
    float
        The mean number of observations up to and including the alarm.

    References
    ----------
    Takahashi, "金融時系列分析と逐次分析法" (Financial time series and sequential analysis),
    equation (2.21) and the example after it.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> round(bn.cusum_arl(k=0, h=6, shift=-0.4), 1)
    940.0
    >>> round(bn.cusum_arl(k=0, h=6, shift=-0.4, method="siegmund"), 1)
    944.1
    """
    shift = check_real("shift", shift)
    k = check_real("k", k)
    h = check_real("h", h, 0, LARGEST_H, closed=True)
    check_choice("method", method, METHODS)

    drift = shift - k
    if method == "wald":
        return _wald_normal_arl(drift, h)
    if method == "siegmund":
        return _wald_normal_arl(drift, h + 2 * _OVERSHOOT)
    return _exact_normal_arl(drift, h)


def _wald_normal_arl(drift: float, threshold: float) -> float:
    """Return equation (2.21), as h**2 * 2 * (exp(u) - 1 - u) / u**2 with u = -2 * drift * h."""
    exponent = -2 * drift * threshold
    with np.errstate(over="ignore"):
        if abs(exponent) < _SMALL_EXPONENT:
            drift_factor = 1 + exponent / 3
        else:
            drift_factor = 2 * (np.expm1(exponent) - exponent) / exponent**2
        return float(threshold * threshold * drift_factor)


def _exact_normal_arl(drift: float, threshold: float) -> float:
    """Solve Page's integral equation for N(drift, 1) increments, by Gauss-Legendre quadrature."""
    n_nodes = _FEWEST_NODES + int(_NODES_PER_STD * threshold)
    nodes, node_weights = roots_legendre(n_nodes)
    # The level zero comes first. It has no weight, because a return to it ends an excursion.
    levels = np.append(0, (nodes + 1) * threshold / 2)
    weights = np.append(0, node_weights * threshold / 2)

    # The noise that takes the chart from the level of a row to the level of a column.
    noise = levels - levels[:, None] - drift
    transitions = weights * np.exp(-(noise**2) / 2) / np.sqrt(2 * np.pi)
    alarm_probabilities = ndtr(levels + drift - threshold)
    return _renewal_arl(transitions, alarm_probabilities)


def _renewal_arl(transitions: Floats, alarm_probabilities: Floats) -> float:
    """Divide the mean length of an excursion from zero by its probability of ending in an alarm.

    An excursion ends when the chart falls back to zero or alarms. ``transitions``, of shape
    (n_levels, n_levels), holds the probabilities of the steps that do neither, and
    ``alarm_probabilities``, of shape (n_levels,), those of an alarm at the next step. The first
    level is zero. From each level:

        length      = 1 + transitions @ length
        probability = alarm_probabilities + transitions @ probability

    Unlike one equation for the run length, these stay well conditioned when alarms are rare.
    """
    n_levels = len(alarm_probabilities)
    right_sides = np.column_stack([np.ones(n_levels), alarm_probabilities])
    solutions = np.linalg.solve(np.eye(n_levels) - transitions, right_sides)
    mean_length, alarm_probability = solutions[0]
    if alarm_probability > TINY:
        return float(mean_length / alarm_probability)
    return np.inf


class Increments:
    """The distribution of a chart's increments, which are log-likelihood ratios.

    It is given as ``values`` and their ``probabilities``, both of shape (n_points,).
    """

    def __init__(self, values: Floats, probabilities: Floats) -> None:
        order = np.argsort(values)
        probabilities = probabilities[order]
        self._values = values[order]
        # Entry i of these two sums over the i lowest values.
        self._cumulative_mass = np.append(0, np.cumsum(probabilities))
        self._cumulative_moment = np.append(0, np.cumsum(probabilities * self._values))

    def exact_arl(self, threshold: float) -> float:
        """Solve Page's equation for a run length that is linear between evenly spaced levels."""
        cell_width = threshold / _N_CELLS
        # An increment that keeps the chart within its bounds lies in one of these cells.
        edges = np.arange(-_N_CELLS, _N_CELLS + 1) * cell_width
        n_below_edge = np.searchsorted(self._values, edges)
        mass_below_edge = self._cumulative_mass[n_below_edge]
        cell_mass = np.diff(mass_below_edge)
        cell_moment = np.diff(self._cumulative_moment[n_below_edge])

        # Each cell's mass is shared between its two edges, so as to keep its mean.
        upper_mass = (cell_moment - edges[:-1] * cell_mass) / cell_width
        lower_mass = cell_mass - upper_mass
        transitions = np.zeros((_N_CELLS + 1, _N_CELLS + 1))
        transitions[:, :-1] += _mass_from_each_level(lower_mass)
        transitions[:, 1:] += _mass_from_each_level(upper_mass)

        # The higher the level, the smaller the increment that an alarm needs.
        mass_above_edge = self._cumulative_mass[-1] - mass_below_edge[_N_CELLS:]
        return _renewal_arl(transitions, mass_above_edge[::-1])

    def wald_arl(self, threshold: float) -> float:
        """Return Wald's approximation for an in-control series, equations (2.11) and (2.13).

        It is (exp(c) - c - 1) / |mean increment|. That mean is negative, and the paper omits the
        absolute value.
        """
        mean_increment = self._cumulative_moment[-1]
        return float((np.expm1(threshold) - threshold) / -mean_increment)


def _mass_from_each_level(mass: Floats) -> Floats:
    """Turn the mass of increments, of shape (2 * n_cells,), into that of the chart's next level.

    Entry [i, j] of the result, of shape (n_cells + 1, n_cells), takes level i into cell j. It is
    the mass of an increment of j - i cells.
    """
    return toeplitz(mass[_N_CELLS::-1], mass[_N_CELLS:])


def solve_threshold(arl_at: Callable[[float], float], arl: float, highest: float) -> float:
    """Find the threshold, up to ``highest``, at which ``arl_at`` gives the run length ``arl``."""
    lowest = _LOWEST_SHARE * highest
    shortest_arl = arl_at(lowest)
    if shortest_arl >= arl:
        raise ValueError(
            f"arl={arl:g} is too short for a change this large: even the lowest threshold gives "
            f"{shortest_arl:.3g}. Raise arl, or watch for a smaller change."
        )

    def log_excess(threshold: float) -> float:
        ratio = arl_at(threshold) / arl
        return np.log(np.clip(ratio, TINY, _HUGE))

    return float(brentq(log_excess, lowest, highest, rtol=1e-7))
