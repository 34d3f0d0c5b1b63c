"""The base class of ARCH and GARCH: an autoregressive mean, and a variance filtered in each row."""

import warnings
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning

from skforecast_bn._utils import Floats, declare, warn
from skforecast_bn.base import (
    BaseForecaster,
    Predictive,
    Rows,
    RunningSum,
    SimulationStart,
    exog_paths,
    midpoints,
    regress,
)
from skforecast_bn.baselines._linear import LinearForecaster
from skforecast_bn.baselines._polynomials import expand_ratio, lag_polynomial
from skforecast_bn.baselines._variance_model import (
    MIN_VARIANCE,
    Specification,
    SquaredResiduals,
    VarianceParameters,
    make_distribution,
)

# Residuals below this share of the mean absolute return are rounding error: the mean fits exactly.
_EXACT_FIT = 1e-10
# arch's optimiser can report success far from the optimum, below even a constant variance, which
# gives about -1.42 for each standardised return. A fit that does not pass this is discarded.
_MIN_MEAN_LOG_LIKELIHOOD = -1.5
# Both optimisers stop when the loss changes by less than this, or after their iterations.
_TOLERANCE = 1e-9
_MAX_SERIES_ITERATIONS = 500
_MAX_ROWS_ITERATIONS = 300
# A fit warns if more than this weight in the variance falls on residuals before the window.
_MAX_WEIGHT_BEFORE_WINDOW = 0.1
# That weight is summed over this many lags before the window.
_LAGS_BEFORE_WINDOW = 1000


