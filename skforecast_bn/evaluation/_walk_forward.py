"""Forecasts made as they would have been at the time."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import product
from numbers import Integral, Real
from typing import Any, NamedTuple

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
from skforecast_bn.evaluation._targets import Targets, inspect_targets


class Fold(NamedTuple):
    """The positions of the rows that one fit is trained on, and of those that it forecasts."""

    train: slice
    test: slice


class _FoldResult(NamedTuple):
    """One fit's forecasts by column name, and the message and category of each of its warnings."""

    columns: dict[str, np.ndarray]
    warnings: list[tuple[str, type[Warning]]]


@dataclass(frozen=True)
class Schedule:
    """When to train and on what. The fields are the parameters of ``walk_forward``."""

    train_size: Any
    refit: int | None
    rolling: bool
    gap: int | None

    def folds(self, dates: pd.Index, horizon: int) -> list[Fold]:
        """Return the training and test rows of each fit, in time order."""
        n_rows = len(dates)
        first_test_row = _first_test_row(self.train_size, dates)
        gap = horizon - 1
        if self.gap is not None:
            gap = check_int("gap", self.gap, low=0)
        if not gap < first_test_row < n_rows:
            raise ValueError(
                f"train_size={self.train_size!r} and a gap of {gap} leave no training rows or no "
                f"test rows among {n_rows}."
            )
        rows_per_fit = n_rows
        if self.refit is not None:
            rows_per_fit = check_int("refit", self.refit)
        rolling = check_flag("rolling", self.rolling)

        folds = []
        for test_start in range(first_test_row, n_rows, rows_per_fit):
            train_start = test_start - first_test_row if rolling else 0
            train = slice(train_start, test_start - gap)
            test = slice(test_start, test_start + rows_per_fit)
            folds.append(Fold(train, test))
        return folds


def _first_test_row(train_size: Any, index: pd.Index) -> int:
    """Return the number of rows that a count, a share or a last date puts before the test."""
    if isinstance(train_size, Integral):
        return check_int("train_size", train_size)
    if isinstance(train_size, Real):
        share = check_real("train_size", train_size, 0, 1)
        return int(share * len(index))
    with suppress(KeyError, TypeError, ValueError):  # It is not a date either.
        clock = Clock(index)
        if clock.dated and train_size is not None:
            return clock.rows_until(train_size)
    raise ValueError(
        "train_size must be a share, a number of rows, or a date of dated rows; got "
        f"{train_size!r}."
    )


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
    r"""Forecast each row with a model that was trained on earlier rows alone.

    Count the rows from 0. Let :math:`m` be the number of rows that ``train_size`` gives, :math:`r`
    be ``refit``, and :math:`g` the ``gap``. Fit number :math:`k = 0, 1, \dots` forecasts the rows
    :math:`t` with

    .. math::

        m + k r \le t < m + (k + 1) r

    It is trained on the rows with :math:`t < m + k r - g`. They start at row 0, or at row
    :math:`k r` if the period is ``rolling``.

    A warning says if a column of ``X`` gives the target away, or if the gap is too short for the
    targets of the training rows to have been known.

    Parameters
    ----------
    model : estimator
        Any scikit-learn regressor, classifier, pipeline or search. It is cloned for each fit.
    X : array-like of shape (n_rows, n_features)
        Rows in time order, as from ``make_windows``.
    y : array-like of shape (n_rows,)
        Each row's target. A regressor's must not be missing.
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
        Fits to run at once. The result does not depend on it, because a model's ``random_state``
        of None is set to 0.
    progress : bool, default=False
        Show the progress of the fits.

    Returns
    -------
    DataFrame
        For each test row, ``actual``, ``forecast``, and ``q0.05``, ... where there are quantiles.
        All are in the unit of ``y``.

    See Also
    --------
    compare : Walks several models forward, and scores them.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> X, y = bn.make_windows(bn.log_returns(bn.load_sp500()["close"]), window=5)
    >>> forecasts = bn.walk_forward(bn.ARForecaster(1), X, y, train_size="2016", refit=250)
    >>> list(forecasts.columns)
    ['actual', 'forecast', 'q0.05', 'q0.5', 'q0.95']
    >>> len(forecasts), str(forecasts.index[0].date())
    (502, '2017-01-03')
    """
    schedule = Schedule(train_size, refit, rolling, gap)
    levels = check_levels("quantiles", quantiles)
    name = type(model).__name__
    forecasts, _ = walk_models_forward({name: model}, X, y, schedule, levels, n_jobs, progress)
    return forecasts[name]


