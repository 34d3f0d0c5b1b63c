"""What ARCH and GARCH share: an autoregressive mean, and a variance filtered inside each row."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning

from skforecast_bn._utils import Floats, declare, stored
from skforecast_bn.base import (
    BaseForecaster,
    Predictive,
    Rows,
    RunningSum,
    Start,
    exog_paths,
    midpoints,
    regress,
)
from skforecast_bn.baselines._arma_fit import divide
from skforecast_bn.baselines._linear import LinearForecaster

DISTRIBUTIONS = {"normal": "Normal", "t": "StudentsT", "skewt": "SkewStudent"}
_MOST_LOST_MEMORY = 0.1
_LEAST_VARIANCE = 1e-12


@stored("variance orders")
@dataclass(frozen=True)
class Shape:
    """The orders of the mean, the squared errors, their negative part and the past variances."""

    ar: int
    arch: int
    gjr: int
    garch: int
    distribution: str

    def errors(self) -> Any:
        """Return arch's error distribution."""
        from arch import univariate

        return getattr(univariate, DISTRIBUTIONS[self.distribution])()

    def process(self) -> Any:
        """Return arch's variance process."""
        from arch.univariate import GARCH

        return GARCH(self.arch, self.gjr, self.garch)

    def split(self, parameters: Floats) -> list[Floats]:
        """Split into ω, α, γ, β and the distribution's parameters."""
        return np.split(parameters, np.cumsum([1, self.arch, self.gjr, self.garch]))

    def filters(self, parameters: Floats, width: int) -> tuple[float, Floats, Floats]:
        """Write the recursion as a constant, and weights on squared errors and on squared falls.

        It is in units of the training variance. Before the row, that and the squares are 1.
        """
        omega, alpha, gamma, beta, _ = self.split(parameters)
        denominator = np.append(1, -beta)
        drift = omega[0] + alpha.sum() + gamma.sum() / 2 + beta.sum() - 1
        on_squares = divide(alpha, denominator, width)
        on_falls = divide(gamma, denominator, width) if self.gjr else np.empty(0)
        constant = 1 - on_squares.sum() - on_falls.sum() / 2
        return constant + drift * divide(np.ones(1), denominator, width).sum(), on_squares, on_falls

    def variance(self, parameters: Floats, squares: Floats, falls: Floats) -> Floats:
        """Run the variance recursion through each row."""
        constant, on_squares, on_falls = self.filters(parameters, squares.shape[1])
        variance = constant + squares @ on_squares + (falls @ on_falls if self.gjr else 0)
        return np.maximum(variance, _LEAST_VARIANCE)


