"""The distributions that a CUSUM chart tells apart: normal, or the normal-gamma mixture.

Equation numbers are those of Takahashi's paper, which ``CusumDetector`` cites.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammaln, ndtr, ndtri, stdtr

from skforecast_bn._utils import Floats, stored

# The fitted degrees of freedom stay in this range, whose upper end is close to a normal.
_DF_RANGE = (2.0, 200.0)
# The degrees of freedom from which the fit starts.
_INITIAL_DF = 6
# The range of the fitted log scale, in mean absolute deviations. Without the lower bound, tied
# values could collapse the scale.
_LOG_SCALE_RANGE = (-3, 2)
# Cell edges of the grid on which run lengths are computed. More are slower and more exact.
_N_GRID_EDGES = 50_001
# The probability that the grid leaves out in each tail of a normal.
_NORMAL_TAIL = 1e-18
# A t's tail falls like a power, so its grid reaches a tail of about 10 to minus this.
_STUDENT_TAIL_DIGITS = 14
# Scales that are added to that reach, for a t that is close to a normal.
_STUDENT_EXTRA_REACH = 10


@stored("law")
@dataclass(frozen=True)
class Distribution:
    """A Student t with a location and a scale, or a normal if ``df`` is infinite."""

    mean: float
    scale: float
    df: float = np.inf

    @classmethod
    def from_mixture(cls, mean: float, a: float, b: float) -> "Distribution":
        """Return the mixture of normals whose precision is gamma with shape a and rate b.

        That is equation (2.28), a t with 2 * a degrees of freedom. The paper's text says a / 2.
        """
        return cls(mean, scale=float(np.sqrt(b / a)), df=2 * a)

    @property
    def is_normal(self) -> bool:
        """Whether the degrees of freedom are infinite."""
        return self.df == np.inf

    def log_density(self, values: Floats) -> Floats:
        """Return the log density at each value."""
        squares = ((values - self.mean) / self.scale) ** 2
        if self.is_normal:
            return -squares / 2 - np.log(self.scale * np.sqrt(2 * np.pi))
        df = self.df
        log_gamma_ratio = gammaln((df + 1) / 2) - gammaln(df / 2)
        log_constant = log_gamma_ratio - np.log(self.scale * np.sqrt(df * np.pi))
        return log_constant - (df + 1) / 2 * np.log1p(squares / df)

    def sample(self, n_draws: int, rng: np.random.Generator) -> Floats:
        """Draw independent values."""
        if self.is_normal:
            return self.mean + self.scale * rng.standard_normal(n_draws)
        return self.mean + self.scale * rng.standard_t(self.df, n_draws)

    def folded_grid(self) -> tuple[Floats, Floats]:
        """Discretise the distribution, with its lower half folded onto its upper half.

        Return the midpoints of cells above the mean, and the probability of each cell together
        with its mirror image. That is enough for a function that is symmetric about the mean.
        """
        if self.is_normal:
            edges = _widening_edges(-ndtri(_NORMAL_TAIL))
            one_tail = ndtr(-edges)
        else:
            reach = _STUDENT_EXTRA_REACH + 10 ** (_STUDENT_TAIL_DIGITS / self.df)
            edges = _widening_edges(reach)
            one_tail = stdtr(self.df, -edges)
        midpoints = self.mean + self.scale * (edges[1:] + edges[:-1]) / 2
        probabilities = -np.diff(2 * one_tail)
        return midpoints, probabilities


def _widening_edges(reach: float) -> Floats:
    """Return cell edges from 0 to ``reach``, evenly spaced near 0 and geometrically far out."""
    return np.sinh(np.linspace(0, np.arcsinh(reach), _N_GRID_EDGES))


def fit_student(sample: Floats, mean: float | None = None) -> Distribution:
    """Fit a Student t by maximum likelihood, equation (2.29). A given ``mean`` is held fixed."""
    location_bounds: tuple[float | None, float | None]
    if mean is None:
        centre = float(np.median(sample))
        location_bounds = (None, None)
    else:
        centre = mean
        location_bounds = (0, 0)
    mean_deviation = np.abs(sample - centre).mean()
    standardised = (sample - centre) / mean_deviation

    def negative_log_likelihood(parameters: Floats) -> float:
        location, log_scale, log_df = parameters
        candidate = Distribution(location, np.exp(log_scale), np.exp(log_df))
        return -candidate.log_density(standardised).mean()

    result = minimize(
        negative_log_likelihood,
        x0=[0.0, 0.0, np.log(_INITIAL_DF)],
        method="L-BFGS-B",
        bounds=[location_bounds, _LOG_SCALE_RANGE, tuple(np.log(_DF_RANGE))],
        options={"ftol": 1e-13, "gtol": 1e-8},
    )
    location, log_scale, log_df = result.x
    return Distribution(
        mean=float(centre + mean_deviation * location),
        scale=float(mean_deviation * np.exp(log_scale)),
        df=float(np.exp(log_df)),
    )
