"""A predictive distribution, and the quadrature that averages over its quantiles."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from skforecast_bn._utils import Floats


@dataclass(frozen=True)
class Predictive:
    """The one-step predictive distributions of n rows.

    A subclass of ``BaseForecaster`` returns one from ``_predictive``.

    Parameters
    ----------
    mean : ndarray of shape (n,)
        The mean of each row's distribution, in the unit of the returns.
    quantile : callable
        Maps probability levels to quantiles of shape (n, k). The levels have shape (1, k) if all
        rows share them, and (n, k) if each row has its own.
    spread : callable, optional
        Returns the standard deviations, of shape (n,). Without it they are found by integrating
        the quantiles.

    Examples
    --------
    Two normal distributions, with standard deviations of 1 and 2:

    >>> import numpy as np
    >>> from scipy.stats import norm
    >>> import skforecast_bn as bn
    >>> sigma = np.array([[1.0], [2.0]])
    >>> predictive = bn.Predictive(np.zeros(2), lambda levels: sigma * norm.ppf(levels))
    >>> predictive.standard_deviation().round(3).tolist()
    [1.0, 2.0]
    """

    mean: Floats
    quantile: Callable[[Floats], Floats]
    spread: Callable[[], Floats] | None = None

    def standard_deviation(self) -> Floats:
        """Return each row's standard deviation.

        Returns
        -------
        ndarray of shape (n,)
            In the unit of the returns.
        """
        if self.spread is not None:
            return self.spread()
        lower_levels, lower_weights = tail_quadrature(0.5)
        levels = np.append(lower_levels, 1 - lower_levels)
        weights = np.append(lower_weights, lower_weights) / 2
        quantiles = self.quantile(levels[None, :])
        means = quantiles @ weights
        variances = (quantiles - means[:, None]) ** 2 @ weights
        return np.sqrt(variances)


def quantile_name(level: float) -> str:
    """Return the name of a quantile's column, such as "q0.05"."""
    return f"q{level:.10g}"


@cache
def tail_quadrature(alpha: float, count: int = 64) -> tuple[Floats, Floats]:
    """Return ``count`` levels and weights that average a quantile function Q over (0, alpha).

    This is Gauss-Legendre quadrature after the substitution level = alpha t³, which crowds the
    levels toward 0, where a heavy tail is steep:

        mean of Q over (0, alpha) = integral over (0, 1) of Q(alpha t³) 3 t² dt
                                  ≈ Q(levels) @ weights
    """
    legendre_nodes, legendre_weights = np.polynomial.legendre.leggauss(count)
    t = (legendre_nodes + 1) / 2  # From (-1, 1) to (0, 1), which halves the weights.
    levels = alpha * t**3
    weights = 3 / 2 * t**2 * legendre_weights
    return levels, weights
