"""The PSY test for bubbles and crashes."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skforecast_bn._utils import (
    Floats,
    check_choice,
    check_int,
    check_real,
    declare,
    make_rng,
    warn,
)
from skforecast_bn.base import Training, read_series
from skforecast_bn.data import Clock, check_returns
from skforecast_bn.detection._bsadf import Windows
from skforecast_bn.detection._null_paths import NULLS, null_statistics

LONGEST_SERIES = 20_000
_LARGEST_LOG_PRICE = 20  # Larger values are levels, whose differences show no split.
_FEWEST_TO_TELL = 50


def check_levels(series: pd.Series) -> None:
    """Warn of faults in log prices, and of returns in their place."""
    x = series.to_numpy()
    # A level's changes vary far less than it does. Those of returns vary 1.4 times as much.
    if len(x) >= _FEWEST_TO_TELL and x.min() < 0 < x.max() and np.diff(x).std() > 1.1 * x.std():
        warn(
            "The values of X look like returns, not log prices, so no explosive episode can show. "
            "Give the log of the prices."
        )
    else:
        check_returns(series.diff(), splits=bool(np.abs(x).max() < _LARGEST_LOG_PRICE))


class PSYDetector(BaseEstimator):
    """Find and date explosive rises and crashes in log prices.

    Parameters
    ----------
    min_window, lags, max_lags, max_window
        As in ``bsadf``. A series of over 20,000 observations needs ``max_window``.
    alpha : float, default=0.05
        The chance of a false alarm within ``control_window``.
    null : {"wild", "monte_carlo", "phillips_shi"}, default="wild"
        How series without a break are made: the series' own steps with random signs, which keeps
        the test's size when volatility changes; normal steps; or Phillips and Shi's bootstrap.
    control_window : int, optional
        How many statistics the false-alarm chance covers. The default is all of them.
    dating : {"extended", "threshold", "pointwise"}, default="extended"
        An episode is a run above ``threshold_``, or above the pointwise critical values, which
        gives many false ones. "extended" keeps the pointwise runs that also reach ``threshold_``.
    min_duration : int, optional
        Fewest observations in an episode. The default is the log of the length, rounded down.
    n_simulations : int, default=499
    n_jobs : int, optional
        Threads for the simulations. The result does not depend on it.
    progress : bool, default=False
    random_state : int, Generator or None, default=0

    Attributes
    ----------
    bsadf_ : Series
    sadf_, gsadf_ : float
    p_value_ : float
        Of ``gsadf_``, over the whole series.
    threshold_ : float
    critical_values_ : Series
        The pointwise critical value at each observation.
    episodes_ : DataFrame
        Each one's ``start``, ``end``, ``peak``, ``duration``, ``kind`` ("rise" or "crash") and
        highest ``statistic``. It is empty if nothing was found.
    min_window_ : int
    training_ : Training
        The series' ``step`` and last date ``end``.

    References
    ----------
    Phillips, Shi and Yu, "Testing for Multiple Bubbles", 2015. Phillips and Shi, "Detecting
    Financial Collapse and Ballooning Sovereign Risk", 2019.
    """

    _saved = declare(history="_history", windows="_windows")

    def __init__(
        self,
        min_window: int | None = None,
        lags: int | str = 0,
        *,
        max_lags: int = 4,
        max_window: int | None = None,
        alpha: float = 0.05,
        null: str = "wild",
        control_window: int | None = None,
        dating: str = "extended",
        min_duration: int | None = None,
        n_simulations: int = 499,
        n_jobs: int | None = None,
        progress: bool = False,
        random_state: Any = 0,
    ) -> None:
        self.min_window = min_window
        self.lags = lags
        self.max_lags = max_lags
        self.max_window = max_window
        self.alpha = alpha
        self.null = null
        self.control_window = control_window
        self.dating = dating
        self.min_duration = min_duration
        self.n_simulations = n_simulations
        self.n_jobs = n_jobs
        self.progress = progress
        self.random_state = random_state

    @classmethod
    def published(cls, **overrides: Any) -> Self:
        """Return Phillips and Shi's procedure: their bootstrap over 24 statistics, and runs of two.

        Parameters
        ----------
        **overrides
            Parameters to set otherwise.

        Returns
        -------
        PSYDetector
        """
        paper: dict[str, Any] = {
            "null": "phillips_shi",
            "control_window": 24,
            "dating": "threshold",
            "min_duration": 2,
        }
        return cls(**paper | overrides)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Test a series and date its episodes.

        Parameters
        ----------
        X : Series or array-like of shape (n,) or (n, 1)
            Log prices, or another level.
        y : ignored

        Returns
        -------
        self
        """
        series = read_series(self, X, reset=True, y=y).iloc[:, 0]
        x = self._history = series.to_numpy(copy=True)
        options = self.min_window, self.max_window, self.lags, self.max_lags
        windows = self._windows = Windows.read(len(x), *options, LONGEST_SERIES)
        alpha = check_real("alpha", self.alpha, 0, 1)
        count = check_int("n_simulations", self.n_simulations, low=int(np.ceil(1 / alpha - 1)))
        null = check_choice("null", self.null, NULLS)
        dating = check_choice("dating", self.dating, ("extended", "threshold", "pointwise"))
        span = (
            None
            if self.control_window is None
            else check_int("control_window", self.control_window)
        )
        duration = int(np.log(len(x))) if self.min_duration is None else self.min_duration
        duration = check_int("min_duration", duration)
        if np.ptp(x) == 0:
            raise ValueError("The series is constant, so there is nothing to test.")
        check_levels(series)
        self.training_ = Training.of(Clock(series.index))

        self.min_window_, self.sadf_ = windows.shortest, windows.forward(x)
        self.bsadf_ = pd.Series(windows.padded(x), index=series.index, name="bsadf")
        self.gsadf_ = float(self.bsadf_.max())
        rng = make_rng(self.random_state)
        table = null_statistics(x, windows, null, count, rng, self.n_jobs, self.progress)
        self.p_value_ = float(1 + (table.max(axis=1) >= np.float32(self.gsadf_)).sum()) / (
            1 + count
        )
        # Above this order statistic is exactly where the p-value is at most alpha.
        rank = count - int(alpha * (count + 1) + 1e-9)
        self.threshold_ = float(np.sort(table[:, :span].max(axis=1))[rank])
        table.partition(rank, axis=0)
        pointwise = np.append(np.full(windows.warm_up, np.nan), table[rank])
        self.critical_values_ = pd.Series(pointwise, index=series.index, name="critical_value")
        self.episodes_ = self._date(x, dating, duration)
        self.statistic_ = float(self.bsadf_.iloc[-1])
        return self

    def _date(self, x: Floats, dating: str, duration: int) -> pd.DataFrame:
        values, index = self.bsadf_.to_numpy(), self.bsadf_.index
        strong, weak = values > self.threshold_, values > self.critical_values_.to_numpy()
        above = {"threshold": strong, "pointwise": weak, "extended": strong | weak}[dating]
        rows = []
        for start, stop in np.flatnonzero(np.diff(above, prepend=False, append=False)).reshape(
            -1, 2
        ):
            peak = start + values[start:stop].argmax()
            if stop - start >= duration and (strong[peak] or dating == "pointwise"):
                rose = x[peak] > x[start - self.min_window_ : start].mean()
                dates = index[[start, stop - 1, peak]]
                rows.append([*dates, stop - start, "rise" if rose else "crash", values[peak]])
        return pd.DataFrame(rows, columns=["start", "end", "peak", "duration", "kind", "statistic"])

    def decision_function(self, X: Any) -> Floats:
        """Give each observation's BSADF, from the fitted windows and its own past alone.

        Parameters
        ----------
        X : Series or array-like of shape (n,) or (n, 1)

        Returns
        -------
        ndarray of shape (n,)
            NaN during the warm-up.
        """
        check_is_fitted(self)
        x = read_series(self, X, reset=False).to_numpy()[:, 0]
        self._windows.check_cost(len(x), LONGEST_SERIES)
        return self._windows.padded(x)

    def predict(self, X: Any) -> np.ndarray:
        """Mark the observations whose statistic is above ``threshold_``.

        Parameters
        ----------
        X : Series or array-like of shape (n,) or (n, 1)

        Returns
        -------
        ndarray of bool, of shape (n,)
        """
        return self.decision_function(X) > self.threshold_

    def update(self, value: float) -> bool:
        """Add an observation to the fitted series, in time linear in its length.

        It sets ``statistic_``. The threshold and the episodes stay as they were fitted.

        Parameters
        ----------
        value : float

        Returns
        -------
        bool
            Whether the new statistic is above ``threshold_``.
        """
        check_is_fitted(self)
        x = self._history = np.append(self._history, check_real("value", value))
        self.statistic_ = float(self._windows.statistics(x, first=len(x) - 1)[0])
        return self.statistic_ > self.threshold_
