"""The distributions that a CUSUM chart tells apart: normal, or the normal-gamma mixture."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import gammaln, ndtr, ndtri, stdtr

from skforecast_bn._utils import Floats, stored

_DF_RANGE = 2.0, 200.0
_POINTS = 50_001


@stored("law")
@dataclass(frozen=True)
class Law:
    """A Student t, or a normal if ``df`` is infinite. The mixture (a, b) has 2a and √(b/a)."""

    mean: float
    scale: float
    df: float = np.inf

    def log_density(self, x: Floats) -> Floats:
        """Return the log density."""
        squares, df = ((x - self.mean) / self.scale) ** 2, self.df
        if df == np.inf:
            return -squares / 2 - np.log(self.scale * np.sqrt(2 * np.pi))
        constant = (
            gammaln((df + 1) / 2) - gammaln(df / 2) - np.log(self.scale * np.sqrt(df * np.pi))
        )
        return constant - (df + 1) / 2 * np.log1p(squares / df)

    def sample(self, size: int, rng: np.random.Generator) -> Floats:
        """Draw values."""
        normal = self.df == np.inf
        standard = rng.standard_normal(size) if normal else rng.standard_t(self.df, size)
        return self.mean + self.scale * standard

    def distances(self) -> tuple[Floats, Floats]:
        """Return points above the mean and weights that stand for the distance from the mean."""
        normal = self.df == np.inf
        reach = -ndtri(1e-18) if normal else 10 + 10 ** (14 / self.df)
        edges = np.sinh(np.linspace(0, np.arcsinh(reach), _POINTS))
        beyond = 2 * (ndtr(-edges) if normal else stdtr(self.df, -edges))
        return self.mean + self.scale * (edges[1:] + edges[:-1]) / 2, -np.diff(beyond)


def fit_student(x: Floats, mean: float | None = None) -> Law:
    """Fit by maximum likelihood, with bounds that keep tied values from collapsing the scale."""
    centre = float(np.median(x)) if mean is None else mean
    unit = np.abs(x - centre).mean()
    z = (x - centre) / unit
    fit = minimize(
        lambda p: -Law(p[0], np.exp(p[1]), np.exp(p[2])).log_density(z).mean(),
        [0.0, 0.0, np.log(6)],
        method="L-BFGS-B",
        bounds=[(None, None) if mean is None else (0, 0), (-3, 2), tuple(np.log(_DF_RANGE))],
        options={"ftol": 1e-13, "gtol": 1e-8},
    )
    return Law(
        float(centre + unit * fit.x[0]), float(unit * np.exp(fit.x[1])), float(np.exp(fit.x[2]))
    )
