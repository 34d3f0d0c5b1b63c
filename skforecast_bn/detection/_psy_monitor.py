"""PSY alerts, dated as they would have been seen on the day."""

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from skforecast_bn._utils import Floats, Ints, check_int, declare
from skforecast_bn.detection._bsadf import MOST_LAGS, AdfWindows
from skforecast_bn.detection._market_null import find_threshold, simulate_null_returns
from skforecast_bn.detection._monitor import FEWEST_RETURNS, Monitor
from skforecast_bn.detection._psy import LONGEST_SERIES, check_log_prices

# Steps within which the statistic's return above the threshold is the same alert.
_MERGE_STEPS = 20
# The highest ``max_window``. The cost of each step, real or simulated, grows with the window.
_LONGEST_WINDOW = 5000
# Regressions with lags cost far more, so their simulation is only as long as this run length needs.
# A longer run length then gets a rougher threshold.
_LONGEST_SIMULATED_ARL_WITH_LAGS = 1000
# The search for the threshold on the statistic comes down from here.
_HIGHEST_THRESHOLD = 50
# Simulated statistics below this are computed only if the search comes down so far. It is just
# under a step of the search, 50 / 1.5**8. The default run length has a threshold of about 4.
_SCREENING_FLOOR = 1.9


class PSYMonitor(Monitor):
    r"""Watch log prices for explosive rises and crashes, as they come.

    At each step :math:`t`, the monitor computes the statistic of ``bsadf`` from the values up to
    that step, and divides it by the threshold :math:`c_t` that is then in force:

    .. math::

        s_t = \frac{\mathrm{BSADF}_t}{c_t}

    An alert is a run of steps whose score :math:`s_t` is above 1. It is a rise if the value is
    above the mean of the ``min_window`` values before it, and otherwise a crash. A run that follows
    one of the same direction within 20 steps belongs to the same alert.

    The threshold comes from simulating a GJR-GARCH with t errors that was fitted to the past
    differences. It is first set after ``reference`` steps. It is renewed whenever the history has
    doubled, and from 1,500 steps on whenever it has grown by half.

    ``fit``, ``partial_fit`` and ``update`` take log prices, or another level. A missing value
    raises an error, and a gap in the dates counts as one step.

    Parameters
    ----------
    arl : float, default=5000
        Average number of steps between false alerts. An alert is false if volatility clustering
        alone brought it.
    min_window : int, default=20
        Fewest rows in a regression.
    max_window : int, default=750
        Most rows in a regression, at most 5,000.
    lags : int, "aic" or "bic", default=0
        The number of lagged differences, or the criterion by which each window chooses it.
    max_lags : int, default=4
        The most lags that a criterion may choose.
    reference : int, default=120
        Number of steps at the start that are only learned from, and have no score. At least 20.
    random_state : int, Generator or None, default=0
        Seeds the simulations that set the threshold.

    Attributes
    ----------
    alerts_ : DataFrame
        One row for each alert: its ``start`` and ``end``, its ``direction`` ("rise" or "crash"),
        its highest score as ``strength``, and the ``statistic`` at that step.
    scores_ : Series
        The score at each step. It is NaN until there is a threshold.
    state_ : {"rise", "crash", "quiet"}
        The direction of the latest alert, if its score was above 1 in the last 20 steps.
    threshold_ : float
        The current threshold on the statistic. It is infinite at first.
    training_ : Training
        The ``step`` and last date ``end`` of the series given to ``fit``.

    See Also
    --------
    PSYDetector : The test of a whole series, with episodes dated in hindsight.

    References
    ----------
    Phillips and Shi, "Detecting Financial Collapse and Ballooning Sovereign Risk", 2019.

    "市場価格急変予兆の検出について" (On detecting signs of sudden price changes), equation (9).

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> log_prices = bn.simulate_crash(random_state=0)  # A crash on days 201 to 220.
    >>> monitor = bn.PSYMonitor(arl=1000, max_window=100).fit(log_prices.loc[:200])
    >>> monitor.state_
    'quiet'
    >>> monitor = monitor.partial_fit(log_prices.loc[201:220])
    >>> monitor.state_
    'crash'
    """

    _saved = declare(windows="_windows")

    def __init__(
        self,
        arl: float = 5000,
        *,
        min_window: int = 20,
        max_window: int = 750,
        lags: int | str = 0,
        max_lags: int = 4,
        reference: int = 120,
        random_state: Any = 0,
    ) -> None:
        self.arl = arl
        self.min_window = min_window
        self.max_window = max_window
        self.lags = lags
        self.max_lags = max_lags
        self.reference = reference
        self.random_state = random_state

    def _prepare(self, series: pd.Series) -> None:
        max_window = check_int("max_window", self.max_window, high=_LONGEST_WINDOW)
        min_window = check_int("min_window", self.min_window)
        # A stream has no length, so the options are validated for one that any window fits into.
        ample_length = 2 * (max_window + MOST_LAGS + 1)
        self._windows = AdfWindows.from_options(
            ample_length,
            min_window=min_window,
            max_window=max_window,
            lags=self.lags,
            max_lags=self.max_lags,
            limit=LONGEST_SERIES,
        )
        check_log_prices(series)

    def _reset_charts(self) -> None:
        self.threshold_ = np.inf

    def _to_returns(self, values: Floats) -> Floats:
        return np.diff(values)

    def _statistics_and_directions(self, levels: Floats, start: int) -> tuple[Floats, np.ndarray]:
        """Return BSADF from ``start`` on, and whether each level is above the recent mean.

        Both have shape (len(levels) - start,). During the warm-up they are NaN and False.
        """
        windows = self._windows
        statistics = np.full(len(levels) - start, np.nan)
        is_rise = np.zeros(len(statistics), dtype=bool)

        # No window reaches further back than this.
        first_needed = max(start - windows.longest - windows.lags - 1, 0)
        levels = levels[first_needed:]
        after_warm_up = windows.bsadf(levels, first=start - first_needed)
        n_statistics = len(after_warm_up)
        if n_statistics > 0:
            preceding = sliding_window_view(levels[:-1], windows.shortest)[-n_statistics:]
            statistics[-n_statistics:] = after_warm_up
            is_rise[-n_statistics:] = levels[-n_statistics:] > preceding.mean(axis=1)
        return statistics, is_rise

    def _calibrate(self, past: Floats, rng: np.random.Generator) -> None:
        returns = np.diff(past)
        if np.count_nonzero(returns) < FEWEST_RETURNS:
            return
        simulated_arl = self.arl
        if self._windows.lags:
            simulated_arl = min(self.arl, _LONGEST_SIMULATED_ARL_WITH_LAGS)
        warm_up = self._windows.longest
        paths = simulate_null_returns(returns, simulated_arl, rng, warm_up).cumsum(axis=1)

        steps_above = cache(partial(_steps_above, paths, self._windows))

        def count_alerts(threshold: float) -> int:
            # With lags a floor saves nothing, so one pass at zero serves every threshold.
            is_screened = threshold >= _SCREENING_FLOOR and not self._windows.lags
            steps, statistics, is_rise = steps_above(_SCREENING_FLOOR if is_screened else 0.0)
            is_above = statistics > threshold
            return _count_alerts(steps[is_above], is_rise[is_above])

        n_false_alerts = paths[:, warm_up:].size / self.arl
        self.threshold_ = find_threshold(count_alerts, n_false_alerts, _HIGHEST_THRESHOLD)

    def _watch(self, start: int, stop: int) -> Floats:
        if self.threshold_ == np.inf:
            return np.full(stop - start, np.nan)
        statistics, is_rise = self._statistics_and_directions(self._values[:stop], start)
        scores = statistics / self.threshold_
        for t in np.flatnonzero(scores > 1).tolist():
            row = start + t
            direction = "rise" if is_rise[t] else "crash"
            if not self._continues_alert(row, direction):
                self._events.append({"start": row, "direction": direction, "strength": 0.0})
            alert = self._events[-1]
            alert["end"] = row
            if scores[t] > alert["strength"]:
                alert["statistic"] = float(statistics[t])
                alert["strength"] = float(scores[t])
        return scores

    def _continues_alert(self, row: int, direction: str) -> bool:
        """Whether a score above 1 on this row belongs to the latest alert."""
        if not self._events:
            return False
        latest = self._events[-1]
        return row - latest["end"] <= _MERGE_STEPS and latest["direction"] == direction

    def _publish_events(self) -> None:
        self.alerts_ = self._event_table(
            columns=["start", "end", "direction", "strength", "statistic"],
            date_columns=["start", "end"],
        )
        self.state_ = "quiet"
        if self._events:
            latest = self._events[-1]
            if len(self._values) - latest["end"] <= _MERGE_STEPS:
                self.state_ = latest["direction"]

    def _event_onsets(self) -> set[tuple[int, str]]:
        return {(event["start"], event["direction"]) for event in self._events}