class VarianceForecaster(LinearForecaster):
    """Base class of the forecasters with an ARCH or GARCH variance.

    A fitted model keeps four private values:

    - ``_specification``: its orders and its distribution.
    - ``_residual_std``: the standard deviation of the least-squares residuals, or 0 if the mean
      fits exactly. The variance recursion runs on residuals that are divided by it.
    - ``_parameter_vector``: the parameters of that recursion and of the distribution.
    - ``_past_intercept``: the intercept for past residuals. Past exogenous values are in no row, so
      it includes their mean effect.
    """

    _saved = declare(
        shape="_specification",
        offset="_past_intercept",
        unit="_residual_std",
        parameters="_parameter_vector",
    )

    @property
    def _parameters(self) -> VarianceParameters:
        """The named parts of ``_parameter_vector``."""
        return self._specification.unpack(self._parameter_vector)

    def _fit_model(self, rows: Rows, specification: Specification) -> None:
        """Fit the mean and the variance: by arch if the rows form one series, else row by row."""
        self._specification = specification
        self._parameter_vector = specification.starting_values()
        self.converged_ = True

        residuals = self._fit_mean(rows)
        if self._residual_std > 0:
            series = rows.series()
            is_fitted = series is not None and self._fit_series(series)
            if not is_fitted:
                self._fit_rows(rows, residuals)
        self._set_variance_attributes()

        if not self.converged_:
            warn(
                "The fit did not converge, so its best estimate so far is used. "
                "More rows or a lower order usually help.",
                ConvergenceWarning,
            )
        lost_weight = self._weight_before_window()
        if lost_weight > _MAX_WEIGHT_BEFORE_WINDOW:
            self._warn_short_window(f"{lost_weight:.0%} of its variance depends on older errors")

    def _fit_mean(self, rows: Rows) -> Floats:
        """Fit the mean by least squares, and return its residuals."""
        ar_order = self._specification.ar
        regressors = np.column_stack([rows.lags[:, :ar_order], rows.exog])
        self.intercept_, coefficients, residuals = regress(regressors, rows.y)
        self.lag_coef_ = coefficients[:ar_order]
        self.exog_coef_ = coefficients[ar_order:]
        self._past_intercept = float(self.intercept_ + rows.exog.mean(axis=0) @ self.exog_coef_)

        self._residual_std = float(residuals.std())
        if self._residual_std <= _EXACT_FIT * np.abs(rows.y).mean():
            self._residual_std = 0.0
        return residuals

    def _fit_series(self, series: Floats) -> bool:
        """Fit the mean and the variance jointly by arch, and return whether that succeeded."""
        from arch.univariate import ARX

        specification = self._specification
        series_mean = series.mean()
        standardised = (series - series_mean) / self._residual_std
        model = ARX(
            standardised,
            lags=specification.ar,
            volatility=specification.make_process(),
            distribution=specification.make_distribution(),
            rescale=False,
        )
        options = {"maxiter": _MAX_SERIES_ITERATIONS}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # A failure falls back to the fit from the rows.
            result = model.fit(disp="off", show_warning=False, tol=_TOLERANCE, options=options)
        is_plausible = result.loglikelihood > _MIN_MEAN_LOG_LIKELIHOOD * result.nobs
        if result.convergence_flag != 0 or not is_plausible:
            return False

        # arch lists the constant and the lags' coefficients before the other parameters.
        estimates = np.asarray(result.params)
        n_mean_parameters = 1 + specification.ar
        constant = estimates[0] * self._residual_std
        self.lag_coef_ = estimates[1:n_mean_parameters]
        self._parameter_vector = estimates[n_mean_parameters:]
        self.intercept_ = float(constant + series_mean * (1 - self.lag_coef_.sum()))
        self._past_intercept = self.intercept_
        return True

    def _fit_rows(self, rows: Rows, residuals: Floats) -> None:
        """Maximise the likelihood of each row's least-squares residual, given that row's window."""
        specification = self._specification
        distribution = specification.make_distribution()
        process = specification.make_process()
        n_process_parameters = process.num_params
        constraint_matrix, constraint_bounds = process.constraints()
        squares = self._squared_residuals(rows.lags)
        residuals = residuals / self._residual_std

        def loss(vector: Floats) -> float:
            variance = specification.variance(vector, squares)
            parameters = vector[n_process_parameters:]
            return -distribution.loglikelihood(parameters, residuals, variance) / len(residuals)

        def constraint_slack(vector: Floats) -> Floats:
            return constraint_matrix @ vector[:n_process_parameters] - constraint_bounds

        start = self._parameter_vector
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")  # It clips them.
            result = minimize(
                loss,
                start,
                method="SLSQP",
                bounds=process.bounds(residuals) + distribution.bounds(residuals),
                constraints={"type": "ineq", "fun": constraint_slack},
                options={"maxiter": _MAX_ROWS_ITERATIONS, "ftol": _TOLERANCE},
            )
        improved = bool(result.fun <= loss(start))
        if improved:
            self._parameter_vector = result.x
        self.converged_ = bool(result.success) and improved

    def _set_variance_attributes(self) -> None:
        """Set the public attributes from ``_parameter_vector``, in the unit of the returns."""
        parameters = self._parameters
        self.omega_ = float(parameters.omega * self._residual_std**2)
        self.alpha_ = parameters.alpha
        self.gamma_ = parameters.gamma
        self.beta_ = parameters.beta
        names = self._specification.make_distribution().parameter_names()
        self.distribution_params_ = dict(zip(names, parameters.distribution.tolist(), strict=True))

    def _weight_before_window(self) -> float:
        """Return the sum of the variance's weights on squared residuals that no row holds.

        The weights are the power series of (α(L) + γ(L) / 2) / (1 - Σ β[j]·L^j).
        """
        n_lags = self.window_ + _LAGS_BEFORE_WINDOW
        beta_polynomial = lag_polynomial(-self.beta_)
        weights = expand_ratio(self.alpha_, beta_polynomial, n_lags)
        if self._specification.gjr:
            weights += expand_ratio(self.gamma_ / 2, beta_polynomial, n_lags)
        n_in_window = max(self.window_ - self._specification.ar, 1)
        return weights[n_in_window:].sum()

    def _in_training_stds(self, residuals: Floats) -> Floats:
        """Divide residuals by their standard deviation in training, unless that is zero."""
        return residuals / (self._residual_std or 1)

    def _squared_residuals(self, lags: Floats) -> SquaredResiduals:
        """Return the past squared residuals of each row, as shares of the training variance."""
        specification = self._specification
        n_lags = lags.shape[1]
        n_residuals = max(n_lags - specification.ar, 1)
        if not specification.garch:  # Older residuals have no weight.
            n_residuals = min(n_residuals, specification.arch)

        residuals = lags[:, :n_residuals] - self._past_intercept
        for lag, coefficient in enumerate(self.lag_coef_, 1):
            if lag + n_residuals <= n_lags:
                residuals -= coefficient * lags[:, lag : lag + n_residuals]
        squares = np.square(self._in_training_stds(residuals))
        if not specification.gjr:
            return SquaredResiduals(all=squares, negative=squares[:, :0])
        is_negative = residuals < 0
        return SquaredResiduals(all=squares, negative=squares * is_negative)

    def _garch_volatility(self, lags: Floats) -> Floats:
        """Return the conditional volatility that follows each row, in the unit of the returns."""
        squares = self._squared_residuals(lags)
        variance = self._specification.variance(self._parameter_vector, squares)
        return self._residual_std * np.sqrt(variance)

    def _predictive(self, lags: Floats, exog: Floats) -> Predictive:
        return self._distribution_with(self._point(lags, exog), self._garch_volatility(lags))

    def _distribution_with(self, mean: Floats, volatility: Floats) -> Predictive:
        """Return the fitted distribution, with each row's mean and standard deviation."""

        def quantile(levels: Floats) -> Floats:
            distribution = self._specification.make_distribution()
            standardised = distribution.ppf(levels.ravel(), self._parameters.distribution)
            return mean[:, None] + volatility[:, None] * np.reshape(standardised, levels.shape)

        return Predictive(mean, quantile, spread=lambda: volatility)

    def _simulate(self, start: SimulationStart) -> Iterator[tuple[float, Floats]]:
        if self.window_ <= self._specification.ar:  # No row holds a whole past residual.
            return BaseForecaster._simulate(self, start)
        return self._simulate_paths(start, multipliers=1.0)

    def _simulate_paths(
        self, start: SimulationStart, multipliers: Floats | float
    ) -> Iterator[tuple[float, Floats]]:
        """Yield each step's mean, and its simulated returns of shape (n_paths,).

        The mean and the variance are carried forward along each path. Each step's volatility is
        multiplied by its entry of ``multipliers``.
        """
        specification = self._specification
        parameters = self._parameters
        squares = self._squared_residuals(start.window)
        weights = specification.weights(self._parameter_vector, n_lags=squares.all.shape[1])
        lag_term = RunningSum(self.lag_coef_, start.window[0], start.steps)
        arch_term = RunningSum(weights.all, squares.all[0], start.steps, parameters.beta)
        gjr_term = RunningSum(weights.negative, squares.negative[0], start.steps, parameters.beta)
        # Every step shuffles the same evenly spaced quantiles among the paths.
        standardised = _evenly_spaced_quantiles(
            specification.distribution, tuple(parameters.distribution), start.n_paths
        )
        exog_steps = exog_paths(start.exog_history, start.n_paths, start.rng)

        for multiplier in np.broadcast_to(multipliers, start.steps):
            exog = next(exog_steps)
            mean = self.intercept_ + lag_term.value + exog @ self.exog_coef_
            variance = np.maximum(weights.constant + arch_term.value + gjr_term.value, MIN_VARIANCE)
            volatility = self._residual_std * multiplier * np.sqrt(variance)
            returns = mean + volatility * standardised[start.rng.permutation(start.n_paths)]
            yield float(mean.mean()), returns

            residuals = self._in_training_stds(returns - self._past_intercept - lag_term.value)
            arch_term.push(residuals**2)
            if specification.gjr:
                gjr_term.push(np.minimum(residuals, 0) ** 2)
            if specification.ar:
                lag_term.push(returns)


@lru_cache(maxsize=8)
def _evenly_spaced_quantiles(name: str, parameters: tuple[float, ...], n_paths: int) -> Floats:
    """Return a distribution's quantiles at the midpoints of ``n_paths`` equal strata."""
    distribution = make_distribution(name)
    return np.asarray(distribution.ppf(midpoints(n_paths), np.array(parameters)))
