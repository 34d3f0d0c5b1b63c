"""Input to the estimators that read a whole series in order."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from sklearn.utils import get_tags
from sklearn.utils.validation import validate_data

from skforecast_bn._utils import warn
from skforecast_bn.data import Clock, as_frame, as_series, one_column, price_columns, to_pandas

MIN_LENGTH = 10


def read_series(
    estimator: Any, X: Any, *, reset: bool, y: Any = None, count: int = 1, role: str = "close"
) -> pd.DataFrame:
    """Return the first ``count`` columns of ``X`` as floats with their labels.

    Of a frame of prices, the one column is that of ``role``. A bare series is one column. A call
    with ``y`` comes from scikit-learn's machinery, and keeps its rule that ``X`` is a table.
    """
    tags, X = get_tags(estimator).input_tags, to_pandas(X)
    # A model that was fitted on a whole frame reads the same column of it again.
    one = count == 1 and (reset or estimator.n_features_in_ == 1)
    if isinstance(X, pd.DataFrame):
        X = as_frame(X, "X")
        if one and role in (columns := price_columns(X, "X")):
            X = (one_column(X, "X") if role == "close" else X[columns[role]]).to_frame()
    index = X.index if isinstance(X, pd.Series | pd.DataFrame) else None
    if not isinstance(X, pd.DataFrame) and not issparse(X):
        X = np.asarray(X)
        if X.ndim == 1 and y is None and (reset or estimator.n_features_in_ == 1):
            X = X[:, None]
    elif isinstance(X, pd.DataFrame) and X.shape[1] == 1:
        X = X.to_numpy()  # One series needs no name to be recognised by.
    # Missing values are left to as_series, which says where they are.
    values = validate_data(estimator, X, dtype=np.float64, ensure_all_finite=False, reset=reset)
    frame = pd.DataFrame(values, index=index, columns=getattr(X, "columns", None))
    name = type(estimator).__name__
    if frame.shape[1] < count:
        raise ValueError(f"{name} needs {count} columns, got n_features={frame.shape[1]}.")
    if reset and len(frame) < MIN_LENGTH:
        raise ValueError(f"Too few rows: n_samples={len(frame)}, and {MIN_LENGTH} are needed.")
    for _, column in frame.items():
        as_series(column, "X", allow_nan=tags.allow_nan)
    if tags.positive_only and (values < 0).any():
        raise ValueError(f"Negative values in data passed to {name}: counts must be 0 or more.")
    if reset and frame.shape[1] > count:
        warn(
            f"X has {frame.shape[1]} columns, and {name} reads only {list(frame.columns[:count])}. "
            "Pass just what it should read."
        )
    if not reset:
        estimator.training_.check_step(Clock(frame.index))
    return frame.iloc[:, :count]
