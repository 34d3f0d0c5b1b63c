"""A CUSUM for volatility that never stops watching, and allows for clusters."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, check_real, declare, kernel
from skforecast_bn.data import check_not_prices, check_returns
from skforecast_bn.detection._market_null import find_threshold, simulate_like
from skforecast_bn.detection._monitor import FEWEST_MOVES, Monitor

_MEMORY = 250  # Steps of the slow average that a change is measured against.
_DEGREES, _SPREAD = (
    5.0,
    5.55,
)  # Of the charts' t law, and ν × its squared scale at a mean size of 1.
_LARGEST = 5.0  # Usual moves. More does not enter the average, so a crash is not learned as normal.
_MERGE = 40  # Steps within which another alarm in the same direction belongs to the same event.
_RISES = 0.8  # Their share of the false alarms. A rise is the more urgent news.


@kernel
def _relative(values: Floats, state: Floats) -> Floats:
    """Divide each size by the slow average before it. ``state`` holds that and its count."""
    out = np.full(len(values), np.nan)
    for t in range(len(values)):
        size = abs(values[t])
        if size > 0:  # A zero is a step without a trade, and says nothing.
            if state[1] >= FEWEST_MOVES:
                out[t], size = size / state[0], min(size, _LARGEST * state[0])
            state[1] += 1
            state[0] += (size - state[0]) / min(state[1], _MEMORY)
    return out


def _log_ratios(relative: Floats, ratios: Floats) -> Floats:
    squares, factors = relative**2 / _SPREAD, ratios[:, None].astype(relative.dtype)
    gains = (_DEGREES + 1) / 2 * np.log((1 + squares) / (1 + squares / factors**2)) - np.log(
        factors
    )
    gains[:, np.isnan(relative)] = 0
    return gains


@kernel
def _count(gains: Floats, thresholds: Floats) -> int:
    """Count the events of one direction's charts."""
    sums, events, last = np.zeros(len(gains)), 0, -_MERGE - 1
    for t in range(gains.shape[1]):
        for k in range(len(gains)):
            sums[k] = max(sums[k] + gains[k, t], 0.0)
            if sums[k] >= thresholds[k]:
                events, last = events + (t - last > _MERGE), t
                sums[:] = 0
                break
    return events


@kernel
def _scan(gains: Floats, thresholds: Floats, sums: Floats, ages: Floats, out: Floats) -> None:
    """Write the leading chart's score, sum and age at each step. An alarm restarts them all."""
    for t in range(gains.shape[1]):
        for k in range(len(gains)):
            sums[k] = max(sums[k] + gains[k, t], 0.0)
            ages[k] = ages[k] + 1 if sums[k] > 0 else 0
            if sums[k] / thresholds[k] > out[0, t]:
                out[0, t], out[1, t], out[2, t] = sums[k] / thresholds[k], sums[k], ages[k]
        if out[0, t] >= 1:
            sums[:], ages[:] = 0, 0