class VarianceForecaster(LinearForecaster):
    """Base class of ``ARCHForecaster`` and ``GARCHForecaster``, which give each row its spread."""

    _saved = declare(shape="_shape", offset="_offset", unit="_unit", parameters="_parameters")

    def _fit_shape(self, rows: Rows, shape: Shape) -> None:
        self._shape, p = shape, shape.ar
        design = np.column_stack([rows.lags[:, :p], rows.exog])
        self.intercept_, slopes, residuals = regress(design, rows.y)
        self.lag_coef_, self.exog_coef_ = slopes[:p], slopes[p:]
        # Past exogenous values are not in the row, so past errors take them at their mean.
        self._offset = float(self.intercept_ + rows.exog.mean(axis=0) @ self.exog_coef_)
        exact = residuals.std() <= 1e-10 * np.abs(rows.y).mean()
        self._unit = 0.0 if exact else float(residuals.std())
        self._parameters, self.converged_ = _starting_values(shape), True
        series = rows.series()
        if not exact and (series is None or not self._fit_series(series)):
            self._fit_rows(rows, residuals)
        omega, self.alpha_, self.gamma_, self.beta_, errors = shape.split(self._parameters)
        self.omega_ = float(omega[0] * self._unit**2)
        self.distribution_params_ = dict(
            zip(shape.errors().parameter_names(), errors.tolist(), strict=True)
        )
        if not self.converged_:
            warnings.warn(
                "The fit did not converge, so its best estimate so far is used. "
                "More rows or a lower order usually help.",
                ConvergenceWarning,
                stacklevel=4,
            )
        weights = divide(self.alpha_, np.append(1, -self.beta_), self.window_ + 1000)
        if shape.gjr:
            weights += divide(self.gamma_ / 2, np.append(1, -self.beta_), len(weights))
        if (lost := weights[max(self.window_ - p, 1) :].sum()) > _MOST_LOST_MEMORY:
            self._warn_short_window(f"{lost:.0%} of its variance depends on older errors")

    def _fit_series(self, series: Floats) -> bool:
        """Fit by arch, on a standard scale, and say whether that converged."""
        from arch.univariate import ARX

        shape, centre = self._shape, series.mean()
        model = ARX(
            (series - centre) / self._unit,
            lags=shape.ar,
            volatility=shape.process(),
            distribution=shape.errors(),
            rescale=False,
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # A failure falls back to the fit from the rows.
            fit = model.fit(disp="off", show_warning=False, tol=1e-9, options={"maxiter": 500})
        parameters = np.asarray(fit.params)
        # arch's optimiser can report success far from the optimum, below even a constant variance.
        if fit.convergence_flag or not fit.loglikelihood > -1.5 * fit.nobs:
            return False
        self.lag_coef_, self._parameters = parameters[1 : shape.ar + 1], parameters[shape.ar + 1 :]
        self.intercept_ = float(parameters[0] * self._unit + centre * (1 - self.lag_coef_.sum()))
        self._offset = self.intercept_
        return True

    def _fit_rows(self, rows: Rows, residuals: Floats) -> None:
        """Maximise arch's likelihood of each row's target, with the mean from least squares."""
        shape, errors, process = self._shape, self._shape.errors(), self._shape.process()
        shocks, residuals = self._shocks(rows.lags), residuals / self._unit
        count = process.num_params
        loadings, least = process.constraints()

        def loss(parameters: Floats) -> float:
            variance = shape.variance(parameters, *shocks)
            return -errors.loglikelihood(parameters[count:], residuals, variance) / len(residuals)

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")  # It clips them.
            fit = minimize(
                loss,
                self._parameters,
                method="SLSQP",
                bounds=process.bounds(residuals) + errors.bounds(residuals),
                constraints={"type": "ineq", "fun": lambda x: loadings @ x[:count] - least},
                options={"maxiter": 300, "ftol": 1e-9},
            )
        improved = bool(fit.fun <= loss(self._parameters))
        self._parameters = fit.x if improved else self._parameters
        self.converged_ = bool(fit.success) and improved

    def _shocks(self, lags: Floats) -> tuple[Floats, Floats]:
        """Return each row's squared past errors, and those of them that were falls."""
        shape = self._shape
        width = max(lags.shape[1] - shape.ar, 1)
        width = width if shape.garch else min(width, shape.arch)
        errors = lags[:, :width] - self._offset
        for k, slope in enumerate(self.lag_coef_, 1):
            if k + width <= lags.shape[1]:
                errors -= slope * lags[:, k : k + width]
        squares = np.square(errors / (self._unit or 1))
        return squares, squares * (errors < 0) if shape.gjr else squares

    def _spread(self, lags: Floats) -> Floats:
        return self._unit * np.sqrt(self._shape.variance(self._parameters, *self._shocks(lags)))

    def _predictive(self, lags: Floats, exog: Floats) -> Predictive:
        return self._distribution(self._point(lags, exog), self._spread(lags))

    def _distribution(self, mean: Floats, spread: Floats) -> Predictive:
        shape = self._shape

        def quantile(levels: Floats) -> Floats:
            standard = shape.errors().ppf(levels.ravel(), shape.split(self._parameters)[-1])
            return mean[:, None] + spread[:, None] * np.reshape(standard, levels.shape)

        return Predictive(mean, quantile, lambda: spread)

    def _simulate(self, start: Start) -> Iterator[tuple[float, Floats]]:
        if self.window_ <= self._shape.ar:  # No row holds a whole past error.
            return BaseForecaster._simulate(self, start)
        return self._paths(start, 1.0)

    def _paths(self, start: Start, factors: Floats | float) -> Iterator[tuple[float, Floats]]:
        """Carry the mean and the variance forward. Each step's spread takes its factor."""
        shape, steps, n_paths = self._shape, start.steps, start.n_paths
        shocks, (*_, beta, extra) = self._shocks(start.window), shape.split(self._parameters)
        constant, *weights = shape.filters(self._parameters, shocks[0].shape[1])
        squares, falls = (
            RunningSum(w, x[0], steps, beta) for w, x in zip(weights, shocks, strict=True)
        )
        own = RunningSum(self.lag_coef_, start.window[0], steps)
        standard = _standard_draws(shape, tuple(extra), n_paths)
        exogs = exog_paths(start.history, n_paths, start.rng)
        for factor, exog in zip(np.broadcast_to(factors, steps), exogs, strict=False):
            mean = self.intercept_ + own.value + exog @ self.exog_coef_
            variance = np.maximum(constant + squares.value + falls.value, _LEAST_VARIANCE)
            spread = self._unit * factor * np.sqrt(variance)
            draws = mean + spread * standard[start.rng.permutation(n_paths)]
            yield float(mean.mean()), draws
            errors = (draws - self._offset - own.value) / (self._unit or 1)
            squares.push(errors**2)
            if shape.gjr:
                falls.push(np.minimum(errors, 0) ** 2)
            if shape.ar:
                own.push(draws)


@lru_cache(maxsize=8)
def _standard_draws(shape: Shape, parameters: tuple[float, ...], n_paths: int) -> Floats:
    return np.asarray(shape.errors().ppf(midpoints(n_paths), np.array(parameters)))


def fit_errors(shape: Shape, errors: Floats, start: Floats) -> tuple[float, Floats]:
    """Return the standard deviation and the distribution's parameters that suit these errors."""
    law, unit = shape.errors(), float(errors.std())
    if not unit > 0:
        return 0.0, start
    standard, ones = errors / unit, np.ones(len(errors))
    fit = minimize(
        lambda x: -law.loglikelihood(x[1:], standard, np.exp(2 * x[0]) * ones) / len(errors),
        np.append(0, start),
        method="L-BFGS-B",
        bounds=[(-2, 2), *((low + 0.01, high - 0.01) for low, high in law.bounds(standard))],
    )
    return unit * float(np.exp(fit.x[0])), fit.x[1:]


def _starting_values(shape: Shape) -> Floats:
    alpha, beta = (0.08, 0.87) if shape.garch else (0.5, 0.0)
    shares = [(alpha, shape.arch), (0.04, shape.gjr), (beta, shape.garch)]
    slopes = [np.full(order, total / max(order, 1)) for total, order in shares]
    errors = {"normal": [], "t": [8.0], "skewt": [8.0, 0.0]}[shape.distribution]
    omega = 1 - alpha - beta - slopes[1].sum() / 2
    return np.concatenate([[omega], *slopes, errors])