def _steps_above(
    paths: Floats, windows: AdfWindows, floor: float
) -> tuple[Ints, Floats, np.ndarray]:
    """Return the steps whose statistic is above a floor, those statistics, and which are rises.

    The first ``windows.longest`` levels of each path only fill its windows. The other steps are
    numbered through all the paths, one after the other.
    """
    n_steps = paths.shape[1] - windows.longest
    first = max(windows.longest, windows.warm_up)
    floors = np.full(paths.shape[1] - first, floor)
    steps = []
    statistics = []
    is_rise = []
    for number, path in enumerate(paths):
        path_statistics = windows.bsadf_above(path, floors)
        rows = first + np.flatnonzero(path_statistics > floor)
        preceding = sliding_window_view(path, windows.shortest)[rows - windows.shortest]
        steps.append(number * n_steps + rows - windows.longest)
        statistics.append(path_statistics[rows - first])
        is_rise.append(path[rows] > preceding.mean(axis=1))
    return np.concatenate(steps), np.concatenate(statistics), np.concatenate(is_rise)


def _count_alerts(steps: Ints, is_rise: np.ndarray) -> int:
    """Count the alerts among the steps that are above a threshold, given each one's direction."""
    if len(steps) == 0:
        return 0
    after_pause = np.diff(steps) > _MERGE_STEPS
    changes_direction = is_rise[1:] != is_rise[:-1]
    return 1 + int(np.count_nonzero(after_pause | changes_direction))