class CusumMonitor(Monitor):
    """Watch returns for rises and falls in volatility that clustering alone seldom brings.

    Student-t CUSUM charts for several sizes of change run against a slow average of the returns'
    size. Their thresholds come from simulating a GJR-GARCH that was fitted to the past, and are
    renewed as the history grows. ``fit`` and ``partial_fit`` take returns.

    Parameters
    ----------
    arl : float, default=5000
        Average steps between false alarms, over all the charts.
    ratios : sequence of float, default=(0.4, 0.63, 1.6, 2.5, 4.0, 6.3)
        The factors on the volatility to watch for.
    reference : int, default=120
        Steps at the start that only teach.
    random_state : int, Generator or None, default=0

    Attributes
    ----------
    alarms_ : DataFrame
        Each event's first alarm ``date``, its ``regime`` ("up" or "down"), its estimated ``start``,
        and the chart's ``statistic``. Alarms within 40 steps of each other are one event: ``end``
        is the last, and ``strength`` the sum of their scores.
    scores_ : Series
        The highest chart as a share of its threshold, negative for a fall. At 1 is an alarm.
    state_ : {"up", "down", "quiet"}
        Whether an event had an alarm in the last 40 steps.
    thresholds_ : ndarray of shape (n_ratios,)
    training_ : Training
    """

    _saved = declare(average="_average", charts="_charts")

    def __init__(
        self,
        arl: float = 5000,
        *,
        ratios: Sequence[float] = (0.4, 0.63, 1.6, 2.5, 4.0, 6.3),
        reference: int = 120,
        random_state: Any = 0,
    ) -> None:
        self.arl = arl
        self.ratios = ratios
        self.reference = reference
        self.random_state = random_state

    def _start(self, series: pd.Series) -> None:
        ratios = [check_real("Each of ratios", r, 0.01, 100) for r in np.ravel(self.ratios)]
        if not ratios or 1 in ratios:
            raise ValueError(f"ratios must hold factors other than 1, got {self.ratios!r}.")
        check_not_prices(series.to_numpy(), "X")
        check_returns(series)

    def _clear(self) -> None:
        n_charts = np.size(self.ratios)
        self._average = np.zeros(2)
        self._charts = np.zeros((2, n_charts))
        self.thresholds_ = np.full(n_charts, np.inf)

    def _onsets(self) -> set[tuple[int, str]]:
        return {(event["date"], event["regime"]) for event in self._events}

    def _sides(self) -> dict[str, np.ndarray]:
        rising = np.ravel(self.ratios) > 1
        return {name: side for name, side in (("up", rising), ("down", ~rising)) if side.any()}

    def _calibrate(self, past: Floats, rng: np.random.Generator) -> None:
        if np.count_nonzero(past) < FEWEST_MOVES:
            return
        paths, sides = simulate_like(past, self.arl, rng, _MEMORY), self._sides()
        relative = np.concatenate([_relative(path, np.zeros(2))[_MEMORY:] for path in paths])
        gains = _log_ratios(relative.astype(np.float32), np.ravel(self.ratios))
        thresholds = np.empty(len(gains))
        for name, side in sides.items():
            share = 1 if len(sides) == 1 else _RISES if name == "up" else 1 - _RISES
            thresholds[side] = _thresholds(gains[side], share * len(relative) / self.arl)
        self.thresholds_ = thresholds

    def _watch(self, start: int, stop: int) -> Floats:
        self._average, self._charts = self._average.copy(), self._charts.copy()
        gains = _log_ratios(
            _relative(self._values[start:stop], self._average), np.ravel(self.ratios)
        )
        if np.isinf(self.thresholds_).all():
            return np.full(stop - start, np.nan)
        scores, alarms = np.zeros(stop - start), list[tuple[Any, ...]]()
        for name, side in self._sides().items():
            out, (sums, ages) = np.zeros((3, stop - start)), self._charts[:, side].copy()
            _scan(gains[side], self.thresholds_[side], sums, ages, out)
            self._charts[:, side] = sums, ages
            scores = np.where(out[0] > np.abs(scores), out[0] if name == "up" else -out[0], scores)
            alarms += [(start + int(t), name, *out[:, t]) for t in np.flatnonzero(out[0] >= 1)]
        for row, name, score, total, age in sorted(alarms):
            same = next((e for e in self._events[::-1] if e["regime"] == name), None)
            if same and row - same["end"] <= _MERGE:
                same.update(end=row, strength=same["strength"] + float(score))
            else:
                event = {"date": row, "regime": name, "start": row - int(age) + 1, "end": row}
                self._events.append(event | {"statistic": float(total), "strength": float(score)})
        return scores

    def _tabulate(self) -> None:
        columns = ["date", "regime", "start", "statistic", "end", "strength"]
        self.alarms_ = self._table(columns, ["date", "start", "end"])
        latest = max(self._events, key=lambda event: event["end"], default=None)
        running = latest and len(self._values) - latest["end"] <= _MERGE
        self.state_ = latest["regime"] if latest and running else "quiet"


def _thresholds(gains: Floats, wanted: float) -> Floats:
    """Give each chart the same rate of its own, and then all of them together the wanted one."""

    def together(charts: Floats, base: Floats, low: float, high: float) -> float:
        return find_threshold(lambda factor: _count(charts, factor * base), wanted, low, high)

    own = np.array([together(chart[None], np.ones(1), 0.05, 600) for chart in gains])
    return own * together(gains, own, 0.05, math.pow(1.5, 3))
