"""A forecast distribution, and the averages that are taken over it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from skforecast_bn._utils import Floats


@dataclass(frozen=True)
class Predictive:
    """The forecast distributions of n rows.

    ``quantile`` maps levels of shape (1, k) or (n, k) to values of shape (n, k). ``spread`` gives
    the standard deviations, where they are known without integrating the quantiles.
    """

    mean: Floats
    quantile: Callable[[Floats], Floats]
    spread: Callable[[], Floats] | None = None

    def standard_deviation(self) -> Floats:
        """Return each row's standard deviation.

        Returns
        -------
        ndarray of shape (n,)
        """
        if self.spread is not None:
            return self.spread()
        levels, weights = tail_quadrature(0.5)
        values = self.quantile(np.append(levels, 1 - levels)[None])
        weights = np.append(weights, weights) / 2
        return np.sqrt((values - (values @ weights)[:, None]) ** 2 @ weights)


def quantile_name(level: float) -> str:
    """Name the column of a quantile."""
    return f"q{level:.10g}"


@cache
def tail_quadrature(alpha: float, count: int = 64) -> tuple[Floats, Floats]:
    """Return levels and weights that average a quantile function over (0, alpha)."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    t = (nodes + 1) / 2
    # The cube crowds the levels toward 0, where a heavy tail is steep.
    return alpha * t**3, 1.5 * t**2 * weights
