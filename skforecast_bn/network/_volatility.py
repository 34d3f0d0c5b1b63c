"""The size of the next forecast error, from the errors inside a row."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from skforecast_bn._utils import Floats, stored
from skforecast_bn.base import Rows, RunningSum
from skforecast_bn.features import LONG_DECAY, LONGEST_WINDOW
from skforecast_bn.network._nodes import Nodes
from skforecast_bn.network._options import Options

# Each term is (name, decay per step, weight before any data is seen). The errors are those of a
# constant forecast. docs/accuracy.md names the data that set these values.
_TERMS = (
    ("constant", 0.0, 0.20),
    ("absolute", 0.80, 0.05),
    ("absolute", 0.94, 0.22),
    ("absolute", LONG_DECAY, 0.21),
    ("downside", 0.80, 0.09),
    ("downside", 0.94, 0.02),
    ("fall", 0.93, 0.06),
    ("root_mean_square", 0.92, 0.15),
)
_NAMES = [f"{name}_{decay}" if decay else name for name, decay, _ in _TERMS]
_DECAYS = np.array([decay for _, decay, _ in _TERMS])
PRIOR_WEIGHTS = np.array([weight for _, _, weight in _TERMS])
# For monthly or weekly prices, whose last few moves say little about the next day's.
_STEADY = {"constant": 0.45, "absolute_0.94": 0.28, f"absolute_{LONG_DECAY}": 0.25}
STEADY_WEIGHTS = np.array([_STEADY.get(name, 0.0) for name in _NAMES])
_PRIOR_PRECISION = 50.0
_FLOOR = 0.02  # Of the usual error, so that a flat stretch cannot make the scale zero.
_BLOCK = 256  # Rows at a time, so that temporaries stay in the processor's cache.


@stored("scale terms")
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
        kernels = self._kernels(lags.shape[1])
        sums = np.empty((len(kernels), len(lags)))
        for start in range(0, len(lags), _BLOCK):
            block = slice(start, start + _BLOCK)
            errors = lags[block, :LONGEST_WINDOW] - self.centre
            sums[3:6, block] = kernels[3:6] @ errors.T
            sums[:3, block] = kernels[:3] @ np.abs(errors, out=errors).T
            sums[6, block] = np.square(errors, out=errors) @ kernels[6]
        return self.combine(sums, exog)

    def along(self, returns: Floats, window: int, exog: Floats | None = None) -> Floats:
        """Return the terms of every window of one series, by recursion in place of products."""
        from scipy.signal import lfilter

        sums, firsts = [], self._kernels(window)[:, 0]
        for values, decay, first in zip(self.inputs(returns), _DECAYS[1:], firsts, strict=True):
            whole = lfilter([first], [1, -decay], np.append(0, values))
            sums.append(whole[window:] - decay**window * whole[:-window])
        return self.combine(sums, np.empty((len(sums[0]), 0)) if exog is None else exog)

    def _kernels(self, window: int) -> Floats:
        """Return the weights of three absolute averages, three signed ones, and one of squares."""
        kernels = _DECAYS[1:, None] ** np.arange(min(window, LONGEST_WINDOW))
        kernels /= kernels.sum(axis=1, keepdims=True) * self.unit
        kernels[5] *= 2 / (self.unit * np.linalg.norm(kernels[5]))
        kernels[6] *= 2 / (np.pi * self.unit)
        return kernels

    def combine(self, sums: Sequence[Floats] | Floats, exog: Floats) -> Floats:
        """Turn the seven averages into terms."""
        terms = np.empty((len(_TERMS) + exog.shape[1], len(exog)))
        terms[0], terms[1], terms[2], terms[3] = 1, sums[0], sums[1], sums[2]
        terms[4], terms[5] = sums[0] - sums[3], sums[1] - sums[4]  # |e| - e is twice the downside.
        terms[6], terms[7] = np.maximum(-sums[5], 0), np.sqrt(np.abs(sums[6]))
        terms[8:] = (np.minimum(np.abs(exog), self.exog_units[1]) / self.exog_units[0]).T
        return terms

    def inputs(self, returns: Floats) -> list[Floats]:
        """Return what each of the seven averages is taken over."""
        errors = returns - self.centre
        return [*[np.abs(errors)] * 3, *[errors] * 3, errors**2]

    def running(self, window: Floats, steps: int) -> list[RunningSum]:
        """Start the seven averages at the end of a window, to be carried along paths."""
        parts = zip(self._kernels(len(window)), self.inputs(window), _DECAYS[1:], strict=True)
        return [RunningSum(kernel, values, steps, [decay]) for kernel, values, decay in parts]


@stored("scale")
@dataclass(frozen=True)
class Scale:
    """The centres of the nodes, and the weights of the terms. Without terms, the scale is 1.

    ``usual`` is the median of ``mix`` in training.
    """

    terms: Terms | None
    weights: Floats
    centre: float
    exog_centres: dict[str, float]
    usual: float = 1.0

    @classmethod
    def unweighted(cls, rows: Rows, exog_names: list[str], options: Options) -> "Scale":
        """Take the units from training rows."""
        terms = Terms.fit(rows.y, rows.exog) if options.scale and np.ptp(rows.y) else None
        centres = (np.median(rows.exog, axis=0) * options.linear).tolist()
        return cls(terms, np.empty(0), 0.0, dict(zip(exog_names, centres, strict=True)))

    def measure(self, lags: Floats, exog: Floats, consecutive: bool = False) -> Floats:
        """Return the terms of some rows, more quickly if each continues the one before."""
        if self.terms is not None and consecutive:
            window = min(lags.shape[1], LONGEST_WINDOW)
            return self.terms.along(np.append(lags[0, :window][::-1], lags[1:, 0]), window, exog)
        return np.empty((0, len(lags))) if self.terms is None else self.terms(lags, exog)

    def mix(self, terms: Floats) -> Floats:
        """Return each row's scale in usual errors, or 1 if there are no terms."""
        return _FLOOR + self.weights @ terms if self.terms else np.ones(terms.shape[1])

    def nodes(self, lags: Floats, exog: Floats, terms: Floats, factor: Floats | None) -> Nodes:
        """Centre and scale some rows, given their terms and any factor on their size."""
        scale = self.mix(terms) * (self.terms.unit if self.terms else 1)
        scale = scale if factor is None else scale * factor
        centres = self.exog_centres.items()
        named = {name: column - at for (name, at), column in zip(centres, exog.T, strict=True)}
        return Nodes(lags, named, self.centre, scale)

    def named_weights(self) -> dict[str, float]:
        """Return each term's weight under its name."""
        return dict(zip([*_NAMES, *self.exog_centres], self.weights.tolist(), strict=False))

    def lost_memory(self, window: int) -> float:
        """Return the share of the weight that would fall on errors before the window."""
        own = self.weights[: len(_TERMS)]
        return float(own @ _DECAYS**window / (_FLOOR + own.sum())) if self.terms else 0.0