def walk_models_forward(
    models: Mapping[str, Any],
    X: Any,
    y: Any,
    schedule: Schedule,
    levels: Floats,
    n_jobs: int | None,
    progress: bool,
) -> tuple[dict[str, pd.DataFrame], Targets]:
    """Walk every model forward on the same folds.

    Return each model's forecasts, and the horizon and any flaw of the targets.
    """
    is_classification = any(is_classifier(model) for model in models.values())
    X, y, dates = _validate_rows(X, y, is_classification)
    targets = inspect_targets(X, y)
    folds = schedule.folds(dates, targets.horizon)
    if targets.flaw is None and y.dtype.kind == "f":
        targets = Targets(targets.horizon, _describe_short_gap(folds[0], targets.horizon))
    if targets.flaw is not None:
        warn(f"These forecasts show no skill, however good they look: {targets.flaw}.")

    seeded_models = {name: _with_fixed_seeds(model) for name, model in models.items()}
    results = _run_folds(seeded_models, X, y, folds, levels, n_jobs, progress)
    _reissue_warnings(results)

    first_test_row = folds[0].test.start
    actual = y.iloc[first_test_row:].to_frame("actual")
    forecasts = {}
    for name, fold_results in results.items():
        predictions = _concatenate_folds(fold_results).set_axis(actual.index)
        forecasts[name] = pd.concat([actual, predictions], axis=1)
    return forecasts, targets


def _validate_rows(X: Any, y: Any, is_classification: bool) -> tuple[Any, pd.Series, pd.Index]:
    """Return the rows as the models get them, the targets, and the rows' dates or labels."""
    table = to_pandas(X)
    # A pipeline may be written for pandas or polars, so those stay as they are if they can.
    is_polars_without_dates = hasattr(X, "iter_rows") and not has_labels(X)
    if not isinstance(X, pd.DataFrame) and not is_polars_without_dates:
        X = table

    target = one_column(y, "y") if is_classification else as_series(y, "y")
    n_rows = np.shape(X)[0]
    if n_rows != len(target):
        raise ValueError(f"X has {n_rows} rows but y has {len(target)}.")
    if isinstance(X, pd.DataFrame) and has_labels(X):
        if not has_labels(y):
            target = target.set_axis(X.index)
        elif not target.index.equals(X.index):
            _check_same_rows(table.index, target.index)
    target = target.copy(deep=False)
    target.attrs = dict(getattr(y, "attrs", {}))  # They carry how far labels look ahead.

    dates = target.index
    if isinstance(table, pd.DataFrame) and dates_of(table.index) is not None:
        dates = table.index
    check_order(dates, "y")
    return X, target, dates


def _check_same_rows(row_index: pd.Index, target_index: pd.Index) -> None:
    """Refuse two indexes that differ, unless they mean the same dates or only y has dates."""
    if same_dates(row_index, target_index):
        return
    if dates_of(target_index) is None or not isinstance(row_index, pd.RangeIndex):
        raise ValueError("X and y have different indexes. Select the same rows of both.")


def _describe_short_gap(fold: Fold, horizon: int) -> str | None:
    """Say so if a fold trains on targets that become known only in its test period."""
    gap = fold.test.start - fold.train.stop
    if gap >= horizon - 1:
        return None
    return (
        f"each target takes {horizon} rows to become known, and gap={gap} lets the models train on "
        "targets from the test period"
    )


