"""The size of the next forecast error, from the errors inside a row."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from skforecast_bn._validation import Floats

# Each term is (name, daily decay, weight before any data is seen). The errors are those of a
# constant forecast. docs/accuracy.md names the data that set these values.
_TERMS = (
    ("constant", 0.0, 0.20),
    ("absolute", 0.80, 0.05),
    ("absolute", 0.94, 0.22),
    ("absolute", 0.99, 0.21),
    ("downside", 0.80, 0.09),
    ("downside", 0.94, 0.02),
    ("fall", 0.93, 0.06),
    ("root_mean_square", 0.92, 0.15),
)
TERM_NAMES = [f"{name}_{decay}" if decay else name for name, decay, _ in _TERMS]
_DECAYS = np.array([decay for _, decay, _ in _TERMS])
_PRIOR = np.array([weight for _, _, weight in _TERMS])
_PRIOR_PRECISION = 50.0
_FLOOR = 0.02  # Of the usual error, so that a flat stretch cannot make the scale zero.
_LONGEST = 500
_BLOCK = 256  # Rows at a time, so that temporaries stay in the processor's cache.


@dataclass(frozen=True)
class Terms:
    """Measures of recent error size, each near 1 on a usual day.

    ``exog_units`` holds the mean and the largest absolute value of each exogenous column.
    """

    centre: float
    unit: float
    exog_units: Floats

    @classmethod
    def fit(cls, y: Floats, exog: Floats) -> "Terms":
        """Take the units from training data."""
        centre = float(np.median(y))
        size = np.abs(exog)
        exog_units = np.array([np.where(size.any(axis=0), size.mean(axis=0), 1), size.max(axis=0)])
        return cls(centre, float(np.abs(y - centre).mean()), exog_units)

    def __call__(self, lags: Floats, exog: Floats) -> Floats:
        """Return an array of shape (n_terms + n_exog, n_rows)."""
        lags = lags[:, :_LONGEST]
        kernels = _DECAYS[1:, None] ** np.arange(lags.shape[1])
        kernels /= kernels.sum(axis=1, keepdims=True) * self.unit
        terms = np.ones((len(_TERMS) + exog.shape[1], len(lags)))
        signed = np.empty((3, len(lags)))
        for start in range(0, len(lags), _BLOCK):
            block = slice(start, start + _BLOCK)
            errors = lags[block] - self.centre
            signed[:, block] = kernels[3:6] @ errors.T
            terms[1:6, block] = kernels[:5] @ np.abs(errors, out=errors).T
            terms[7, block] = np.square(errors, out=errors) @ kernels[6]
        terms[4:6] -= signed[:2]  # |e| - e is twice the downside.
        terms[6] = np.maximum(-signed[2], 0) * 2 / (self.unit * np.linalg.norm(kernels[5]))
        terms[7] = np.sqrt(terms[7] * 2 / (np.pi * self.unit))
        terms[8:] = (np.minimum(np.abs(exog), self.exog_units[1]) / self.exog_units[0]).T
        return terms


def mix(weights: Floats, terms: Floats) -> Floats:
    """Combine the terms into each row's scale, in units of the usual error."""
    return _FLOOR + weights @ terms


def fit_weights(terms: Floats, sizes: Floats, penalty: float) -> Floats:
    """Fit non-negative weights to absolute errors. Exogenous terms must pass BIC to be kept."""
    n_own, n_exog = len(_TERMS), len(terms) - len(_TERMS)
    own, loss = _fit_laplace(terms[:n_own], sizes, _PRIOR)
    if n_exog:
        full, full_loss = _fit_laplace(terms, sizes, np.append(_PRIOR, np.zeros(n_exog)))
        if loss - full_loss > np.count_nonzero(full[n_own:]) * (np.log(len(sizes)) / 2 + penalty):
            return full
    return np.append(own, np.zeros(n_exog))


def lost_memory(weights: Floats, window: int) -> float:
    """Return the share of the scale's weight that would fall on errors before the window."""
    own = weights[: len(_TERMS)]
    return float(own @ _DECAYS**window / (_FLOOR + own.sum()))


def _fit_laplace(terms: Floats, sizes: Floats, prior: Floats) -> tuple[Floats, float]:
    """Minimise the penalised Laplace loss by Fisher scoring, one NNLS problem a step."""
    prior = prior * sizes.mean()
    precision = _PRIOR_PRECISION / max(sizes.mean(), _FLOOR) ** 2

    def evaluate(weights: Floats) -> tuple[Floats, float]:
        scale = mix(weights, terms)
        shrinkage = precision * np.sum((weights - prior) ** 2) / 2
        return scale, float(np.sum(np.log(scale) + sizes / scale) + shrinkage)

    weights = prior
    scale, loss = evaluate(weights)
    for _ in range(50):
        scaled = terms / scale
        root = np.linalg.cholesky(scaled @ scaled.T + precision * np.eye(len(prior)))
        moments = scaled @ ((sizes - _FLOOR) / scale) + precision * prior
        step = nnls(root.T, solve_triangular(root, moments, lower=True), maxiter=200)[0] - weights
        for fraction in 0.5 ** np.arange(12):
            trial_scale, trial = evaluate(weights + fraction * step)
            if trial < loss:
                break
        else:
            break
        gain, weights, scale, loss = loss - trial, weights + fraction * step, trial_scale, trial
        if gain < 1e-2:
            break
    return weights, loss
