"""What the monitors share: a stream of values, and thresholds that its past alone has set."""

from abc import ABCMeta, abstractmethod
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skforecast_bn._state import declare
from skforecast_bn._validation import Floats, check_int, check_real, label_text, make_rng, warn
from skforecast_bn.base import Training, read_series
from skforecast_bn.data import Clock, dates_of, following

FEWEST_MOVES = 10
_SHORTEST_ARL = 100
_RECENT = 1000  # Rows enough to show the pattern of the dates.
_DOUBLING_UNTIL = 1500  # Rows. Later, thresholds are renewed at each half as many again.


class Monitor(BaseEstimator, metaclass=ABCMeta):
    """Base class of the detectors that watch a stream, and never look at a later value."""

    arl: float
    reference: int
    random_state: Any
    _values: Floats
    _scores: Floats
    _events: list[dict[str, Any]]

    _saved = declare(
        values="_values", labels="_labels", scores="_scores", events="_events", seed="_seed"
    )

    @abstractmethod
    def _start(self, series: pd.Series) -> None:
        """Check the options and the first values, and clear the state."""

    def _moves(self, values: Floats) -> Floats:
        """Return the steps' returns."""
        return values

    @abstractmethod
    def _calibrate(self, past: Floats, rng: np.random.Generator) -> None:
        """Set the thresholds from the values so far."""

    @abstractmethod
    def _watch(self, start: int, stop: int) -> Floats:
        """Return these rows' scores, and add their alarms to ``_events``."""

    @abstractmethod
    def _tabulate(self) -> None:
        """Publish the events."""

    def fit(self, X: Any, y: Any = None) -> Self:
        """Watch a series from its start, one value after the other.

        Parameters
        ----------
        X : Series or array-like of shape (n,) or (n, 1)
        y : ignored

        Returns
        -------
        self
        """
        series = read_series(self, X, reset=True, y=y).iloc[:, 0]
        if check_real("arl", self.arl, 1, 1e12) < _SHORTEST_ARL:
            warn(
                f"With arl={self.arl:g}, alarms run into each other, so fewer are counted than "
                f"that rate would give. Use at least {_SHORTEST_ARL}."
            )
        check_int("reference", self.reference, low=20)
        self._seed = int(make_rng(self.random_state).integers(2**63))
        self._values, self._scores, self._events = np.empty(0), np.empty(0), []
        self._labels: pd.Index = _labels_of(series)[:0]
        self._start(series)
        self.training_ = Training.of(Clock(series.index), self._moves(series.to_numpy()))
        return self._take(series.to_numpy(), _labels_of(series))

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Go on watching. Dated rows that were already seen are skipped.

        Parameters
        ----------
        X : Series or array-like of shape (n,) or (n, 1)
        y : ignored

        Returns
        -------
        self
        """
        if not hasattr(self, "training_"):
            return self.fit(X, y)
        series = read_series(self, X, reset=False, y=y).iloc[:, 0]
        self.training_.check_unit(self._moves(series.to_numpy()))
        if not self._dated or dates_of(series.index) is None:
            return self._take(series.to_numpy(), self._next_labels(len(series)))
        new = (labels := _labels_of(series)) > self._labels[-1]
        seen = self._labels[-_RECENT:]
        if new.any() and len(seen) in Clock(seen.append(labels[new])).halts():
            warn(
                f"The new rows start on {label_text(labels[new][0])}, long after the last one "
                f"seen, on {label_text(seen[-1])}. They are watched as if they followed it. Give "
                "the rows between, if there are any."
            )
        return self._take(series.to_numpy()[new], labels[new])

    def update(self, value: float, date: Any = None) -> bool:
        """Take one more value.

        Parameters
        ----------
        value : float
        date : date-like, optional
            For a dated series. By default its pattern goes on.

        Returns
        -------
        bool
            Whether this value began a new alarm.
        """
        check_is_fitted(self)
        labels, before = self._next_labels(1), len(self._events)
        if date is not None and self._dated:
            labels = pd.DatetimeIndex([date])
            zone = self._labels.tz
            labels = labels.tz_convert(zone) if labels.tz else labels.tz_localize(zone)
            if labels[0] <= self._labels[-1]:
                raise ValueError(
                    f"date must be after {label_text(self._labels[-1])}, the last seen."
                )
        self._take(np.array([check_real("value", value)]), labels)
        return len(self._events) > before

    @property
    def _dated(self) -> bool:
        return isinstance(self._labels, pd.DatetimeIndex)

    def _next_labels(self, count: int) -> pd.Index:
        if self._dated:
            return following(Clock(self._labels[-_RECENT:]), count, None, None)
        last = self._labels[-1] if self._labels.dtype.kind == "i" else len(self._labels) - 1
        return pd.RangeIndex(last + 1, last + 1 + count)

    def _take(self, values: Floats, labels: pd.Index) -> Self:
        at, renewals = len(self._values), [self.reference]
        self._values = np.append(self._values, values)
        self._labels = self._labels.append(labels)
        while (last := renewals[-1]) < len(self._values):
            renewals.append(last + (last if last < _DOUBLING_UNTIL else last // 2))
        for renewal in renewals:
            if at < (stop := min(renewal, len(self._values))):
                self._scores, at = np.append(self._scores, self._watch(at, stop)), stop
            if at == renewal < len(self._values):
                self._calibrate(self._values[:at], np.random.default_rng([self._seed, at]))
        self.scores_ = pd.Series(self._scores, self._labels, name="score")
        self._tabulate()
        return self

    def _table(self, columns: list[str], dated: list[str]) -> pd.DataFrame:
        table = pd.DataFrame(self._events, columns=columns)
        return table.assign(**{c: self._labels[table[c].to_numpy(int)] for c in dated})


def _labels_of(series: pd.Series) -> pd.Index:
    dates = dates_of(series.index)
    return series.index if dates is None else dates