def _with_fixed_seeds(model: Any) -> Any:
    """Clone a model, and fix its open seeds, which would otherwise be drawn anew in each worker."""
    model = clone(model)
    seeds = {}
    for name, value in model.get_params().items():
        is_seed = name == "random_state" or name.endswith("__random_state")
        if is_seed and value is None:
            seeds[name] = 0
    return model.set_params(**seeds)


def _run_folds(
    models: Mapping[str, Any],
    X: Any,
    y: pd.Series,
    folds: list[Fold],
    levels: Floats,
    n_jobs: int | None,
    progress: bool,
) -> dict[str, list[_FoldResult]]:
    """Fit every model on every fold, and return each model's results in the order of the folds."""
    tasks = list(product(models, folds))

    def jobs() -> Iterator[Any]:
        # A generator selects each fold's rows only when its turn comes.
        for name, fold in tasks:
            X_train = _select_rows(X, fold.train)
            y_train = y.iloc[fold.train]
            X_test = _select_rows(X, fold.test)
            yield delayed(_fit_and_forecast)(models[name], X_train, y_train, X_test, levels)

    finished = Parallel(n_jobs, return_as="generator")(jobs())
    finished = track(finished, len(tasks), "Fitting", progress)
    results: dict[str, list[_FoldResult]] = {name: [] for name in models}
    for result, (name, _) in zip(finished, tasks, strict=True):
        results[name].append(result)
    return results


def _select_rows(X: Any, rows: slice) -> Any:
    """Select rows by position, from any kind of table."""
    if isinstance(X, pd.DataFrame):
        return X.iloc[rows]
    return _safe_indexing(X, rows)


@cache
def _thread_controller() -> ThreadpoolController:
    """Return this process's controller of thread pools, which is slow to create."""
    return ThreadpoolController()


def _fit_and_forecast(
    model: Any, X_train: Any, y_train: pd.Series, X_test: Any, levels: Floats
) -> _FoldResult:
    """Fit a clone of the model on one fold, and forecast the fold's test rows."""
    # One thread rounds the same in every worker, and is faster on matrices this small.
    with (
        warnings.catch_warnings(record=True) as caught,
        _thread_controller().limit(limits=1, user_api="blas"),
    ):
        warnings.simplefilter("always", UserWarning)
        fitted = clone(model).fit(X_train, y_train)
        columns = {"forecast": np.ravel(fitted.predict(X_test))}
        if has_quantiles(fitted):
            quantiles = predict_quantiles(fitted, X_test, levels)
            for level, column in zip(levels, np.transpose(quantiles), strict=True):
                columns[quantile_name(level)] = column
    return _FoldResult(columns, [(str(warning.message), warning.category) for warning in caught])


def _reissue_warnings(results: Mapping[str, list[_FoldResult]]) -> None:
    """Give each model's first warning of each category, after the model's name.

    A warning about the quality of the data is no one model's, and is given once for all.
    """
    first_messages: dict[tuple[str, type[Warning]], str] = {}
    for name, fold_results in results.items():
        for result in fold_results:
            for message, category in result.warnings:
                if issubclass(category, QualityWarning) or not name:
                    first_messages.setdefault(("", category), message)
                else:
                    first_messages.setdefault((name, category), f"{name}: {message}")
    for (_, category), message in first_messages.items():
        warn(message, category)


def _concatenate_folds(results: list[_FoldResult]) -> pd.DataFrame:
    """Join one model's forecasts of consecutive test periods."""
    column_names = results[0].columns.keys()
    if any(result.columns.keys() != column_names for result in results):
        # A search chose a model with quantiles in some folds, and one without in others.
        return pd.concat([pd.DataFrame(result.columns) for result in results])
    columns = {}
    for name in column_names:
        columns[name] = np.concatenate([result.columns[name] for result in results])
    return pd.DataFrame(columns)
