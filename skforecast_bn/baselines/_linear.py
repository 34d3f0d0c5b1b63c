"""What the baselines share: a linear forecast, by default with normal errors."""

from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np
from scipy.special import ndtri

from skforecast_bn._utils import Floats, check_int
from skforecast_bn.base import (
    BaseForecaster,
    Predictive,
    Rows,
    RunningSum,
    Start,
    exog_paths,
    midpoints,
    standardise,
)
from skforecast_bn.features import lag_matrix

ROWS_PER_PARAMETER = 4


class LinearForecaster(BaseForecaster):
    """Forecasts ``intercept_ + lags @ lag_coef_ + exog @ exog_coef_``, with spread ``sigma_``."""

    intercept_: float
    lag_coef_: Floats
    exog_coef_: Floats
    sigma_: float

    def _point(self, lags: Floats, exog: Floats) -> Floats:
        own = lags[:, : len(self.lag_coef_)] @ self.lag_coef_
        return self.intercept_ + own + exog @ self.exog_coef_

    def _predictive(self, lags: Floats, exog: Floats) -> Predictive:
        mean = self._point(lags, exog)
        return Predictive(
            mean,
            lambda levels: mean[:, None] + self.sigma_ * ndtri(levels),
            lambda: np.full(len(mean), self.sigma_),
        )

    def _simulate(self, start: Start) -> Iterator[tuple[float, Floats]]:
        errors = self.sigma_ * ndtri(midpoints(start.n_paths))
        own = RunningSum(
            self.lag_coef_, start.window[0], start.steps, -getattr(self, "ma_", np.empty(0))
        )
        exogs = exog_paths(start.history, start.n_paths, start.rng)
        for _, exog in zip(range(start.steps), exogs, strict=False):
            mean = self.intercept_ + own.value + exog @ self.exog_coef_
            draws = mean + errors[start.rng.permutation(start.n_paths)]
            yield float(mean.mean()), draws
            own.push(draws)


def read_order(order: Any, max_order: Any, size: int, low: int = 0) -> tuple[int, ...] | None:
    """Return a fixed order as a tuple of ``size`` integers, or None for "aic"."""
    check_int("max_order", max_order)
    if isinstance(order, str) and order == "aic":
        return None
    parts = tuple(order) if size > 1 and isinstance(order, tuple | list) else (order,)
    if len(parts) != size or not all(isinstance(k, Integral) and int(k) >= low for k in parts):
        kind = "an integer" if size == 1 else "a pair of integers"
        raise ValueError(f"order must be 'aic' or {kind} of at least {low}, got {order!r}.")
    return tuple(map(int, parts))


def check_enough_rows(n_rows: int, order: tuple[int, ...]) -> None:
    """Refuse an order that leaves no degree of freedom."""
    if sum(order) + 2 > n_rows:
        raise ValueError(
            f"Too few rows: n_samples={n_rows} cannot fit {sum(order)} coefficients. Lower order."
        )


def paper_aic(variance: float, n_parameters: int, n_rows: int) -> float:
    """Return ln σ² + 2k/T."""
    return float(np.log(max(variance, np.finfo(float).tiny)) + 2 * n_parameters / n_rows)


def rewindow(rows: Rows, width: int) -> Rows:
    """Return rows of ``width`` lags: all that the series gives if it is known, else a slice."""
    series = rows.series()
    if series is None:
        return Rows(rows.lags[:, :width], rows.exog, rows.y, rows.consecutive)
    y = series[width:]
    return Rows(lag_matrix(series[:-1], width), np.empty((len(y), 0)), y, consecutive=True)


def reduce_rows(rows: Rows) -> Floats:
    """Return a triangular R whose columns have the inner products of the lags and then ``y``.

    The constant and the exogenous columns are regressed out first. Any least-squares problem on
    the lags then costs nothing per row.
    """
    data = np.column_stack([rows.lags, rows.y])
    data -= data[0].copy()  # So that a constant column becomes exactly zero.
    data -= data.mean(axis=0)
    if rows.exog.shape[1]:
        exog = standardise(rows.exog)[0]
        data -= exog @ np.linalg.lstsq(exog, data)[0]
    gram = data.T @ data
    ridge = 1e-12 * np.trace(gram) / len(gram) + 1e-300  # Keeps constant columns solvable.
    return np.linalg.cholesky(gram + ridge * np.eye(len(gram))).T
