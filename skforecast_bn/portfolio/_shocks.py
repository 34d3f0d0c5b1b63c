"""The law of one step's shocks: the market's own, and Student's t for the rest, given it."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import gammaln, stdtrit

from skforecast_bn._state import stored
from skforecast_bn._validation import Floats
from skforecast_bn.network import Shape

_DEGREES = np.geomspace(2.6, 200, 60)
_PROBES = 40  # Portfolios whose errors show how fat the tails are.
_LARGEST = 10.0  # Standard deviations. Beyond this, an error is as likely a wrong price.
_ANGLES = np.linspace(0, np.pi, 65)
_FIBONACCI = {False: (10946, 6765), True: (46368, 28657)}


@cache
def lattice(fine: bool) -> tuple[Floats, Floats, Floats]:
    """Return pairs of levels over the unit square, crowded to its edges, and their weights."""
    n, stride = _FIBONACCI[fine]
    x = (np.arange(n) * [[1], [stride]] % n + 0.5) / n
    weights = np.sin(np.pi * x).prod(axis=0)
    first, second = np.sin(np.pi * x / 2) ** 2
    return first, second, weights / weights.sum()


def t_quantile(levels: Floats, degrees: float) -> Floats:
    """Return quantiles of Student's t with unit variance, by interpolation between exact ones."""
    grid = np.linspace(-24, 24, 961)
    exact = np.arcsinh(stdtrit(degrees, 1 / (1 + np.exp(np.abs(grid))))) * -np.sign(grid)
    inside = np.clip(levels, 1e-12, 1 - 1e-12)
    values = np.sinh(np.interp(np.log(inside / (1 - inside)), grid, exact))
    return values * np.sqrt((degrees - 2) / degrees)


def widening(degrees: float, squares: Floats | float, count: int) -> Floats:
    """Return the factor on the rest of a t vector, once ``count`` of its shocks are known."""
    return np.sqrt((degrees - 2 + squares) / (degrees - 2 + count))


def weighted_quantiles(values: Floats, weights: Floats, levels: Floats) -> Floats:
    """Return quantiles of a weighted sample."""
    order = np.argsort(values)
    return np.interp(levels, np.cumsum(weights[order]) - weights[order] / 2, values[order])


@stored("shocks")
@dataclass(frozen=True)
class Shocks:
    """The market's shape, and the degrees of freedom that all assets share."""

    market: Shape
    degrees: float

    def pair(self, first: Floats, second: Floats) -> tuple[Floats, Floats, Floats]:
        """Turn levels into the market's shock, another shock, and the factor on any further one."""
        market = self.market.at(first)
        other = t_quantile(second, self.degrees + 1) * widening(self.degrees, market**2, 1)
        return market, other, widening(self.degrees, market**2 + other**2, 2)

    def quantiles(self, market: Floats, own: Floats, levels: Floats) -> Floats:
        """Return each row's quantiles of ``market`` × the market's shock + ``own`` × another."""
        *points, weights = lattice(True)
        first, second, _ = self.pair(*points)
        place = np.arctan2(own, market) / _ANGLES[1]
        below = np.minimum(place.astype(int), len(_ANGLES) - 2)
        table = np.zeros((len(_ANGLES), len(levels)))
        for k in np.union1d(below, below + 1):
            mixed = np.cos(_ANGLES[k]) * first + np.sin(_ANGLES[k]) * second
            table[k] = weighted_quantiles(mixed, weights, levels)
        share = (place - below)[:, None]
        unit = (1 - share) * table[below] + share * table[below + 1]
        return np.hypot(market, own)[:, None] * unit


def log_density(squares: Floats, count: int, degrees: Floats | float) -> Floats:
    """Return the log density of a t vector with unit covariance, from its squared length."""
    constant = gammaln((degrees + count) / 2) - gammaln(degrees / 2)
    constant -= count / 2 * np.log(np.pi * (degrees - 2))
    return constant - (degrees + count) / 2 * np.log1p(squares / (degrees - 2))


def fit_degrees(errors: Floats) -> float:
    """Fit the degrees of freedom to random long-short portfolios of standardised errors."""
    weights = np.random.default_rng(0).standard_normal((errors.shape[1], _PROBES))
    spread = np.sqrt(~np.isnan(errors) @ weights**2)
    probes = (
        np.nan_to_num(np.clip(errors, -_LARGEST, _LARGEST)) @ weights / np.maximum(spread, 1e-12)
    )
    squares = (probes**2 / np.maximum((probes**2).mean(axis=0), 1e-300))[spread > 0]
    squares = squares[:: 1 + len(squares) // 100_000]
    return float(max(_DEGREES, key=lambda degrees: log_density(squares, 1, degrees).sum()))
