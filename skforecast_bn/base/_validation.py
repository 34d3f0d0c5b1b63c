"""Validation of an estimator's ``X``, which is either a table of windows or a whole series.

scikit-learn's ``validate_data`` inspects a frame's 250 columns one by one, which costs more than
many a fit. So a frame of finite floats with distinct names skips it. All other input goes through
it, and gets its error messages.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from sklearn.utils import get_tags
from sklearn.utils.validation import check_array, check_X_y, validate_data

from skforecast_bn._utils import Floats, warn
from skforecast_bn.base._layout import bare_names, is_window_view
from skforecast_bn.base._rows import MIN_ROWS
from skforecast_bn.base._training import clock_of
from skforecast_bn.data import Clock, as_frame, as_series, one_column, price_columns, to_pandas

MIN_SERIES_LENGTH = 10  # The shortest series that an estimator can be fitted on.


# Tables of windows


def validate_training_windows(estimator: Any, X: Any, y: Any) -> tuple[Floats, Floats]:
    """Return ``X`` and ``y`` as arrays of finite floats, and record the features of ``X``."""
    names = _distinct_names(X)
    values = _float_values(X)
    is_plainly_valid = (
        bool(names)
        and _is_finite_float_array(values, ndim=2)
        and _is_finite_float_array(np.asarray(y), ndim=1)
        and len(values) == len(y)
    )
    if is_plainly_valid:
        estimator.feature_names_in_ = np.array(names, dtype=object)
        estimator.n_features_in_ = len(names)
    else:
        validate_data(estimator, X, y, skip_check_array=True)
        values, y = check_X_y(values, y, dtype=np.float64, y_numeric=True, estimator=estimator)
    if len(values) < MIN_ROWS:
        raise ValueError(
            f"Too few rows: n_samples={len(values)}, and at least {MIN_ROWS} are needed. Give more "
            "data or a smaller window."
        )
    return values, np.asarray(y, dtype=np.float64)


def validate_windows(estimator: Any, X: Any) -> tuple[Floats, Clock]:
    """Return ``X`` as an array of finite floats with the fitted columns, and the clock of its rows.

    If the lags have names, a frame may bring its columns in another order.
    """
    fitted_names = list(getattr(estimator, "feature_names_in_", ()))
    if fitted_names and _distinct_names(X) == fitted_names:
        values = _float_values(X)
        if _is_finite_float_array(values, ndim=2):
            return values, clock_of(X)

    X = to_pandas(X)
    if isinstance(X, pd.DataFrame) and has_named_lags(estimator):
        is_reordered = list(X.columns) != fitted_names and set(X.columns) == set(fitted_names)
        if is_reordered:
            X = X[fitted_names]
    values = check_array(_float_values(X), dtype=np.float64, estimator=estimator, input_name="X")
    validate_data(estimator, X, reset=False, skip_check_array=True)
    return values, clock_of(X)


def has_named_lags(estimator: Any) -> bool:
    """Return whether an estimator was fitted on a frame with a column ``lag_1``."""
    return "lag_1" in bare_names(getattr(estimator, "feature_names_in_", ()))


def _distinct_names(X: Any) -> list[str]:
    """Return a frame's column names if they are distinct strings, and otherwise an empty list."""
    if not isinstance(X, pd.DataFrame):
        return []
    names = X.columns.to_numpy().tolist()
    are_strings = set(map(type, names)) == {str}
    if are_strings and len(set(names)) == len(names):
        return names
    return []


def _float_values(X: Any) -> Any:
    """Return a frame of floats as an array, and anything else as it is."""
    if isinstance(X, pd.DataFrame):
        values = X.to_numpy()
        if values.dtype == np.float64:
            return values
    return X


