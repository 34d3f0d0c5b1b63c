"""What the forecasters share to simulate paths of several steps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from skforecast_bn._utils import Floats

# Added to a sum of squares, so that a constant column gets a slope of 0 and not NaN.
_TINY = 1e-300
# A tap below this share of the largest weight is rounding error.
_TAP_TOLERANCE = 1e-14
# With more taps than this, one matrix product is faster than a loop over them.
_MAX_LOOPED_TAPS = 8


@dataclass(frozen=True)
class SimulationStart:
    """All that a simulation starts from.

    Attributes
    ----------
    window : ndarray of shape (1, window)
        The last returns, cleaned, the most recent first.
    exog_history : ndarray of shape (n_recent, n_exog)
        The recent values of the exogenous columns. The last row is that of the first step.
    factor_columns : ndarray of shape (steps, n_factor_columns)
        The factor columns of each step.
    steps : int
        The number of steps to simulate.
    n_paths : int
        The number of paths.
    rng : Generator
        The source of all draws.
    """

    window: Floats
    exog_history: Floats
    factor_columns: Floats
    steps: int
    n_paths: int
    rng: np.random.Generator


def midpoints(n: int) -> Floats:
    """Return the midpoints of n equal strata of (0, 1).

    Shuffled anew at each step, they serve as a stratified sample of uniform draws.
    """
    return (np.arange(n) + 0.5) / n


def exog_paths(history: Floats, n_paths: int, rng: np.random.Generator) -> Iterator[Floats]:
    """Yield each step's exogenous values, of shape (n_paths, n_exog), without end.

    The first step's values are known: they are the last row of ``history``. After that each column
    follows an AR(1) that is fitted to ``history``:

        x_t = mean + slope * (x_{t-1} - mean) + shock_t

    The shocks are whole rows of its residuals, drawn with replacement, so the columns keep their
    correlation.
    """
    mean = history.mean(axis=0)
    previous = history[:-1] - mean
    following = history[1:] - mean
    slope = (previous * following).sum(axis=0) / ((previous**2).sum(axis=0) + _TINY)
    slope = np.clip(slope, -1, 1)
    residuals = following - slope * previous

    current = np.repeat(history[-1:], n_paths, axis=0)
    while True:
        yield current
        if residuals.size:
            current = mean + slope * (current - mean) + rng.choice(residuals, n_paths)


class RunningSum:
    """A weighted sum over each path's window, updated as simulated values enter the window.

    ``value`` is ``sum_k weights[k] * x[t - k]``, where x[t] is the latest value. It has two parts:

    - The part of the observed values is the same on all paths, so it is one number for each step.
    - The part y of the simulated values is computed by the recursion

          y[t] = sum_k taps[k] * x[t - k] + sum_j feedback[j] * y[t - 1 - j]

      where the taps are the weights convolved with (1, -feedback). This holds for any feedback.
      If the weights decay by that recursion, as exponential weights do, all taps are zero but
      those at the two ends of the window, and a step costs little.

    Parameters
    ----------
    weights : ndarray of shape (width,)
        The weight of each lag, the most recent first.
    window : ndarray of shape (n_lags,)
        At least ``width`` observed values, the most recent first.
    steps : int
        The most values that will be pushed.
    feedback : sequence of float, default=()
        The coefficients of the recursion by which the weights decay.

    Attributes
    ----------
    value : ndarray of shape (n_paths,)
        The current sum. Before the first push it has shape (1,).
    """

    def __init__(
        self, weights: Floats, window: Floats, steps: int, feedback: Sequence[float] | Floats = ()
    ) -> None:
        self._feedback = np.asarray(feedback, dtype=float)
        padded_weights = np.append(weights, np.zeros(steps))
        if len(weights):
            self._observed_part = np.correlate(padded_weights, window[: len(weights)], "valid")
        else:
            self._observed_part = np.zeros(steps + 1)

        self._taps = np.convolve(padded_weights, np.append(1, -self._feedback))[:steps]
        rounding_error = _TAP_TOLERANCE * np.abs(weights).max(initial=0)
        self._nonzero_taps = np.flatnonzero(np.abs(self._taps) > rounding_error)
        self._n_values_needed = int(self._nonzero_taps.max(initial=-1)) + 1

        # All three hold the most recent entry first.
        self._recent_sums: list[Floats] = []
        self._recent_values: list[Floats] = []
        self._value_table: Floats | None = None
        self._n_pushed = 0
        self.value: Floats = self._observed_part[:1]

    def push(self, values: Floats) -> None:
        """Move on by one step, with one new value a path. They must not be changed afterwards."""
        self._n_pushed += 1
        if len(self._nonzero_taps) > _MAX_LOOPED_TAPS:
            simulated_part = self._apply_taps_by_product(values)
        else:
            simulated_part = self._apply_taps_by_loop(values)
        for coefficient, earlier_sum in zip(self._feedback, self._recent_sums, strict=False):
            simulated_part += coefficient * earlier_sum
        self._recent_sums = [simulated_part, *self._recent_sums][: len(self._feedback)]
        self.value = simulated_part + self._observed_part[self._n_pushed]

    def _apply_taps_by_product(self, values: Floats) -> Floats:
        """Return sum_k taps[k] * x[t - k], from a table that fills from its last row upward."""
        if self._value_table is None:
            self._value_table = np.empty((len(self._taps), len(values)))
        recent = self._value_table[-self._n_pushed :][: self._n_values_needed]
        recent[0] = values
        return self._taps[: len(recent)] @ recent

    def _apply_taps_by_loop(self, values: Floats) -> Floats:
        """Return sum_k taps[k] * x[t - k], skipping the taps that are zero."""
        self._recent_values = [values, *self._recent_values][: self._n_values_needed]
        total = self._taps[0] * values
        for lag in self._nonzero_taps:
            if 0 < lag < len(self._recent_values):
                total += self._taps[lag] * self._recent_values[lag]
        return total
