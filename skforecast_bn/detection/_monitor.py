"""What the monitors share: a stream of values, and thresholds that its past alone has set."""

from abc import ABCMeta, abstractmethod
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from skforecast_bn._utils import (
    Floats,
    Ints,
    check_int,
    check_real,
    declare,
    in_all,
    label_text,
    make_rng,
    warn,
)
from skforecast_bn.base import Training, read_series
from skforecast_bn.data import Cleaner, Clock, dates_of, following

FEWEST_MOVES = 10
_SHORTEST_ARL = 100
_RECENT = 1000  # Rows enough to show the pattern of the dates.
_DOUBLING_UNTIL = 1500  # Rows. Later, thresholds are renewed at each half as many again.
_ROUNDING = 1e-3  # Of a usual move. Two exports of the same prices differ by less.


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
        """Check the options and the first values."""

    @abstractmethod
    def _clear(self) -> None:
        """Put the charts and the thresholds as they are before the first value."""

    @abstractmethod
    def _onsets(self) -> set[tuple[int, str]]:
        """Return the row on which each event began, with its kind."""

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
        self._start(series)
        self.training_ = Training.of(Clock(series.index), self._moves(series.to_numpy()))
        return self._watch_from_start(series.to_numpy(), _labels_of(series))

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Go on watching. Dated rows that were already seen with the same value are skipped.

        If a row was revised, or comes late and belongs between two that were seen, the history is
        watched again with it, and a ``DataWarning`` says so. Rows without dates are always new.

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
        labels = _labels_of(series)
        seen_rows = self._rows_of(labels)
        new = (labels > self._labels[-1]) & (seen_rows < 0)
        self._revise(series.to_numpy()[~new], labels[~new], seen_rows[~new])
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
            For a dated series. By default its pattern goes on. A date that was already seen
            revises that row, as in ``partial_fit``.

        Returns
        -------
        bool
            Whether this value began a new alarm.
        """
        check_is_fitted(self)
        values = np.array([check_real("value", value)])
        labels = self._next_labels(1)
        before = self._onsets()
        if date is not None and self._dated:
            labels = pd.DatetimeIndex([date])
            zone = self._labels.tz
            labels = labels.tz_convert(zone) if labels.tz else labels.tz_localize(zone)
            seen_rows = self._rows_of(labels)
            if seen_rows[0] >= 0:
                self._revise(values, labels, seen_rows)
                return bool(self._onsets() - before)
            if labels[0] <= self._labels[-1]:
                raise ValueError(
                    f"date must be after {label_text(self._labels[-1])}, the last seen, or be "
                    "that of a row to revise."
                )
        self._take(values, labels)
        return bool(self._onsets() - before)

    def _rows_of(self, labels: pd.Index) -> Ints:
        """Return the row at which each date was seen, or -1."""
        seen = self._labels
        if seen.tz is not None and labels.tz is not None:
            labels = labels.tz_convert(seen.tz)
        step = self.training_.step
        if step.known and not step.intraday:
            # A morning's quote and that day's close are one row, whatever their times.
            seen_days = seen.tz_localize(None).normalize()
            days = labels.tz_localize(None).normalize()
            if seen_days.is_unique and days.is_unique:
                return np.asarray(seen_days.get_indexer(days))
        return np.asarray(seen.get_indexer(labels))

    def _revise(self, values: Floats, labels: pd.Index, seen_rows: Ints) -> None:
        """Take rows from the time already watched, and watch it again if they change it."""
        was_seen = seen_rows >= 0
        changes = np.abs(values - self._values[seen_rows])
        usual_move = Cleaner.of(self._moves(self._values)).usual_move
        revised = was_seen & (changes > _ROUNDING * usual_move)
        late = ~was_seen & (labels > self._labels[0])
        if not (revised.any() or late.any()):
            return
        notes = []
        if revised.any():
            first = revised.argmax()
            notes.append(
                f"The row of {label_text(labels[first])} was revised from "
                f"{self._values[seen_rows[first]]:.6g} to {values[first]:.6g} since the monitor "
                f"saw it{in_all(revised.sum())}."
            )
        if late.any():
            notes.append(
                f"The row of {label_text(labels[late][0])} was missing when the monitor passed "
                f"that date{in_all(late.sum())}."
            )
        history = pd.Series(self._values, self._labels, copy=True)
        history.iloc[seen_rows[revised]] = values[revised]
        if late.any():
            late_labels = labels[late]
            if self._labels.tz is not None:
                late_labels = late_labels.tz_convert(self._labels.tz)
            late_rows = pd.Series(values[late], late_labels.rename(self._labels.name))
            history = pd.concat([history, late_rows]).sort_index()
        before = self._onsets()
        self._watch_from_start(history.to_numpy(), history.index)
        notes.append("The history was watched again with the new values.")
        if len(self._events) != len(before):
            notes.append(f"Its number of events went from {len(before)} to {len(self._events)}.")
        warn(" ".join(notes))

    def _watch_from_start(self, values: Floats, labels: pd.Index) -> Self:
        """Forget what was seen, and watch these rows. The seed stays, so equal pasts agree."""
        self._values = np.empty(0)
        self._scores = np.empty(0)
        self._events = []
        self._labels: pd.Index = labels[:0]
        self._clear()
        return self._take(values, labels)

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
