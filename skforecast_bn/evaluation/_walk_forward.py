"""Forecasts made as they would have been at the time."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.base import clone, is_classifier
from sklearn.utils import _safe_indexing

from skforecast_bn._progress import track
from skforecast_bn._validation import (
    Floats,
    as_series,
    check_flag,
    check_int,
    check_levels,
    check_order,
    check_real,
)
from skforecast_bn.base._paths import quantile_name
from skforecast_bn.base._rows import find_horizon
from skforecast_bn.evaluation._scorers import unwrap


@dataclass(frozen=True)
class Schedule:
    """When to train and on what. The fields are those of ``walk_forward``."""

    train_size: Any
    refit: int | None
    rolling: bool
    gap: int | None

    def folds(self, X: Any, y: pd.Series) -> list[tuple[slice, slice]]:
        """Return the training and test rows of each fit."""
        first = _first_test_row(self.train_size, y.index)
        gap = _find_gap(X, y) if self.gap is None else check_int("gap", self.gap, low=0)
        if not gap < first < len(y):
            raise ValueError(
                f"train_size={self.train_size!r} and a gap of {gap} leave no training rows or no "
                f"test rows among {len(y)}."
            )
        step = len(y) if self.refit is None else check_int("refit", self.refit)
        rolling = check_flag("rolling", self.rolling)
        return [
            (slice((start - first) * rolling, start - gap), slice(start, start + step))
            for start in range(first, len(y), step)
        ]


def walk_forward(
    model: Any,
    X: Any,
    y: Any,
    *,
    train_size: Any = 0.6,
    refit: int | None = 250,
    rolling: bool = False,
    gap: int | None = None,
    quantiles: Any = (0.05, 0.5, 0.95),
    n_jobs: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Forecast each row with a model that was trained on earlier rows alone.

    Parameters
    ----------
    model : estimator
        Any scikit-learn regressor, classifier, pipeline or search. It is cloned for each fit.
    X : array-like of shape (n_rows, n_features)
        Rows in time order.
    y : array-like of shape (n_rows,)
    train_size : float, int or date-like, default=0.6
        The share or number of rows before the first forecast, or the last date among them.
    refit : int or None, default=250
        Rows between fits. None fits once.
    rolling : bool, default=False
        Keep the training period at its first length, in place of letting it grow.
    gap : int, optional
        Rows left out before each test period, because their targets were not yet known. The
        default is the horizon of ``make_windows`` less one, or how far labels from
        ``turning_points`` look ahead.
    quantiles : array-like, default=(0.05, 0.5, 0.95)
        Levels to forecast, if the model has ``predict_quantiles``.
    n_jobs : int, optional
        Fits to run at once.
    progress : bool, default=False

    Returns
    -------
    DataFrame
        For each test row, ``actual``, ``forecast``, and ``q0.05``, ... where there are quantiles.
    """
    schedule = Schedule(train_size, refit, rolling, gap)
    levels = check_levels("quantiles", quantiles)
    name = type(model).__name__
    return run_models({name: model}, X, y, schedule, levels, n_jobs, progress)[name]


def run_models(
    models: Mapping[str, Any],
    X: Any,
    y: Any,
    schedule: Schedule,
    levels: Floats,
    n_jobs: int | None,
    progress: bool,
) -> dict[str, pd.DataFrame]:
    """Walk every model forward on the same folds. Each distinct warning is given once."""
    y = _read_target(X, y, labels=any(map(is_classifier, models.values())))
    folds = schedule.folds(X, y)
    tasks = [(name, train, test) for name in models for train, test in folds]
    jobs = (
        delayed(_run_fold)(
            models[name], _safe_indexing(X, train), y.iloc[train], _safe_indexing(X, test), levels
        )
        for name, train, test in tasks
    )
    results = track(Parallel(n_jobs, return_as="generator")(jobs), len(tasks), "Fitting", progress)
    pieces: dict[str, list[pd.DataFrame]] = {name: [] for name in models}
    notes: dict[tuple[str, type[Warning]], str] = {}
    for (piece, caught), (name, _, _) in zip(results, tasks, strict=True):
        pieces[name].append(piece)
        for message, category in caught:
            notes.setdefault((name, category), message)
    for (name, category), message in notes.items():
        warnings.warn(f"{name}: {message}", category, stacklevel=3)
    actual = y.iloc[folds[0][1].start :].to_frame("actual")
    return {
        name: pd.concat([actual, pd.concat(parts).set_axis(actual.index)], axis=1)
        for name, parts in pieces.items()
    }


def _run_fold(
    model: Any, X_train: Any, y_train: pd.Series, X_test: Any, levels: Floats
) -> tuple[pd.DataFrame, list[tuple[str, type[Warning]]]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        fitted = clone(model).fit(X_train, y_train)
        piece = pd.DataFrame({"forecast": np.ravel(fitted.predict(X_test))})
        final, seen = unwrap(fitted, X_test)
        if hasattr(final, "predict_quantiles"):
            names = list(map(quantile_name, levels))
            piece = piece.join(pd.DataFrame(final.predict_quantiles(seen, levels), columns=names))
    return piece, [(str(warning.message), warning.category) for warning in caught]


def _read_target(X: Any, y: Any, labels: bool) -> pd.Series:
    if len(X) != len(y):
        raise ValueError(f"X has {len(X)} rows but y has {len(y)}.")
    dated = isinstance(y, pd.Series | pd.DataFrame)
    target = pd.Series(y) if labels else as_series(y, "y")
    target.attrs = dict(getattr(y, "attrs", {}))  # They carry how far labels look ahead.
    if isinstance(X, pd.DataFrame):
        if dated and not X.index.equals(target.index):
            raise ValueError("X and y have different indexes. Select the same rows of both.")
        target = target.set_axis(X.index)
    check_order(target.index, "y")
    return target


def _first_test_row(train_size: Any, index: pd.Index) -> int:
    if isinstance(train_size, Integral):
        return check_int("train_size", train_size)
    if isinstance(train_size, Real):
        return int(check_real("train_size", train_size, 0, 1) * len(index))
    try:
        if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and train_size is not None:
            return int(index.slice_locs(end=train_size)[1])
    except (KeyError, TypeError, ValueError):
        pass
    raise ValueError(
        "train_size must be a share, a number of rows, or a date of dated rows; got "
        f"{train_size!r}."
    )


def _find_gap(X: Any, y: pd.Series) -> int:
    if y.dtype.kind != "f":
        # Labels from hindsight are missing for as many last rows as they look ahead.
        unfinished = int(y.isna().to_numpy()[::-1].argmin())
        return max(unfinished, y.attrs.get("horizon", 0))
    named = isinstance(X, pd.DataFrame) and "lag_1" in X
    latest = np.asarray(X["lag_1"] if named else _safe_indexing(np.asarray(X), 0, axis=1))
    if latest.dtype.kind != "f":
        return 0
    return (find_horizon(latest, y.to_numpy()) or 1) - 1
