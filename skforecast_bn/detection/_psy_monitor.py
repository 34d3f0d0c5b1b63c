"""PSY alerts, dated as they would have been seen on the day."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from skforecast_bn._utils import Floats, check_int, declare
from skforecast_bn.detection._bsadf import Windows
from skforecast_bn.detection._market_null import find_threshold, simulate_like
from skforecast_bn.detection._monitor import FEWEST_MOVES, Monitor
from skforecast_bn.detection._psy import LONGEST_SERIES, check_levels

_MERGE = 20  # Steps within which the statistic's return above the threshold is the same alert.
_LONGEST_WINDOW = 5000


class PSYMonitor(Monitor):
    """Watch log prices for explosive rises and crashes, as they come.

    An alert is a run of days on which the BSADF statistic is above a threshold. That comes from
    simulating a GJR-GARCH that was fitted to the past, and is renewed as the history grows.
    ``fit`` and ``partial_fit`` take log prices, or another level.

    Parameters
    ----------
    arl : float, default=5000
        Average steps between false alerts.
    min_window : int, default=20
    max_window : int, default=750
    lags, max_lags
        As in ``bsadf``.
    reference : int, default=120
        Steps at the start that only teach.
    random_state : int, Generator or None, default=0

    Attributes
    ----------
    alerts_ : DataFrame
        Each one's ``start`` and ``end``, its ``direction`` ("rise" or "crash"), its highest
        ``statistic``, and its ``strength``: that as a multiple of the threshold.
    scores_ : Series
        The statistic as a share of the threshold. Above 1 is an alert.
    state_ : {"rise", "crash", "quiet"}
        Whether the statistic was above the threshold in the last 20 steps.
    threshold_ : float
    training_ : Training

    References
    ----------
    Phillips and Shi, "Detecting Financial Collapse and Ballooning Sovereign Risk", 2019.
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

    def _start(self, series: pd.Series) -> None:
        longest = check_int("max_window", self.max_window, high=_LONGEST_WINDOW)
        options = check_int("min_window", self.min_window), longest, self.lags, self.max_lags
        self._windows = Windows.read(2 * longest + 50, *options, LONGEST_SERIES)
        check_levels(series)

    def _clear(self) -> None:
        self.threshold_ = np.inf

    def _onsets(self) -> set[tuple[int, str]]:
        return {(event["start"], event["direction"]) for event in self._events}

    def _moves(self, values: Floats) -> Floats:
        return np.diff(values)

    def _measure(self, x: Floats, start: int) -> tuple[Floats, np.ndarray]:
        """Return the statistics from ``start`` on, and if each value is above the recent ones."""
        windows, statistics = self._windows, np.full(len(x) - start, np.nan)
        first = max(start - windows.longest - windows.lags - 1, 0)
        x, rising = x[first:], np.zeros(len(statistics), dtype=bool)
        if len(found := windows.statistics(x, start - first)):
            recent = sliding_window_view(x[:-1], windows.shortest)[-len(found) :].mean(axis=1)
            statistics[-len(found) :], rising[-len(found) :] = found, x[-len(found) :] > recent
        return statistics, rising

    def _calibrate(self, past: Floats, rng: np.random.Generator) -> None:
        if np.count_nonzero(np.diff(past)) < FEWEST_MOVES:
            return
        lead = self._windows.longest
        # Regressions with lags cost far more, so those get a rougher threshold.
        arl = min(self.arl, 1000) if self._windows.lags else self.arl
        paths = simulate_like(np.diff(past), arl, rng, lead).cumsum(axis=1)
        measured = [self._measure(path, lead) for path in paths]
        statistics, rising = (np.concatenate(part) for part in zip(*measured, strict=True))

        def count(threshold: float) -> int:
            rows = np.flatnonzero(statistics > threshold)
            return int(np.sum((np.diff(rows) > _MERGE) | np.diff(rising[rows]))) + bool(len(rows))

        self.threshold_ = find_threshold(count, len(statistics) / self.arl, 0.05, 50)

    def _watch(self, start: int, stop: int) -> Floats:
        if self.threshold_ == np.inf:
            return np.full(stop - start, np.nan)
        statistics, rising = self._measure(self._values[:stop], start)
        scores = statistics / self.threshold_
        for t in np.flatnonzero(scores > 1).tolist():
            row, direction = start + t, "rise" if rising[t] else "crash"
            last = self._events[-1] if self._events else None
            if not (last and row - last["end"] <= _MERGE and last["direction"] == direction):
                last = {"start": row, "direction": direction, "strength": 0.0}
                self._events.append(last)
            last["end"] = row
            if scores[t] > last["strength"]:
                last.update(statistic=float(statistics[t]), strength=float(scores[t]))
        return scores

    def _tabulate(self) -> None:
        columns = ["start", "end", "direction", "strength", "statistic"]
        self.alerts_ = self._table(columns, ["start", "end"])
        running = self._events and len(self._values) - self._events[-1]["end"] <= _MERGE
        self.state_ = self._events[-1]["direction"] if running else "quiet"
