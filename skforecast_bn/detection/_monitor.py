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
    unfitted_on_failure,
    warn,
)
from skforecast_bn.base import Training, validate_series
from skforecast_bn.data import Cleaner, Clock, dates_of, following
from skforecast_bn.detection._charts import LONGEST_ARL

# Nonzero returns that a monitor must have seen before it estimates anything from them.
FEWEST_RETURNS = 10
# The fewest rows that the reference period may have.
_SHORTEST_REFERENCE = 20
# With a shorter run length, alarms merge into events so often that the rate cannot be held.
_SHORTEST_ARL = 100
# The latest rows, which are enough to show the pattern of the dates.
_RECENT_ROWS = 1000
# Up to this many rows, thresholds are renewed when the history has doubled. Later, they are
# renewed when it has grown by half.
_DOUBLING_UNTIL = 1500
# A change below this share of a usual move is no revision. Two exports of the same prices differ
# by less.
_ROUNDING = 1e-3


class Monitor(BaseEstimator, metaclass=ABCMeta):
    """Base class of the detectors that watch a stream, and never look at a later value.

    It keeps the history, matches new rows to it by their dates, and decides when the thresholds are
    renewed. A subclass sets the thresholds, scores the rows and records the events. An event is a
    dict, in which a date is the position of its row in the history.
    """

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
    def _prepare(self, series: pd.Series) -> None:
        """Validate the subclass's options, and the series given to ``fit``."""

    @abstractmethod
    def _reset_charts(self) -> None:
        """Put the charts and the thresholds as they are before the first value."""

    @abstractmethod
    def _calibrate(self, past: Floats, rng: np.random.Generator) -> None:
        """Set the thresholds from the values so far."""

    @abstractmethod
    def _watch(self, start: int, stop: int) -> Floats:
        """Return the scores of these rows of the history, and add their alarms to ``_events``."""

    @abstractmethod
    def _publish_events(self) -> None:
        """Set the public table of events, and ``state_``."""

    @abstractmethod
    def _event_onsets(self) -> set[tuple[int, str]]:
        """Return the row on which each event began, with its kind."""

    def _to_returns(self, values: Floats) -> Floats:
        """Return the returns of a stretch of values. A monitor of levels overrides this."""
        return values

    @unfitted_on_failure
    def fit(self, X: Any, y: Any = None) -> Self:
        """Watch a series from its start, one value after the other.

        Parameters
        ----------
        X : Series or array-like of shape (n,) or (n, 1)
            The values, oldest first.
        y : None
            Ignored.

        Returns
        -------
        self
            The monitor, after the last value.
        """
        series = validate_series(self, X, reset=True, y=y).iloc[:, 0]
        arl = check_real("arl", self.arl, 1, LONGEST_ARL)
        if arl < _SHORTEST_ARL:
            warn(
                f"With arl={arl:g}, alarms run into each other, so fewer are counted than "
                f"that rate would give. Use at least {_SHORTEST_ARL}."
            )
        check_int("reference", self.reference, low=_SHORTEST_REFERENCE)
        self._seed = int(make_rng(self.random_state).integers(2**63))
        self._prepare(series)

        values = series.to_numpy()
        self.training_ = Training.of(Clock(series.index), self._to_returns(values))
        self._watch_from_start(values, _labels_of(series))
        return self

    def partial_fit(self, X: Any, y: Any = None) -> Self:
        """Go on watching. Dated rows that were already seen with the same value are skipped.

        If a row was revised, or comes late and belongs between two that were seen, the history is
        watched again with it, and a ``DataWarning`` says so. Rows without dates are always new.

        Parameters
        ----------
        X : Series or array-like of shape (n,) or (n, 1)
            More values, oldest first, in the unit of the earlier ones.
        y : None
            Ignored.

        Returns
        -------
        self
            The monitor, after the last value.
        """
        if not hasattr(self, "training_"):
            return self.fit(X, y)
        series = validate_series(self, X, reset=False, y=y).iloc[:, 0]
        values = series.to_numpy()
        self.training_.check_unit(self._to_returns(values))

        dates = dates_of(series.index) if self._is_dated else None
        if dates is None:
            self._extend(values, self._next_labels(len(values)))
            return self

        seen_rows = self._rows_of(dates)
        is_new = (dates > self._labels[-1]) & (seen_rows < 0)
        self._revise(values[~is_new], dates[~is_new], seen_rows[~is_new])
        if is_new.any():
            self._warn_of_gap(dates[is_new])
        self._extend(values[is_new], dates[is_new])
        return self

    def update(self, value: float, date: Any = None) -> bool:
        """Take one more value.

        Parameters
        ----------
        value : float
            The next value, in the unit of the earlier ones.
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
        onsets_before = self._event_onsets()
        if date is not None and self._is_dated:
            self._update_on_date(values, date)
        else:
            self._extend(values, self._next_labels(1))
        new_onsets = self._event_onsets() - onsets_before
        return bool(new_onsets)

    def _update_on_date(self, values: Floats, date: Any) -> None:
        """Revise the row of this date with a single value, or add it as a new row."""
        dates = pd.DatetimeIndex([date])
        if dates.tz is None:
            dates = dates.tz_localize(self._labels.tz)
        else:
            dates = dates.tz_convert(self._labels.tz)

        seen_rows = self._rows_of(dates)
        if seen_rows[0] >= 0:
            self._revise(values, dates, seen_rows)
            return
        if dates[0] <= self._labels[-1]:
            raise ValueError(
                f"date must be after {label_text(self._labels[-1])}, the last seen, or be "
                "that of a row to revise."
            )
        self._extend(values, dates)

    @property
    def _is_dated(self) -> bool:
        """Whether the history's labels are dates."""
        return isinstance(self._labels, pd.DatetimeIndex)

    def _next_labels(self, count: int) -> pd.Index:
        """Continue the history's dates, its integer labels, or else its positions."""
        if self._is_dated:
            recent = Clock(self._labels[-_RECENT_ROWS:])
            return following(recent, count, None, None)
        first = len(self._labels)
        if self._labels.dtype.kind == "i":
            first = self._labels[-1] + 1
        return pd.RangeIndex(first, first + count)

    def _rows_of(self, dates: pd.Index) -> Ints:
        """Return the row at which each date was seen, or -1."""
        seen = self._labels
        if seen.tz is not None and dates.tz is not None:
            dates = dates.tz_convert(seen.tz)
        step = self.training_.step
        if step.known and not step.intraday:
            # A morning's quote and that day's close are one row, whatever their times.
            seen_days = seen.tz_localize(None).normalize()
            days = dates.tz_localize(None).normalize()
            if seen_days.is_unique and days.is_unique:
                return np.asarray(seen_days.get_indexer(days))
        return np.asarray(seen.get_indexer(dates))

    def _warn_of_gap(self, new_dates: pd.Index) -> None:
        """Warn if the new dates start after a halt that the history's pattern does not explain."""
        recent = self._labels[-_RECENT_ROWS:]
        rows_after_halts = Clock(recent.append(new_dates)).halts()
        first_new_row = len(recent)
        if first_new_row in rows_after_halts:
            warn(
                f"The new rows start on {label_text(new_dates[0])}, long after the last one "
                f"seen, on {label_text(recent[-1])}. They are watched as if they followed it. Give "
                "the rows between, if there are any."
            )

    def _revise(self, values: Floats, dates: pd.Index, seen_rows: Ints) -> None:
        """Take rows from the time already watched, and watch it again if they change it.

        ``seen_rows`` holds each one's row in the history, or -1 if it has none.
        """
        was_seen = seen_rows >= 0
        seen_values = self._values[seen_rows]
        usual_move = Cleaner.of(self._to_returns(self._values)).usual_move
        is_revised = was_seen & (np.abs(values - seen_values) > _ROUNDING * usual_move)
        is_late = ~was_seen & (dates > self._labels[0])
        if not (is_revised.any() or is_late.any()):
            return

        history = pd.Series(self._values, self._labels, copy=True)
        notes = []
        if is_revised.any():
            history.iloc[seen_rows[is_revised]] = values[is_revised]
            first = is_revised.argmax()
            notes.append(
                f"The row of {label_text(dates[first])} was revised from "
                f"{seen_values[first]:.6g} to {values[first]:.6g} since the monitor "
                f"saw it{in_all(is_revised.sum())}."
            )
        if is_late.any():
            history = _insert_rows(history, values[is_late], dates[is_late])
            notes.append(
                f"The row of {label_text(dates[is_late][0])} was missing when the monitor passed "
                f"that date{in_all(is_late.sum())}."
            )

        n_events_before = len(self._event_onsets())
        self._watch_from_start(history.to_numpy(), history.index)
        notes.append("The history was watched again with the new values.")
        n_events = len(self._events)
        if n_events != n_events_before:
            notes.append(f"Its number of events went from {n_events_before} to {n_events}.")
        warn(" ".join(notes))

    def _watch_from_start(self, values: Floats, labels: pd.Index) -> None:
        """Forget what was seen, and watch these rows. The seed stays, so equal pasts agree."""
        self._values = np.empty(0)
        self._scores = np.empty(0)
        self._events = []
        self._labels: pd.Index = labels[:0]
        self._reset_charts()
        self._extend(values, labels)

    def _extend(self, values: Floats, labels: pd.Index) -> None:
        """Add rows to the history and watch them, renewing the thresholds where that is due.

        The rows of renewal and their seeds are fixed in advance. So the result does not depend on
        whether the values come at once, in batches or one by one.
        """
        n_watched = len(self._values)
        self._values = np.append(self._values, values)
        self._labels = self._labels.append(labels)
        n_rows = len(self._values)

        for renewal in _renewal_rows(self.reference, n_rows):
            stop = min(renewal, n_rows)
            if n_watched < stop:
                self._scores = np.append(self._scores, self._watch(n_watched, stop))
                n_watched = stop
            # A renewal waits until there is a row to use it on.
            if n_watched == renewal and renewal < n_rows:
                rng = np.random.default_rng([self._seed, renewal])
                self._calibrate(self._values[:renewal], rng)

        self.scores_ = pd.Series(self._scores, self._labels, name="score")
        self._publish_events()

    def _event_table(self, columns: list[str], date_columns: list[str]) -> pd.DataFrame:
        """Tabulate the events, with labels in place of the positions in ``date_columns``."""
        table = pd.DataFrame(self._events, columns=columns)
        for column in date_columns:
            rows = table[column].to_numpy(int)
            table[column] = self._labels[rows]
        return table


def _renewal_rows(reference: int, n_rows: int) -> list[int]:
    """Return the rows before which thresholds are renewed, up to the first not below ``n_rows``."""
    renewals = [reference]
    while renewals[-1] < n_rows:
        latest = renewals[-1]
        if latest < _DOUBLING_UNTIL:
            renewals.append(2 * latest)
        else:
            renewals.append(latest + latest // 2)
    return renewals


def _insert_rows(history: pd.Series, values: Floats, dates: pd.Index) -> pd.Series:
    """Return the history with these rows in their places, in its own time zone."""
    if history.index.tz is not None:
        dates = dates.tz_convert(history.index.tz)
    rows = pd.Series(values, dates.rename(history.index.name))
    return pd.concat([history, rows]).sort_index()


def _labels_of(series: pd.Series) -> pd.Index:
    """Return the dates of a series, or its index if it has none."""
    dates = dates_of(series.index)
    if dates is None:
        return series.index
    return dates
