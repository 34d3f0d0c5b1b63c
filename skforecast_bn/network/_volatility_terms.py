"""The terms whose weighted sum is the conditional volatility.

Each term measures the recent errors of a constant forecast, in units of their training mean:

    e_k = (lag_k - median return) / mean absolute error

Each kind of term is a small class, and ``TERMS`` lists the terms. A term names the exponentially
weighted sums of errors that it needs, and computes its value from them. ``VolatilityTerms``
computes every sum once, whichever terms share it.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from skforecast_bn._utils import Floats, declare, stored
from skforecast_bn.base import RunningSum
from skforecast_bn.features import LONG_DECAY, LONGEST_WINDOW

# Windows are taken this many at a time, so that temporaries stay in the processor's cache.
_BLOCK_ROWS = 256

ErrorForm = Literal["signed", "absolute", "squared"]


class ErrorSum(NamedTuple):
    """An exponentially weighted sum over a window, of e_k, |e_k| or e_k².

    Lag k has a weight in proportion to decay^(k - 1). The weights add up to 1, which makes the sum
    an average. With ``unit_norm`` their squares do, which gives a sum of independent errors the
    variance of one error.
    """

    form: ErrorForm
    decay: float
    unit_norm: bool = False


@dataclass(frozen=True)
class Term(ABC):
    """One term of the conditional volatility.

    Attributes
    ----------
    decay : float
        The share of an error's weight that is left one step later.
    prior_weight : float
        The weight of the term before any data are seen.
    steady_weight : float
        Its fixed weight for a series that is priced only weekly or monthly, whose last few moves
        say little about the next day's.
    """

    decay: float
    prior_weight: float
    steady_weight: float = 0.0

    @property
    @abstractmethod
    def name(self) -> str:
        """The key of the term in ``scale_weights_``."""

    @abstractmethod
    def needs(self) -> tuple[ErrorSum, ...]:
        """Return the sums of errors that the term is computed from."""

    @abstractmethod
    def value(self, sums: Sequence[Floats]) -> Floats | float:
        """Return the term in each row, given the sums of ``needs``, in that order."""


class Constant(Term):
    """The constant 1."""

    @property
    def name(self) -> str:
        return "constant"

    def needs(self) -> tuple[ErrorSum, ...]:
        return ()

    def value(self, sums: Sequence[Floats]) -> float:
        return 1.0


class Absolute(Term):
    """The average of |e|."""

    @property
    def name(self) -> str:
        return f"absolute_{self.decay}"

    def needs(self) -> tuple[ErrorSum, ...]:
        return (ErrorSum("absolute", self.decay),)

    def value(self, sums: Sequence[Floats]) -> Floats:
        (mean_absolute_error,) = sums
        return mean_absolute_error


class Downside(Term):
    """The average of 2 max(-e, 0), which equals |e| - e."""

    @property
    def name(self) -> str:
        return f"downside_{self.decay}"

    def needs(self) -> tuple[ErrorSum, ...]:
        return ErrorSum("absolute", self.decay), ErrorSum("signed", self.decay)

    def value(self, sums: Sequence[Floats]) -> Floats:
        mean_absolute_error, mean_error = sums
        return mean_absolute_error - mean_error


class Fall(Term):
    """Twice the net fall: 2 max(-s, 0), where s is the sum of e under weights of unit norm."""

    @property
    def name(self) -> str:
        return f"fall_{self.decay}"

    def needs(self) -> tuple[ErrorSum, ...]:
        return (ErrorSum("signed", self.decay, unit_norm=True),)

    def value(self, sums: Sequence[Floats]) -> Floats:
        (net_move,) = sums
        return np.maximum(-2 * net_move, 0)


class RootMeanSquare(Term):
    """The root of the average of e², times √(2/π): the mean of |e| if e were normal."""

    @property
    def name(self) -> str:
        return f"root_mean_square_{self.decay}"

    def needs(self) -> tuple[ErrorSum, ...]:
        return (ErrorSum("squared", self.decay),)

    def value(self, sums: Sequence[Floats]) -> Floats:
        (mean_square,) = sums
        # A recursion can leave a mean square of zero a rounding error below it.
        return np.sqrt(2 / np.pi * np.abs(mean_square))


# docs/accuracy.md names the data that set these values. A saved model holds its weights in this
# order, so a change to the list needs a migration of the saved format.
TERMS: tuple[Term, ...] = (
    Constant(decay=0.0, prior_weight=0.20, steady_weight=0.45),
    Absolute(decay=0.80, prior_weight=0.05),
    Absolute(decay=0.94, prior_weight=0.22, steady_weight=0.28),
    Absolute(decay=LONG_DECAY, prior_weight=0.21, steady_weight=0.25),
    Downside(decay=0.80, prior_weight=0.09),
    Downside(decay=0.94, prior_weight=0.02),
    Fall(decay=0.93, prior_weight=0.06),
    RootMeanSquare(decay=0.92, prior_weight=0.15),
)
TERM_NAMES = [term.name for term in TERMS]
TERM_DECAYS = np.array([term.decay for term in TERMS])
PRIOR_WEIGHTS = np.array([term.prior_weight for term in TERMS])
STEADY_WEIGHTS = np.array([term.steady_weight for term in TERMS])


def _distinct_sums(form: ErrorForm) -> list[ErrorSum]:
    """Return the sums of one form of the errors that the terms need, each once."""
    sums = []
    for term in TERMS:
        for error_sum in term.needs():
            if error_sum.form == form and error_sum not in sums:
                sums.append(error_sum)
    return sums


_SIGNED_SUMS = _distinct_sums("signed")
_ABSOLUTE_SUMS = _distinct_sums("absolute")
_SQUARED_SUMS = _distinct_sums("squared")
_ALL_SUMS = _SIGNED_SUMS + _ABSOLUTE_SUMS + _SQUARED_SUMS
_SUMS_OF_TERM = [term.needs() for term in TERMS]


@stored("scale terms")
@dataclass(frozen=True)
class VolatilityTerms:
    """The units of the terms, and the ways to compute them.

    The terms of n rows form an array of shape (n_terms + n_exog, n): those of ``TERMS``, and then
    one for each exogenous column x, which is min(|x|, its largest |x|) / its mean |x|.

    Attributes
    ----------
    median : float
        The median training return.
    mean_absolute_error : float
        The mean distance of the training returns from their median.
    exog_units : ndarray of shape (2, n_exog)
        The mean and the largest absolute value of each exogenous column in training.
    """

    median: float
    mean_absolute_error: float
    exog_units: Floats

    _saved = declare(centre="median", unit="mean_absolute_error")

    @classmethod
    def fit(cls, y: Floats, exog: Floats) -> "VolatilityTerms":
        """Take the units from training data."""
        median = float(np.median(y))
        mean_absolute_error = float(np.abs(y - median).mean())
        magnitudes = np.abs(exog)
        exog_means = np.where(magnitudes.any(axis=0), magnitudes.mean(axis=0), 1)
        exog_maxima = magnitudes.max(axis=0)
        return cls(median, mean_absolute_error, np.array([exog_means, exog_maxima]))

    def __call__(self, lags: Floats, exog: Floats) -> Floats:
        """Return the terms of any windows, of shape (n_rows, window), by matrix products."""
        n_rows, window = lags.shape
        signed_kernels = self._kernels(_SIGNED_SUMS, window)
        absolute_kernels = self._kernels(_ABSOLUTE_SUMS, window)
        squared_kernels = self._kernels(_SQUARED_SUMS, window)
        signed = np.empty((len(_SIGNED_SUMS), n_rows))
        absolute = np.empty((len(_ABSOLUTE_SUMS), n_rows))
        squared = np.empty((len(_SQUARED_SUMS), n_rows))

        for start in range(0, n_rows, _BLOCK_ROWS):
            block = slice(start, start + _BLOCK_ROWS)
            errors = lags[block, :LONGEST_WINDOW] - self.median
            signed[:, block] = signed_kernels @ errors.T
            np.abs(errors, out=errors)
            absolute[:, block] = absolute_kernels @ errors.T
            np.square(errors, out=errors)
            squared[:, block] = squared_kernels @ errors.T

        sums = dict(zip(_ALL_SUMS, [*signed, *absolute, *squared], strict=True))
        return self.from_sums(sums, exog)

    def along_series(self, returns: Floats, window: int, exog: Floats | None = None) -> Floats:
        """Return the terms of every window of one series, oldest first, by a faster recursion.

        ``window`` must not exceed ``LONGEST_WINDOW``. With S_t = decay * S_{t-1} + w x_t the sum
        over the whole past, the sum over a window is S_t - decay^window * S_{t-window}.
        """
        from scipy.signal import lfilter

        errors = self.errors(returns)
        sums = {}
        for error_sum in _ALL_SUMS:
            decay = error_sum.decay
            first_weight = self.kernel(error_sum, window)[0]
            inputs = np.append(0, errors[error_sum.form])
            whole_past = lfilter([first_weight], [1, -decay], inputs)
            sums[error_sum] = whole_past[window:] - decay**window * whole_past[:-window]
        if exog is None:
            exog = np.empty((len(returns) - window + 1, 0))
        return self.from_sums(sums, exog)

    def from_sums(self, sums: Mapping[ErrorSum, Floats], exog: Floats) -> Floats:
        """Return the terms, given each sum and the exogenous columns, of shape (n_rows, n_exog)."""
        n_rows, n_exog = exog.shape
        values = np.empty((len(TERMS) + n_exog, n_rows))
        for row, term in enumerate(TERMS):
            needed_sums = [sums[error_sum] for error_sum in _SUMS_OF_TERM[row]]
            values[row] = term.value(needed_sums)
        exog_means, exog_maxima = self.exog_units
        values[len(TERMS) :] = (np.minimum(np.abs(exog), exog_maxima) / exog_means).T
        return values

    def errors(self, returns: Floats) -> dict[ErrorForm, Floats]:
        """Return each form of the errors, in the unit of the returns."""
        errors = returns - self.median
        return {"signed": errors, "absolute": np.abs(errors), "squared": errors**2}

    def kernel(self, error_sum: ErrorSum, window: int) -> Floats:
        """Return a sum's weight on each lag, for errors that are in the unit of the returns."""
        kernel = _lag_weights(error_sum, window) / self.mean_absolute_error
        if error_sum.form == "squared":
            kernel /= self.mean_absolute_error
        return kernel

    def _kernels(self, error_sums: list[ErrorSum], window: int) -> Floats:
        """Return the kernels of several sums, one in each row."""
        return np.array([self.kernel(error_sum, window) for error_sum in error_sums])


