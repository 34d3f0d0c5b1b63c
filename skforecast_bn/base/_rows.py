"""The training rows that a forecaster is fitted on, and their cleaning."""

from dataclasses import dataclass

import numpy as np

from skforecast_bn._utils import Floats
from skforecast_bn.data import Cleaner
from skforecast_bn.features import lag_matrix

MIN_ROWS = 10  # The fewest training rows that a forecaster accepts.


@dataclass(frozen=True)
class Rows:
    """Validated training rows, which a subclass of ``BaseForecaster`` gets in ``_fit``.

    Parameters
    ----------
    lags : ndarray of shape (n_rows, window)
        Past returns in the unit of ``y``, the most recent first.
    exog : ndarray of shape (n_rows, n_columns)
        The exogenous columns. The factor columns follow them, if the forecaster uses those.
    y : ndarray of shape (n_rows,)
        The return that followed each window.
    consecutive : bool
        Whether each row continues the one before it and ``y`` is one step ahead, so that the
        rows are the windows of one series.

    Examples
    --------
    >>> import numpy as np
    >>> import skforecast_bn as bn
    >>> lags = np.array([[2.0, 1.0], [3.0, 2.0]])
    >>> rows = bn.Rows(lags, np.empty((2, 0)), np.array([3.0, 4.0]), consecutive=True)
    >>> rows.series().tolist()
    [1.0, 2.0, 3.0, 4.0]
    """

    lags: Floats
    exog: Floats
    y: Floats
    consecutive: bool

    def series(self) -> Floats | None:
        """Return the series that the rows were cut from, if it holds all their information.

        Returns
        -------
        ndarray of shape (window + n_rows,) or None
            The returns, oldest first. None if the rows are not consecutive, or have other columns
            than lags.
        """
        if not self.consecutive or self.exog.shape[1] > 0:
            return None
        return _underlying_series(self)


def _underlying_series(rows: Rows) -> Floats:
    """Return the first window and then the targets of consecutive rows, oldest first."""
    first_window = rows.lags[0, ::-1]
    return np.concatenate([first_window, rows.y])


def clean_rows(rows: Rows, cleaner: Cleaner) -> Rows:
    """Remove bad ticks and stale prices, which would create false parents and set the tails.

    The rows come back as they are, without a copy, if they are clean or if too few would be left.
    """
    if rows.consecutive:
        cleaned = _clean_as_one_series(rows, cleaner)
    else:
        cleaned = _clean_row_by_row(rows, cleaner)
    if len(cleaned.y) < MIN_ROWS:
        return rows
    return cleaned


def _clean_as_one_series(rows: Rows, cleaner: Cleaner) -> Rows:
    """Clean the series behind consecutive rows, and cut it into windows again."""
    window = rows.lags.shape[1]
    series = _underlying_series(rows)
    cleaned, is_kept = cleaner.clean(series)
    was_clean = is_kept.all() and np.array_equal(cleaned, series)
    if was_clean or is_kept.sum() <= window:
        return rows

    cleaned = cleaned[is_kept]
    # The value at position p of the series is the target of row p - window.
    kept_rows = np.flatnonzero(is_kept)[window:] - window
    return Rows(
        lags=lag_matrix(cleaned[:-1], window),
        exog=rows.exog[kept_rows],
        y=cleaned[window:],
        consecutive=True,
    )


def _clean_row_by_row(rows: Rows, cleaner: Cleaner) -> Rows:
    """Clean each window from itself alone, and drop the rows that still hold a bad value.

    A bad tick in a target, or at the end of a window, has not come back yet. It shows as one only
    in later windows. So the bad values are collected from all windows, and looked up in each row.
    """
    lags = cleaner.clean_windows(rows.lags)
    if lags is rows.lags:
        return rows

    was_changed = (lags != rows.lags).any(axis=1)
    bad_by_window = []
    for window in rows.lags[was_changed, ::-1]:
        cleaned_window, _ = cleaner.clean(window)
        bad_by_window.append(window[cleaned_window != window])
    bad_values = np.unique(np.concatenate(bad_by_window))

    ends_stale = ~rows.lags[:, : cleaner.min_stale_run].any(axis=1)
    has_bad_target = _is_among(rows.y, bad_values)
    has_bad_lag = _is_among(lags, bad_values).any(axis=1)
    is_kept = ~(ends_stale | has_bad_target | has_bad_lag)
    return Rows(lags[is_kept], rows.exog[is_kept], rows.y[is_kept], consecutive=False)


def _is_among(values: Floats, wanted: Floats) -> np.ndarray:
    """Look values up in single precision, which hides the rounding that undoing a scaler leaves."""
    return np.isin(values.astype(np.float32), wanted.astype(np.float32))