def _is_finite_float_array(values: Any, ndim: int) -> bool:
    """Return whether this is an array that needs no conversion, and holds only finite numbers."""
    if not isinstance(values, np.ndarray):
        return False
    if values.dtype != np.float64 or values.ndim != ndim or values.size == 0:
        return False
    if ndim == 2 and is_window_view(values):
        values = np.append(values[0], values[:, 0])
    with np.errstate(all="ignore"):
        return bool(np.isfinite(values.sum()))


# Whole series


def validate_series(
    estimator: Any, X: Any, *, reset: bool, y: Any = None, count: int = 1, role: str = "close"
) -> pd.DataFrame:
    """Validate the input of an estimator that takes whole series in time order.

    Parameters
    ----------
    estimator : estimator
        Its tags say whether missing and negative values are allowed.
    X : array-like of shape (n,) or (n, n_columns)
        The series, one in each column.
    reset : bool
        True in ``fit``, where the features are recorded. Otherwise they are checked.
    y : array-like, optional
        A call with ``y`` comes from scikit-learn's machinery, and keeps its rule that ``X`` has
        two dimensions.
    count : int, default=1
        How many series the estimator takes.
    role : str, default="close"
        The column to take from a frame of prices, such as "close" or "volume".

    Returns
    -------
    DataFrame of shape (n, count)
        The first ``count`` columns as floats, with the row labels of ``X``.
    """
    # An estimator that was fitted on several columns must be given them all again.
    accepts_one_column = reset or estimator.n_features_in_ == 1
    X = to_pandas(X)
    if isinstance(X, pd.DataFrame):
        X = as_frame(X, "X")
        if count == 1 and accepts_one_column:
            X = _select_price_column(X, role)
    index = None
    if isinstance(X, pd.Series | pd.DataFrame):
        index = X.index
    table = _as_table(X, allow_1d=y is None and accepts_one_column)

    # Missing values are left to _check_values, which says where they are.
    values = validate_data(estimator, table, dtype=np.float64, ensure_all_finite=False, reset=reset)
    frame = pd.DataFrame(values, index=index, columns=getattr(table, "columns", None))
    name = type(estimator).__name__
    if frame.shape[1] < count:
        raise ValueError(f"{name} needs {count} columns, got n_features={frame.shape[1]}.")
    if reset and len(frame) < MIN_SERIES_LENGTH:
        raise ValueError(
            f"Too few rows: n_samples={len(frame)}, and {MIN_SERIES_LENGTH} are needed."
        )
    _check_values(estimator, frame)

    if not reset:
        estimator.training_.check_step(Clock(frame.index))
    elif frame.shape[1] > count:
        warn(
            f"X has {frame.shape[1]} columns, and {name} reads only {list(frame.columns[:count])}. "
            "Pass just what it should read."
        )
    return frame.iloc[:, :count]


def _select_price_column(frame: pd.DataFrame, role: str) -> pd.DataFrame:
    """Reduce a frame of prices to the column with this role. Leave any other frame as it is."""
    column_of_role = price_columns(frame, "X")
    if role not in column_of_role:
        return frame
    if role == "close":
        return one_column(frame, "X").to_frame()
    return frame[column_of_role[role]].to_frame()


def _as_table(X: Any, allow_1d: bool) -> Any:
    """Return ``X`` in the form that scikit-learn's validation should see."""
    if issparse(X):
        return X
    if isinstance(X, pd.DataFrame):
        if X.shape[1] == 1:
            return X.to_numpy()  # One series needs no name to be recognised by.
        return X
    values = np.asarray(X)
    if values.ndim == 1 and allow_1d:
        return values[:, None]
    return values


def _check_values(estimator: Any, frame: pd.DataFrame) -> None:
    """Raise an error for the missing or negative values that an estimator's tags do not allow."""
    input_tags = get_tags(estimator).input_tags
    for _, column in frame.items():
        as_series(column, "X", allow_nan=input_tags.allow_nan)
    if input_tags.positive_only and (frame.to_numpy() < 0).any():
        name = type(estimator).__name__
        raise ValueError(f"Negative values in data passed to {name}: counts must be 0 or more.")
