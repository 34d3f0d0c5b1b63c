"""Training rows without bad ticks and stale prices, which would make parents and set the tails."""

import numpy as np

from skforecast_bn._utils import Floats
from skforecast_bn.base._rows import MIN_ROWS, Rows
from skforecast_bn.data import Cleaner
from skforecast_bn.features import lag_matrix


def mend_rows(rows: Rows, faults: Cleaner) -> Rows:
    """Mend the windows, and drop the rows that cannot be mended. Clean rows are not copied."""
    mended = _mend_series(rows, faults) if rows.consecutive else _mend_each(rows, faults)
    return mended if mended is not None and len(mended.y) >= MIN_ROWS else rows


def _mend_series(rows: Rows, faults: Cleaner) -> Rows | None:
    window = rows.lags.shape[1]
    series = np.concatenate([rows.lags[0, ::-1], rows.y])
    mended, keep = faults.clean(series)
    if (keep.all() and np.array_equal(mended, series)) or keep.sum() <= window:
        return None
    targets, mended = np.flatnonzero(keep)[window:] - window, mended[keep]
    return Rows(lag_matrix(mended[:-1], window), rows.exog[targets], mended[window:], True)


def _mend_each(rows: Rows, faults: Cleaner) -> Rows | None:
    lags = faults.clean_windows(rows.lags)
    if lags is rows.lags:
        return None
    # A target, or a window's latest value, shows as a fault only in the windows that come later.
    windows = rows.lags[(lags != rows.lags).any(axis=1), ::-1]
    wrong = np.unique(np.concatenate([w[faults.clean(w)[0] != w] for w in windows]))
    stale = ~rows.lags[:, : faults.stale].any(axis=1)
    keep = ~(stale | _among(rows.y, wrong) | _among(lags, wrong).any(axis=1))
    return Rows(lags[keep], rows.exog[keep], rows.y[keep], False)


def _among(values: Floats, wanted: Floats) -> np.ndarray:
    # Single precision hides the rounding that undoing a scaler leaves.
    return np.isin(values.astype(np.float32), wanted.astype(np.float32))