@lru_cache(maxsize=128)
def _lag_weights(error_sum: ErrorSum, window: int) -> Floats:
    """Return a sum's normalised weights, the most recent lag first."""
    weights = error_sum.decay ** np.arange(min(window, LONGEST_WINDOW))
    if error_sum.unit_norm:
        return weights / np.linalg.norm(weights)
    return weights / weights.sum()


class RunningTerms:
    """The terms along simulated paths, which all start from one window, the most recent first."""

    def __init__(self, terms: VolatilityTerms, window: Floats, steps: int) -> None:
        self._terms = terms
        self._sums = {}
        errors = terms.errors(window)
        for error_sum in _ALL_SUMS:
            kernel = terms.kernel(error_sum, len(window))
            self._sums[error_sum] = RunningSum(
                kernel, errors[error_sum.form], steps, feedback=[error_sum.decay]
            )

    def values(self, exog: Floats) -> Floats:
        """Return the terms of each path, given its exogenous values, of shape (n_paths, n_exog)."""
        sums = {error_sum: running.value for error_sum, running in self._sums.items()}
        return self._terms.from_sums(sums, exog)

    def push(self, returns: Floats) -> None:
        """Move on by one step, with one return a path."""
        errors = self._terms.errors(returns)
        for error_sum, running in self._sums.items():
            running.push(errors[error_sum.form])
