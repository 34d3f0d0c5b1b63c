"""The PSY test for bubbles and crashes."""

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skforecast_bn._utils import (
    Floats,
    Ints,
    check_choice,
    check_int,
    check_real,
    declare,
    make_rng,
    showing_compilation,
    unfitted_on_failure,
    warn,
)
from skforecast_bn.base import Training, validate_series
from skforecast_bn.data import Clock, check_returns
from skforecast_bn.detection._bsadf import AdfWindows
from skforecast_bn.detection._null_paths import NULLS, simulate_null_bsadf

# Each simulation costs the square of the length, so a longer series needs ``max_window``.
LONGEST_SERIES = 20_000
# Larger values are not log prices, so their differences cannot show a stock split.
_LARGEST_LOG_PRICE = 20
# A shorter series is never taken for returns.
_FEWEST_TO_TELL = 50
# The differences of a level vary far less than it does, and those of returns 1.4 times as much.
# Above this ratio of standard deviations, a series is taken for returns.
_RETURNS_STD_RATIO = 1.1
# Keeps a product that should be a whole number from being rounded down to the one below.
_RANK_TOLERANCE = 1e-9

_DATINGS = ("extended", "threshold", "pointwise")
_EPISODE_COLUMNS = ["start", "end", "peak", "duration", "kind", "statistic"]