def fit_scale(scale: Scale, terms: Floats, y: Floats, errors: Floats | None, cost: float) -> Scale:
    """Fit the weights to ``errors``, by default a constant's. Exogenous terms must pass BIC."""
    if scale.terms is None:
        return scale
    sizes = np.abs(y - scale.terms.centre if errors is None else errors) / scale.terms.unit
    n_own, none = len(_TERMS), np.zeros(len(scale.exog_centres))
    own, loss = _fit_laplace(terms[:n_own], sizes, PRIOR_WEIGHTS)
    weights = np.append(own, none)
    if len(none):
        full, full_loss = _fit_laplace(terms, sizes, np.append(PRIOR_WEIGHTS, none))
        if loss - full_loss > np.count_nonzero(full[n_own:]) * (np.log(len(sizes)) / 2 + cost):
            weights = full
    # About this centre the scaled returns average zero, so the scale cannot move the mean.
    mixed = _FLOOR + weights @ terms
    centre = float(np.average(y, weights=1 / mixed))
    return replace(scale, weights=weights, centre=centre, usual=float(np.median(mixed)))


def _fit_laplace(terms: Floats, sizes: Floats, prior: Floats) -> tuple[Floats, float]:
    """Minimise the penalised Laplace loss by Fisher scoring, one NNLS problem a step."""
    prior = prior * sizes.mean()
    precision = _PRIOR_PRECISION / max(sizes.mean(), _FLOOR) ** 2

    def evaluate(weights: Floats) -> tuple[Floats, float]:
        scale = _FLOOR + weights @ terms
        shrinkage = precision * np.sum((weights - prior) ** 2) / 2
        return scale, float(np.sum(np.log(scale) + sizes / scale) + shrinkage)

    weights = prior
    scale, loss = evaluate(weights)
    for _ in range(50):
        scaled = terms / scale
        root = np.linalg.cholesky(scaled @ scaled.T + precision * np.eye(len(prior)))
        moments = scaled @ ((sizes - _FLOOR) / scale) + precision * prior
        step = nnls(root.T, np.linalg.solve(root, moments), maxiter=200)[0] - weights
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
