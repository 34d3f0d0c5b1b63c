"""Forecasts made as they would have been at the time."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone, is_classifier
from sklearn.utils import _safe_indexing
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController

from skforecast_bn._utils import (
    Floats,
    QualityWarning,
    check_flag,
    check_int,
    check_levels,
    check_real,
    track,
    warn,
)
from skforecast_bn.base import quantile_name
from skforecast_bn.data import (
    Clock,
    as_series,
    check_order,
    dates_of,
    has_labels,
    one_column,
    same_dates,
    to_pandas,
)
from skforecast_bn.evaluation._scorers import has_quantiles, predict_quantiles
from skforecast_bn.evaluation._targets import Targets


@dataclass(frozen=True)
class Schedule:
    """When to train and on what. The fields are those of ``walk_forward``."""

    train_size: Any
    refit: int | None
    rolling: bool
    gap: int | None

    def folds(self, dates: pd.Index, horizon: int) -> list[tuple[slice, slice]]:
        """Return the training and test rows of each fit."""
        first = _first_test_row(self.train_size, dates)
        gap = horizon - 1 if self.gap is None else check_int("gap", self.gap, low=0)
        if not gap < first < len(dates):
            raise ValueError(
                f"train_size={self.train_size!r} and a gap of {gap} leave no training rows or no "
                f"test rows among {len(dates)}."
            )
        step = len(dates) if self.refit is None else check_int("refit", self.refit)
        rolling = check_flag("rolling", self.rolling)
        return [
            (slice((start - first) * rolling, start - gap), slice(start, start + step))
            for start in range(first, len(dates), step)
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
        default is the horizon of ``make_windows`` less one, as many rows as neighbouring targets
        overlap by, or how far labels from ``turning_points`` look ahead.
    quantiles : array-like, default=(0.05, 0.5, 0.95)
        Levels to forecast, if the model has ``predict_quantiles``.
    n_jobs : int, optional
        Fits to run at once. The result does not depend on it: a ``random_state`` of None is set.
    progress : bool, default=False

    Returns
    -------
    DataFrame
        For each test row, ``actual``, ``forecast``, and ``q0.05``, ... where there are quantiles.
    """
    schedule = Schedule(train_size, refit, rolling, gap)
    levels = check_levels("quantiles", quantiles)
    name = type(model).__name__
    return run_models({name: model}, X, y, schedule, levels, n_jobs, progress)[0][name]


def run_models(
    models: Mapping[str, Any],
    X: Any,
    y: Any,
    schedule: Schedule,
    levels: Floats,
    n_jobs: int | None,
    progress: bool,
) -> tuple[dict[str, pd.DataFrame], Targets]:
    """Walk every model forward on the same folds. Each distinct warning is given once."""
    X, y, dates = _read_rows(X, y, labels=any(map(is_classifier, models.values())))
    targets = Targets.inspect(X, y)
    folds = schedule.folds(dates, targets.horizon)
    if (
        targets.flaw is None
        and y.dtype.kind == "f"
        and folds[0][0].stop > folds[0][1].start - targets.horizon + 1
    ):
        flaw = (
            f"each target takes {targets.horizon} rows to become known, and gap={schedule.gap} "
            "lets the models train on targets from the test period"
        )
        targets = Targets(targets.horizon, flaw)
    if targets.flaw is not None:
        warn(f"These forecasts show no skill, however good they look: {targets.flaw}.")
    models = {name: _seeded(model) for name, model in models.items()}
    tasks = [(name, train, test) for name in models for train, test in folds]
    jobs = (
        delayed(_run_fold)(models[name], _rows(X, train), y.iloc[train], _rows(X, test), levels)
        for name, train, test in tasks
    )
    results = track(Parallel(n_jobs, return_as="generator")(jobs), len(tasks), "Fitting", progress)
    pieces: dict[str, list[dict[str, Any]]] = {name: [] for name in models}
    notes: dict[tuple[str, type[Warning]], str] = {}
    for (piece, caught), (name, _, _) in zip(results, tasks, strict=True):
        pieces[name].append(piece)
        for message, category in caught:  # A fault in the data is no one model's.
            notes.setdefault(
                ("" if issubclass(category, QualityWarning) else name, category), message
            )
    for (name, category), message in notes.items():
        warn(f"{name}: {message}" if name else message, category)
    actual = y.iloc[folds[0][1].start :].to_frame("actual")
    return {
        name: pd.concat([actual, _joined(parts).set_axis(actual.index)], axis=1)
        for name, parts in pieces.items()
    }, targets


