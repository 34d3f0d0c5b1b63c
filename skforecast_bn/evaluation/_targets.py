"""How far ahead the targets reach, and whether the rows give them away.

Users build their own rows, so both are inferred from the numbers. A horizon that is too short would
let a model train on the test period, and would make the tests too confident.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.fft import irfft, next_fast_len, rfft
from scipy.sparse import issparse

from skforecast_bn._utils import Floats
from skforecast_bn.base import bare_names, find_horizon, standardise
from skforecast_bn.data import to_pandas

# With fewer rows, no overlap and no leak is inferred from correlations.
_MIN_ROWS = 30
# Correlations are computed at this many lags, which is two years of days,
_MAX_LAGS = 520
# but at no more than one lag for this many rows.
_MIN_ROWS_PER_LAG = 3
# Values are capped at this many standard deviations, so that no outlier sets a correlation.
_OUTLIER_CAP = 4
# A series counts as persistent from this autocorrelation at lag 1. Sums of k >= 2 independent
# steps have (k - 1) / k, which is at least 0.5.
_PERSISTENT_AUTOCORRELATION = 0.3

# The changes of overlapping sums have an autocorrelation of -1/2 at one lag. To count, its absolute
# value must pass this many standard errors of 1 / sqrt(n), kept between the two bounds below.
_OVERLAP_STANDARD_ERRORS = 4
_LOWEST_OVERLAP_THRESHOLD = 0.25
_HIGHEST_OVERLAP_THRESHOLD = 0.4
# An overlap of this many steps could be a plain moving average, and so is no flaw.
_MOVING_AVERAGE_SPAN = 2

# A return that enters a sum has a correlation of 1 / sqrt(2) with the sum's change. To count, the
# correlation must pass both this many standard errors and this value.
_ENTRY_STANDARD_ERRORS = 5
_LOWEST_ENTRY_THRESHOLD = 0.4

# No honest predictor of a return comes near this correlation.
_LEAK_CORRELATION = 0.97
# Only so many last rows are searched for a leak, which bounds the work.
_LEAK_SEARCH_ROWS = 5000


@dataclass(frozen=True)
class Targets:
    """What the rows show about their targets.

    Attributes
    ----------
    horizon : int
        Each target is known this many rows after its own.
    flaw : str or None
        How the evaluation sees the future, if it does. A flaw rules out any claim of skill.
    """

    horizon: int
    flaw: str | None = None


def inspect_targets(X: Any, y: pd.Series) -> Targets:
    """Infer the horizon and any flaw from rows in time order."""
    if y.dtype.kind != "f":
        return Targets(_horizon_of_labels(y))

    table = _numeric_columns(X)
    target = y.to_numpy()
    latest_return = _latest_return(table)
    horizon = None
    if latest_return is not None:  # In windows, each target comes back exactly as a later lag_1.
        horizon = find_horizon(np.nan_to_num(latest_return), target)
    span = _span_of_overlapping_sums(target)
    flaw = _describe_leaking_column(table, target)

    if horizon is None:
        rows_until_known = _rows_until_last_return(latest_return, target)
        horizon = max(span, rows_until_known, y.attrs.get("horizon", 1))
    elif flaw is None and span > max(horizon, _MOVING_AVERAGE_SPAN):
        flaw = (
            f"each target overlaps the {span - 1} before it, as rolling sums do, so lag_1 holds "
            "part of it"
        )
    return Targets(horizon, flaw)


def _horizon_of_labels(labels: pd.Series) -> int:
    """Return the horizon of class labels: one more than the rows that they look ahead."""
    # Labels from hindsight are missing for as many last rows as they look ahead.
    is_missing_from_the_end = labels.isna().to_numpy()[::-1]
    n_unfinished = int(is_missing_from_the_end.argmin())
    return 1 + max(n_unfinished, labels.attrs.get("horizon", 0))


def _numeric_columns(X: Any) -> pd.DataFrame:
    """Return the columns of numbers and booleans. A sparse matrix is not inspected."""
    if issparse(X):
        return pd.DataFrame()
    table = to_pandas(X)
    if not isinstance(table, pd.DataFrame):
        matrix = np.asarray(table).reshape(len(table), -1)
        table = pd.DataFrame(matrix, copy=False).infer_objects()
    is_numeric = np.array([dtype.kind in "fiub" for dtype in table.dtypes], dtype=bool)
    if is_numeric.all():
        return table
    return table.iloc[:, is_numeric]


def _latest_return(table: pd.DataFrame) -> Floats | None:
    """Return the column ``lag_1``, or else the first column, if there is one."""
    if table.shape[1] == 0:
        return None
    names = bare_names([str(name) for name in table.columns])
    position = 0
    if "lag_1" in names:
        position = names.index("lag_1")
    return table.iloc[:, position].to_numpy(float)


def _cross_correlations(earlier: Floats, later: Floats) -> Floats:
    """Return the correlation of ``earlier[t]`` with ``later[t + k]``, for k = 0, 1, 2 and so on.

    Both series have shape (n_rows,). Outliers are capped first.
    """
    n_rows = len(earlier)
    standardised, _ = standardise(np.column_stack([earlier, later]))
    capped, _ = standardise(standardised.clip(-_OUTLIER_CAP, _OUTLIER_CAP))
    capped_earlier, capped_later = capped.T

    # scipy.signal.correlate does the same, but its import takes longer than most runs of this.
    padded_length = next_fast_len(2 * n_rows, real=True)  # No lag wraps around.
    cross_spectrum = rfft(capped_later, padded_length) * rfft(capped_earlier, padded_length).conj()
    sums_of_products = irfft(cross_spectrum, padded_length)
    n_lags = min(_MAX_LAGS, n_rows // _MIN_ROWS_PER_LAG)
    return sums_of_products[:n_lags] / n_rows


def _autocorrelations(series: Floats) -> Floats:
    """Return the autocorrelations at the lags 0, 1, 2 and so on."""
    return _cross_correlations(series, series)


def _span_of_overlapping_sums(target: Floats) -> int:
    """Return k if the targets are rolling sums of k steps, and 1 otherwise.

    From one sum of k steps to the next, a step enters and another leaves. So the changes of such
    targets have an autocorrelation of -1/2 at lag k, and none at any other.
    """
    n_rows = len(target)
    if n_rows < _MIN_ROWS or _autocorrelations(target)[1] < _PERSISTENT_AUTOCORRELATION:
        return 1
    autocorrelations = _autocorrelations(np.diff(target))
    shortest_span = 2
    span = shortest_span + int(autocorrelations[shortest_span:].argmin())

    beyond_chance = _OVERLAP_STANDARD_ERRORS / np.sqrt(n_rows)
    threshold = np.clip(beyond_chance, _LOWEST_OVERLAP_THRESHOLD, _HIGHEST_OVERLAP_THRESHOLD)
    if autocorrelations[span] < -threshold:
        return span
    return 1


def _rows_until_last_return(latest_return: Floats | None, target: Floats) -> int:
    """Count the rows until the last return that is part of a target shows as ``lag_1``.

    That is the largest k at which the target's change on row t is clearly correlated with
    ``latest_return[t + k]``, and at least 1.
    """
    n_rows = len(target)
    if latest_return is None or n_rows < _MIN_ROWS or not np.isfinite(latest_return).all():
        return 1
    # The later values of a persistent column repeat the earlier ones, and would correlate too.
    if abs(_autocorrelations(latest_return)[1]) > _PERSISTENT_AUTOCORRELATION:
        return 1
    correlations = _cross_correlations(np.diff(target), latest_return[1:])
    threshold = max(_LOWEST_ENTRY_THRESHOLD, _ENTRY_STANDARD_ERRORS / np.sqrt(n_rows))
    correlated_lags = np.flatnonzero(correlations > threshold)
    return int(correlated_lags.max(initial=1))


def _describe_leaking_column(table: pd.DataFrame, target: Floats) -> str | None:
    """Name a column that is the target in some unit, or its sign, its magnitude or its price."""
    if len(target) < _MIN_ROWS or table.shape[1] == 0:
        return None
    target = target[-_LEAK_SEARCH_ROWS:]
    columns = table.iloc[-_LEAK_SEARCH_ROWS:].to_numpy(float, na_value=np.nan)
    if not np.isfinite(columns).all():
        with_gaps = pd.DataFrame(columns).replace([np.inf, -np.inf], np.nan)
        columns = with_gaps.ffill().bfill().fillna(0).to_numpy()

    forms_of_target = [
        ("the target", target),
        ("the target's sign", np.sign(target)),
        ("the target's magnitude", np.abs(target)),
        ("the target's magnitude", target**2),
    ]
    leak = _describe_copy(columns, table.columns, forms_of_target)
    if leak is not None:
        return leak

    # A log price that includes the target changes by it, and a price grows by it.
    level = [("the level that the target leads to", target[1:])]
    changes = np.diff(columns, axis=0)
    leak = _describe_copy(changes, table.columns, level)
    if leak is not None:
        return leak
    is_positive = columns.min(axis=0) > 0
    with np.errstate(all="ignore"):
        growth_rates = changes[:, is_positive] / columns[:-1, is_positive]
    return _describe_copy(growth_rates, table.columns[is_positive], level)


def _describe_copy(
    columns: Floats, column_names: pd.Index, forms: list[tuple[str, Floats]]
) -> str | None:
    """Name the first column that is almost perfectly correlated with a form of the target.

    ``columns`` has shape (n_rows, n_columns). Each form has a description, and n_rows values.
    """
    descriptions = [description for description, _ in forms]
    targets = np.array([values for _, values in forms])
    correlations = _absolute_correlations(columns, targets)
    for form, column in np.argwhere(correlations > _LEAK_CORRELATION):
        # A slow series is close to its own last value too, but their changes are not.
        column_changes = np.diff(columns[:, [column]], axis=0)
        target_changes = np.diff(targets[[form]], axis=1)
        if _absolute_correlations(column_changes, target_changes).item() > _LEAK_CORRELATION:
            return f"the column {column_names[column]!r} of X holds {descriptions[form]}"
    return None


def _absolute_correlations(columns: Floats, targets: Floats) -> Floats:
    """Return each target's absolute correlation with each column, or 0 if either is constant.

    ``columns`` has shape (n_rows, n_columns), ``targets`` (n_targets, n_rows), and the result
    (n_targets, n_columns).
    """
    centred_targets = targets - targets.mean(axis=1, keepdims=True)
    target_norms = np.linalg.norm(centred_targets, axis=1)

    # Less its first value, a constant column is exactly zero. Less its mean, it might not be.
    shifted = columns - columns[0]
    sums_of_squares = np.einsum("ij,ij->j", shifted, shifted)
    column_norms = np.sqrt(sums_of_squares - shifted.sum(axis=0) ** 2 / len(shifted))

    cross_products = np.abs(centred_targets @ shifted)
    norms = np.outer(target_norms, column_norms)
    return np.divide(cross_products, norms, out=np.zeros_like(norms), where=norms > 0)