class PSYDetector(BaseEstimator):
    r"""Find and date explosive rises and crashes in log prices.

    This is the right-tailed unit-root test of Phillips, Shi and Yu. Each window regresses the
    difference of the series :math:`x` on an intercept, the level and :math:`p` lagged differences:

    .. math::

        \Delta x_s = \mu + \beta x_{s-1} + \sum_{j=1}^{p} \phi_j \Delta x_{s-j} + \varepsilon_s

    :math:`\mathrm{BSADF}_t` is the largest t statistic of :math:`\beta` over the windows that end
    at observation :math:`t`, as in ``bsadf``. The statistic of the whole series is

    .. math::

        G = \max_t \mathrm{BSADF}_t

    Of :math:`B` series that are simulated under the null, let :math:`K` have a statistic of at
    least :math:`G`. The p-value is

    .. math::

        P = \frac{1 + K}{1 + B}

    A critical value at level :math:`\alpha` is the :math:`m`-th largest of its :math:`B` simulated
    values, where

    .. math::

        m = \lfloor \alpha (B + 1) \rfloor

    The threshold has seen the whole series, so episodes are dated in hindsight. A missing value
    raises an error, and a gap in the dates counts as one step.

    Parameters
    ----------
    min_window : int, optional
        Fewest rows in a regression. The default follows the length, as in ``bsadf``.
    lags : int, "aic" or "bic", default=0
        The number :math:`p` of lagged differences, or the criterion by which each window chooses
        it.
    max_lags : int, default=4
        The most lags that a criterion may choose.
    max_window : int, optional
        Most rows in a regression. A series of over 20,000 observations needs it.
    alpha : float, default=0.05
        The probability :math:`\alpha` of a false alarm within ``control_window``.
    null : {"wild", "monte_carlo", "phillips_shi"}, default="wild"
        How series without a break are made. "wild" gives the series' own differences random signs,
        which keeps the test's size when volatility changes. "monte_carlo" draws normal differences.
        "phillips_shi" resamples the residuals of an autoregression of the differences, and
        multiplies each by a standard normal.
    control_window : int, optional
        How many statistics the false-alarm probability covers, counted from the first. The default
        is all of them.
    dating : {"extended", "threshold", "pointwise"}, default="extended"
        What an episode is. With "threshold" it is a run above ``threshold_``. With "pointwise" it
        is a run above ``critical_values_``, which gives many false ones. With "extended" it is a
        run above either, whose peak is above ``threshold_``.
    min_duration : int, optional
        Fewest observations in an episode. The default is the log of the length, rounded down.
    n_simulations : int, default=499
        The number :math:`B` of simulated series, at least :math:`1 / \alpha - 1`.
    n_jobs : int, optional
        Threads for the simulations. The result does not depend on it.
    progress : bool, default=False
        Whether to show the progress of the simulations.
    random_state : int, Generator or None, default=0
        Seeds the simulations.

    Attributes
    ----------
    bsadf_ : Series
        The statistic at each observation, NaN during the warm-up.
    sadf_ : float
        The largest t statistic of the windows that start at the first observation.
    gsadf_ : float
        The statistic :math:`G`: the largest t statistic of all the windows.
    p_value_ : float
        The p-value of ``gsadf_``, over the whole series whatever ``control_window`` is.
    threshold_ : float
        The critical value of the largest BSADF within ``control_window``.
    critical_values_ : Series
        The pointwise critical value at each observation.
    episodes_ : DataFrame
        Each episode's ``start``, ``end`` and ``peak``, its ``duration`` in observations, its
        ``kind`` and its highest ``statistic``. The kind is "rise" if the level at the peak is above
        the mean of the ``min_window_`` levels before the start, and otherwise "crash". The frame is
        empty if nothing was found.
    statistic_ : float
        The latest BSADF, from ``fit`` or ``update``.
    min_window_ : int
        The fewest rows in a regression, as given or by default.
    training_ : Training
        The series' ``step`` and last date ``end``.

    See Also
    --------
    PSYMonitor : Alerts as they come, with thresholds that the past alone has set.

    References
    ----------
    Phillips, Shi and Yu, "Testing for Multiple Bubbles", 2015.

    Phillips and Shi, "Detecting Financial Collapse and Ballooning Sovereign Risk", 2019.

    "市場価格急変予兆の検出について" (On detecting signs of sudden price changes). The null is
    equation (5), and the statistic without lags is (7) to (9). The article prints the alternative
    as :math:`\beta < 0`, but its test, like this one, rejects for large positive values.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> log_prices = bn.simulate_crash(random_state=0)  # A crash on days 201 to 220.
    >>> detector = bn.PSYDetector(n_simulations=99).fit(log_prices)
    >>> round(detector.gsadf_, 2), detector.p_value_
    (6.48, 0.01)
    >>> detector.episodes_[["start", "end", "kind"]]
       start  end   kind
    0    210  250  crash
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
            An unfitted detector.
        """
        paper: dict[str, Any] = {
            "null": "phillips_shi",
            "control_window": 24,
            "dating": "threshold",
            "min_duration": 2,
        }
        parameters = paper | overrides
        return cls(**parameters)

    @unfitted_on_failure
    def fit(self, X: Any, y: Any = None) -> Self:
        """Test a series and date its episodes.

        Parameters
        ----------
        X : Series or array-like of shape (n,) or (n, 1)
            Log prices, or another level.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted detector.
        """
        series = validate_series(self, X, reset=True, y=y).iloc[:, 0]
        levels = series.to_numpy(copy=True)
        self._history = levels
        self._windows = AdfWindows.from_options(
            len(levels),
            min_window=self.min_window,
            max_window=self.max_window,
            lags=self.lags,
            max_lags=self.max_lags,
            limit=LONGEST_SERIES,
        )
        alpha = check_real("alpha", self.alpha, 0, 1)
        # With fewer, no p-value could be as low as alpha.
        fewest_simulations = int(np.ceil(1 / alpha - 1))
        n_simulations = check_int("n_simulations", self.n_simulations, low=fewest_simulations)
        check_choice("null", self.null, NULLS)
        check_choice("dating", self.dating, _DATINGS)
        if self.control_window is not None:
            check_int("control_window", self.control_window)
        if self.min_duration is None:
            min_duration = int(np.log(len(levels)))
        else:
            min_duration = check_int("min_duration", self.min_duration)
        if np.ptp(levels) == 0:
            raise ValueError("The series is constant, so there is nothing to test.")
        check_log_prices(series)
        self.training_ = Training.of(Clock(series.index))

        with showing_compilation(self.progress):
            statistics = self._windows.padded_bsadf(levels)
            self.sadf_ = self._windows.sadf(levels)
        self.min_window_ = self._windows.shortest
        self.bsadf_ = pd.Series(statistics, index=series.index, name="bsadf")
        self.gsadf_ = float(self.bsadf_.max())
        self._compare_with_null(levels, alpha, n_simulations)
        self.episodes_ = self._date_episodes(levels, min_duration)
        self.statistic_ = float(statistics[-1])
        return self

    def _compare_with_null(self, levels: Floats, alpha: float, n_simulations: int) -> None:
        """Simulate the null, and set ``p_value_``, ``threshold_`` and ``critical_values_``."""
        # A critical value is the m-th largest. Exactly above it, the p-value is at most alpha.
        rank_from_top = int(alpha * (n_simulations + 1) + _RANK_TOLERANCE)
        simulated = simulate_null_bsadf(
            levels,
            self._windows,
            self.null,
            n_simulations,
            n_largest=rank_from_top,
            observed_gsadf=self.gsadf_,
            rng=make_rng(self.random_state),
            n_jobs=self.n_jobs,
            progress=self.progress,
        )
        simulated_gsadf = simulated.max(axis=1)
        n_as_extreme = np.count_nonzero(simulated_gsadf >= np.float32(self.gsadf_))
        self.p_value_ = float(1 + n_as_extreme) / (1 + n_simulations)

        sorted_position = n_simulations - rank_from_top
        controlled_maxima = simulated[:, : self.control_window].max(axis=1)
        self.threshold_ = float(np.sort(controlled_maxima)[sorted_position])

        simulated.partition(sorted_position, axis=0)  # In place, since the table can be large.
        padding = np.full(self._windows.warm_up, np.nan)
        pointwise = np.append(padding, simulated[sorted_position])
        self.critical_values_ = pd.Series(pointwise, index=self.bsadf_.index, name="critical_value")

    def _date_episodes(self, levels: Floats, min_duration: int) -> pd.DataFrame:
        """Tabulate the runs of the statistic that count as episodes under ``dating``."""
        statistics = self.bsadf_.to_numpy()
        above_threshold = statistics > self.threshold_
        above_pointwise = statistics > self.critical_values_.to_numpy()
        if self.dating == "threshold":
            in_run = above_threshold
        elif self.dating == "pointwise":
            in_run = above_pointwise
        else:
            in_run = above_threshold | above_pointwise

        episodes = []
        for start, stop in _true_runs(in_run):
            duration = stop - start
            peak = start + statistics[start:stop].argmax()
            if duration < min_duration:
                continue
            if self.dating == "extended" and not above_threshold[peak]:
                continue
            level_before = levels[start - self.min_window_ : start].mean()
            start_label, end_label, peak_label = self.bsadf_.index[[start, stop - 1, peak]]
            episodes.append(
                {
                    "start": start_label,
                    "end": end_label,
                    "peak": peak_label,
                    "duration": duration,
                    "kind": "rise" if levels[peak] > level_before else "crash",
                    "statistic": statistics[peak],
                }
            )
        return pd.DataFrame(episodes, columns=_EPISODE_COLUMNS)

    def decision_function(self, X: Any) -> Floats:
        """Give each observation's BSADF, from the fitted windows and its own past alone.

        Parameters
        ----------
        X : Series or array-like of shape (n,) or (n, 1)
            Log prices, or another level.

        Returns
        -------
        ndarray of shape (n,)
            The statistics, NaN during the warm-up.
        """
        check_is_fitted(self)
        levels = validate_series(self, X, reset=False).to_numpy()[:, 0]
        self._windows.check_cost(len(levels), LONGEST_SERIES)
        return self._windows.padded_bsadf(levels)

    def predict(self, X: Any) -> np.ndarray:
        """Mark the observations whose statistic is above ``threshold_``.

        Parameters
        ----------
        X : Series or array-like of shape (n,) or (n, 1)
            Log prices, or another level.

        Returns
        -------
        ndarray of bool, of shape (n,)
            The marks, False during the warm-up.
        """
        return self.decision_function(X) > self.threshold_

    def update(self, value: float) -> bool:
        """Add an observation to the fitted series, in time linear in its length.

        It sets ``statistic_``. The threshold and the episodes stay as they were fitted.

        Parameters
        ----------
        value : float
            The next level.

        Returns
        -------
        bool
            Whether the new statistic is above ``threshold_``.
        """
        check_is_fitted(self)
        self._history = np.append(self._history, check_real("value", value))
        statistics = self._windows.bsadf(self._history, first=len(self._history) - 1)
        self.statistic_ = float(statistics[0])
        return self.statistic_ > self.threshold_


def check_log_prices(series: pd.Series) -> None:
    """Warn of outliers and stale prices in log prices, and of returns in their place."""
    values = series.to_numpy()
    if _look_like_returns(values):
        warn(
            "The values of X look like returns, not log prices, so no explosive episode can show. "
            "Give the log of the prices."
        )
        return
    can_show_splits = bool(np.abs(values).max() < _LARGEST_LOG_PRICE)
    check_returns(series.diff(), splits=can_show_splits)


def _look_like_returns(values: Floats) -> bool:
    """Whether the values have both signs, and vary less than their differences do."""
    if len(values) < _FEWEST_TO_TELL or not values.min() < 0 < values.max():
        return False
    return bool(np.diff(values).std() > _RETURNS_STD_RATIO * values.std())


def _true_runs(mask: np.ndarray) -> Ints:
    """Return the start and the exclusive stop of each run of True, with shape (n_runs, 2)."""
    changes = np.diff(mask, prepend=False, append=False)
    return np.flatnonzero(changes).reshape(-1, 2)