def _rows(X: Any, rows: slice) -> Any:
    return X.iloc[rows] if isinstance(X, pd.DataFrame) else _safe_indexing(X, rows)


def _joined(pieces: list[dict[str, Any]]) -> pd.DataFrame:
    if any(piece.keys() != pieces[0].keys() for piece in pieces):  # A search changed its model.
        return pd.concat(map(pd.DataFrame, pieces))
    return pd.DataFrame({key: np.concatenate([p[key] for p in pieces]) for key in pieces[0]})


def _seeded(model: Any) -> Any:
    """Fix open seeds, which would otherwise be drawn anew in each worker."""
    model = clone(model)
    seeds = [name for name in model.get_params() if name.rpartition("__")[2] == "random_state"]
    return model.set_params(**{name: 0 for name in seeds if model.get_params()[name] is None})


@cache
def _threads() -> ThreadpoolController:
    return ThreadpoolController()


def _run_fold(
    model: Any, X_train: Any, y_train: pd.Series, X_test: Any, levels: Floats
) -> tuple[dict[str, Any], list[tuple[str, type[Warning]]]]:
    # One thread rounds the same in every worker, and is faster on matrices this small.
    with (
        warnings.catch_warnings(record=True) as caught,
        _threads().limit(limits=1, user_api="blas"),
    ):
        warnings.simplefilter("always", UserWarning)
        fitted = clone(model).fit(X_train, y_train)
        piece = {"forecast": np.ravel(fitted.predict(X_test))}
        if has_quantiles(fitted):
            quantiles = np.transpose(predict_quantiles(fitted, X_test, levels))
            piece |= dict(zip(map(quantile_name, levels), quantiles, strict=True))
    return piece, [(str(warning.message), warning.category) for warning in caught]


def _read_rows(X: Any, y: Any, labels: bool) -> tuple[Any, pd.Series, pd.Index]:
    """Return the rows as the models get them, the targets, and the rows' dates or labels."""
    table = to_pandas(X)
    if not isinstance(X, pd.DataFrame) and (has_labels(X) or not hasattr(X, "iter_rows")):
        X = table  # A pipeline may be written for pandas or polars, so those stay if they can.
    target = one_column(y, "y") if labels else as_series(y, "y")
    if np.shape(X)[0] != len(target):
        raise ValueError(f"X has {np.shape(X)[0]} rows but y has {len(target)}.")
    if isinstance(X, pd.DataFrame) and has_labels(X):
        same = has_labels(y) and target.index.equals(X.index)
        if has_labels(y) and not same and not same_dates(table.index, target.index):
            if dates_of(target.index) is None or not isinstance(table.index, pd.RangeIndex):
                raise ValueError("X and y have different indexes. Select the same rows of both.")
        elif not has_labels(y):
            target = target.set_axis(X.index)
    target = target.copy(deep=False)
    target.attrs = dict(getattr(y, "attrs", {}))  # They carry how far labels look ahead.
    dated = isinstance(table, pd.DataFrame) and dates_of(table.index) is not None
    dates = table.index if dated else target.index
    check_order(dates, "y")
    return X, target, dates


def _first_test_row(train_size: Any, index: pd.Index) -> int:
    if isinstance(train_size, Integral):
        return check_int("train_size", train_size)
    if isinstance(train_size, Real):
        return int(check_real("train_size", train_size, 0, 1) * len(index))
    try:
        if (clock := Clock(index)).dated and train_size is not None:
            return clock.rows_until(train_size)
    except (KeyError, TypeError, ValueError):
        pass
    raise ValueError(
        "train_size must be a share, a number of rows, or a date of dated rows; got "
        f"{train_size!r}."
    )
