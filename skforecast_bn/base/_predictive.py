"""A forecast distribution, and the averages that are taken over it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from skforecast_bn._validation import Floats


@dataclass(frozen=True)
class Predictive:
    """The forecast distributions of n rows.

    ``quantile`` maps levels of shape (1, k) or (n, k) to values of shape (n, k).
    """

    mean: Floats
    quantile: Callable[[Floats], Floats]


def quantile_name(level: float) -> str:
    """Name the column of a quantile."""
    return f"q{level:.10g}"


@cache
def tail_quadrature(alpha: float) -> tuple[Floats, Floats]:
    """Return levels and weights that average a quantile function over (0, alpha)."""
    nodes, weights = np.polynomial.legendre.leggauss(64)
    t = (nodes + 1) / 2
    # The cube crowds the levels toward 0, where a heavy tail is steep.
    return alpha * t**3, 1.5 * t**2 * weights
