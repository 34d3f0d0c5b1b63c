"""ARMA estimates: a cheap screen of many orders by least squares, then one exact fit.

With the lag operator L, the model is A(L)·y = M(L)·u for the residuals u, where
A(L) = 1 - Σ ar[i]·L^(i+1) and M(L) = 1 + Σ ma[j]·L^(j+1). A root here is an inverse root of one of
these polynomials. The model is stationary if those of A lie inside the unit circle, and invertible
if those of M do.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_toeplitz, toeplitz

from skforecast_bn._utils import Floats
from skforecast_bn.baselines._orders import TINY, aic_per_observation
from skforecast_bn.baselines._polynomials import (
    expand_inverse,
    expand_ratio,
    has_roots_within,
    lag_polynomial,
    largest_root,
)

Order = tuple[int, int]

# ---- The screen

# This many of the best orders get Gauss-Newton steps after their first estimate.
_N_REFINED = 5
# The long autoregression has this many lags, and more for each moving-average coefficient.
_LONG_AR_BASE_LAGS = 10
_LONG_AR_LAGS_PER_MA = 4
# It is cut short where it would have fewer rows than this for each lag.
_LONG_AR_ROWS_PER_LAG = 10
# A first estimate ignores the directions whose singular value is below this share of the largest.
_RANK_TOLERANCE = 1e-8
# Least squares keeps every root within this radius.
_MAX_ROOT = 0.995
# A first estimate with a root beyond it is shrunk until its largest root is this.
_SHRUNK_ROOT = 0.97
# A refinement that has not ended after this many steps has not converged.
_MAX_GAUSS_NEWTON_STEPS = 200
# It ends with a step that gains less than this, which is about twice the log likelihood gained.
_MIN_GAIN = 1e-3
# The ridge that damps a step, as a share of the target's sum of squares, and its limits.
_INITIAL_DAMPING = 1e-4
_MIN_DAMPING = 1e-10
_MAX_DAMPING = 1e6
# The damping rises by this factor after a step that fails, and falls by it after one that works.
_DAMPING_FACTOR = 8

# ---- The exact fit

# The floor on the curvature in any direction. It keeps a unit step within 0.2 in the coefficients.
_MIN_CURVATURE = 25
# The loss is capped at this much for each observation, so that it is finite for any model.
_MAX_LOSS_PER_OBSERVATION = 10.0
# The optimiser's options. Its steps are in least-squares standard errors.
_BFGS_OPTIONS = {"maxiter": 200, "gtol": 5e-3, "eps": 1e-5}
# scipy's status when BFGS has run out of iterations.
_OUT_OF_ITERATIONS = 1
# The exact fit fails if it ends with a loss that is higher than at its start by more than this.
_LOSS_TOLERANCE = 1e-6
# The likelihood needs the autoregressive roots within this radius, so that the variance is finite.
_MAX_STATIONARY_ROOT = 1 - 1e-6
# The sum for the initial state's covariance ends when the transition's power is below this.
_NEGLIGIBLE_POWER = 1e-8
# With moving-average roots within this radius, the initial state's effect is below 1e-14 after
# the short number of steps. Otherwise it is followed for the long number.
_FAST_DECAY_ROOT = 0.85
_SHORT_EFFECT_STEPS = 200
_LONG_EFFECT_STEPS = 20_000


@dataclass(frozen=True)
class Arma:
    """The coefficients of an ARMA model, of shapes (p,) and (q,)."""

    ar: Floats
    ma: Floats

    @property
    def ar_polynomial(self) -> Floats:
        """The terms of A(L)."""
        return lag_polynomial(-self.ar)

    @property
    def ma_polynomial(self) -> Floats:
        """The terms of M(L)."""
        return lag_polynomial(self.ma)

    def lag_weights(self, n_lags: int) -> Floats:
        """Return the forecast's weight on each lag, from 1 - A(L) / M(L).

        This takes the residuals before the window as zero.
        """
        return -expand_ratio(self.ar_polynomial, self.ma_polynomial, n_lags + 1)[1:]

    def moved_by(self, step: Floats) -> "Arma":
        """Return the model with a step of shape (p + q,) added to ``ar`` and then ``ma``."""
        p = len(self.ar)
        return Arma(self.ar + step[:p], self.ma + step[p:])


@dataclass(frozen=True)
class LeastSquares:
    """The regression of a target on its lags, in the compressed form of ``gram_factor``.

    ``lags`` has the shape (n_lags + 1, n_lags) and ``target`` (n_lags + 1,). They have the inner
    products of the ``n_rows`` training rows. ``stationary`` says whether a model must be so.
    """

    lags: Floats
    target: Floats
    n_rows: int
    stationary: bool

    @property
    def n_lags(self) -> int:
        """The number of lags."""
        return self.lags.shape[1]

    def residuals(self, model: Arma) -> Floats:
        """Return compressed residuals, which have the same sum of squares as the rows' own."""
        return self.target - self.lags @ model.lag_weights(self.n_lags)

    def aic(self, model: Arma) -> float:
        """Return the model's AIC: equations (5) and (8) of Zuo, Harada and Kita."""
        residuals = self.residuals(model)
        variance = float(residuals @ residuals) / self.n_rows
        return aic_per_observation(variance, len(model.ar) + len(model.ma), self.n_rows)

    def allows(self, model: Arma) -> bool:
        """Return whether the model is invertible, and stationary if it must be."""
        if not has_roots_within(model.ma, _MAX_ROOT):
            return False
        return not self.stationary or has_roots_within(-model.ar, _MAX_ROOT)


class Screening(NamedTuple):
    """The best model by AIC, every order's AIC, and whether the best one's refinement converged."""

    model: Arma
    aic: dict[Order, float]
    converged: bool


def screen(problem: LeastSquares, orders: Sequence[Order]) -> Screening:
    """Give every order a first estimate, refine the best few, and choose among those by AIC."""
    max_q = max(q for _, q in orders)
    past_residuals = _long_ar_residuals(problem, max_q)
    models = {order: _hannan_rissanen(problem, past_residuals, order) for order in orders}
    aic = {order: problem.aic(model) for order, model in models.items()}

    finalists = sorted(aic, key=lambda order: aic[order])[:_N_REFINED]
    converged = {}
    for order in finalists:
        models[order], converged[order] = _refine(problem, models[order])
        aic[order] = problem.aic(models[order])
    best = min(finalists, key=lambda order: aic[order])
    return Screening(models[best], aic, converged[best])


def _long_ar_residuals(problem: LeastSquares, max_q: int) -> Floats:
    """Estimate the residuals at lags 1 to ``max_q`` by a long autoregression, a column for each."""
    n_lags = problem.n_lags
    long_order = min(
        n_lags - max_q,
        _LONG_AR_LAGS_PER_MA * max_q + _LONG_AR_BASE_LAGS,
        problem.n_rows // _LONG_AR_ROWS_PER_LAG,
    )
    long_order = max(0, long_order)
    coefficients: np.ndarray = np.linalg.lstsq(problem.lags[:, :long_order], problem.target)[0]
    residual_filter = np.zeros(n_lags)
    residual_filter[: long_order + 1] = lag_polynomial(-coefficients)[:n_lags]
    return problem.lags @ _delayed_copies(residual_filter, max_q)


def _delayed_copies(weights: Floats, n_copies: int) -> Floats:
    """Return a matrix of shape (len(weights), n_copies) whose column k is the weights, k later."""
    first_row = np.zeros(max(n_copies, 1))
    return toeplitz(weights, first_row)[:, :n_copies]


def _hannan_rissanen(problem: LeastSquares, past_residuals: Floats, order: Order) -> Arma:
    """Return Hannan and Rissanen's estimate: a regression on p lags and q estimated residuals."""
    p, q = order
    regressors = np.column_stack([problem.lags[:, :p], past_residuals[:, :q]])
    estimate: np.ndarray = np.linalg.lstsq(regressors, problem.target, rcond=_RANK_TOLERANCE)[0]
    n_estimated = min(p, problem.n_lags)  # A lag beyond the window gets a coefficient of zero.
    ar = np.append(estimate[:n_estimated], np.zeros(p - n_estimated))
    ma = estimate[n_estimated:]
    if problem.stationary:
        ar = -_shrink_roots(-ar)
    return Arma(ar, _shrink_roots(ma))


def _shrink_roots(coefficients: Floats) -> Floats:
    """Shrink all roots of 1 + c[0]·L + c[1]·L² + ... by one factor, if any is too large."""
    if has_roots_within(coefficients, _MAX_ROOT):
        return coefficients
    factor = _SHRUNK_ROOT / largest_root(coefficients)
    powers = np.arange(1, len(coefficients) + 1)
    return coefficients * factor**powers


def _refine(problem: LeastSquares, model: Arma) -> tuple[Arma, bool]:
    """Lower the sum of squares by damped Gauss-Newton steps among the models that are allowed.

    A step solves (J'J + ridge·I)·step = J'·residuals, where J is the forecast's Jacobian. Return
    the last model, and whether the steps converged.
    """
    n_coefficients = len(model.ar) + len(model.ma)
    if n_coefficients == 0:
        return model, True
    identity = np.eye(n_coefficients)
    total_squares = problem.target @ problem.target
    residuals = problem.residuals(model)
    damping = _INITIAL_DAMPING

    for _ in range(_MAX_GAUSS_NEWTON_STEPS):
        sum_of_squares = residuals @ residuals
        jacobian = _forecast_jacobian(problem, model)
        curvature = jacobian.T @ jacobian
        gradient = jacobian.T @ residuals

        while True:
            ridge = damping * total_squares * identity
            step: np.ndarray = np.linalg.solve(curvature + ridge, gradient)
            trial = model.moved_by(step)
            if problem.allows(trial):
                trial_residuals = problem.residuals(trial)
                trial_squares = trial_residuals @ trial_residuals
                if trial_squares < sum_of_squares:
                    break
            damping *= _DAMPING_FACTOR
            if damping >= _MAX_DAMPING:  # Not even a very short step helps.
                return model, True

        model = trial
        residuals = trial_residuals
        damping = max(damping / _DAMPING_FACTOR, _MIN_DAMPING)
        gain = problem.n_rows * (1 - trial_squares / sum_of_squares)
        if gain < _MIN_GAIN:
            return model, True
    return model, False


def _forecast_jacobian(problem: LeastSquares, model: Arma) -> Floats:
    """Return the derivatives of the forecast by ``ar`` and then ``ma``, a column for each.

    The forecast is (1 - A / M)·y. Its derivative by the coefficient of lag k is L^k·y / M in the
    autoregression, and L^k·A·y / M² in the moving average.
    """
    n_lags = problem.n_lags
    ma_polynomial = model.ma_polynomial
    residual_filter = lag_polynomial(-model.lag_weights(n_lags))  # A / M
    ar_filter = expand_inverse(ma_polynomial, n_lags)
    ma_filter = expand_ratio(residual_filter, ma_polynomial, n_lags)
    by_ar = _delayed_copies(ar_filter, len(model.ar))
    by_ma = _delayed_copies(ma_filter, len(model.ma))
    return problem.lags @ np.hstack([by_ar, by_ma])


def maximise_likelihood(series: Floats, start: Arma) -> Arma | None:
    """Maximise the exact likelihood of a series from a first model. Return None if that fails."""
    from scipy.optimize import minimize

    standardised = (series - series.mean()) / series.std()
    basis = _standard_error_basis(standardised, start)
    max_loss = _MAX_LOSS_PER_OBSERVATION * len(series)

    def loss(step: Floats) -> float:
        model = start.moved_by(basis @ step)
        return min(-log_likelihood(standardised, model), max_loss)

    no_step = np.zeros(len(basis))
    result = minimize(loss, no_step, method="BFGS", options=_BFGS_OPTIONS)
    if result.status != _OUT_OF_ITERATIONS and result.fun <= loss(no_step) + _LOSS_TOLERANCE:
        return start.moved_by(basis @ result.x)
    return None


def _standard_error_basis(series: Floats, model: Arma) -> Floats:
    """Return steps in the coefficients of one least-squares standard error, a column for each.

    The result B has the shape (p + q, p + q), and B·B' is the inverse of J'J, with the Jacobian J
    of ``_forecast_jacobian``. In these units, the loss curves about equally in every direction.
    """
    from scipy.signal import lfilter

    ma_polynomial = model.ma_polynomial
    ar_filtered = lfilter([1], ma_polynomial, series)
    ma_filtered = lfilter(model.ar_polynomial, np.convolve(ma_polynomial, ma_polynomial), series)
    derivatives = []
    for filtered, order in ((ar_filtered, len(model.ar)), (ma_filtered, len(model.ma))):
        for lag in range(1, order + 1):
            derivatives.append(np.append(np.zeros(lag), filtered[:-lag]))
    curvatures, directions = np.linalg.eigh(np.inner(derivatives, derivatives))
    return directions / np.sqrt(np.maximum(curvatures, _MIN_CURVATURE))


def log_likelihood(series: Floats, model: Arma) -> float:
    """Return the exact Gaussian log likelihood at the best variance, without its constant.

    Let e be the n residuals that a zero initial state gives. The true initial state has the
    covariance P for a unit residual variance, and the effect G' on e. Integrating it out gives

        S = e'e - (G·e)'·(I + P·G·G')⁻¹·P·G·e
        log likelihood = -(n·ln(S / n) + ln det(I + P·G·G')) / 2.

    It is -inf for a model that is not stationary or not invertible.
    """
    from scipy.signal import lfilter

    if not has_roots_within(-model.ar, _MAX_STATIONARY_ROOT) or not has_roots_within(model.ma, 1.0):
        return -np.inf
    n_observations = len(series)
    residuals = lfilter(model.ar_polynomial, model.ma_polynomial, series)
    covariance = _initial_state_covariance(model)
    effects = _initial_state_effects(model, n_observations)
    n_states, n_steps = effects.shape

    system = np.eye(n_states) + covariance @ effects @ effects.T
    projection = effects @ residuals[:n_steps]
    explained = projection @ np.linalg.solve(system, covariance @ projection)
    variance = max(residuals @ residuals - explained, TINY) / n_observations
    _, log_determinant = np.linalg.slogdet(system)
    return float(-n_observations * np.log(variance) - log_determinant) / 2


def _initial_state_covariance(model: Arma) -> Floats:
    """Return the stationary covariance P of the model's max(p, q) states.

    For a unit residual variance, P = Σ T^k·g·g'·T'^k over k = 0, 1, ..., where T is the companion
    matrix of ``ar``, and g = ar + ma. Each pass of the loop doubles the number of terms.
    """
    n_states = max(len(model.ar), len(model.ma))
    loading = np.zeros(n_states)
    loading[: len(model.ar)] += model.ar
    loading[: len(model.ma)] += model.ma
    transition_power = np.eye(n_states, k=1)
    transition_power[: len(model.ar), 0] = model.ar

    covariance = np.outer(loading, loading)
    while np.abs(transition_power).max() > _NEGLIGIBLE_POWER:
        covariance = covariance + transition_power @ covariance @ transition_power.T
        transition_power = transition_power @ transition_power
    return covariance


def _initial_state_effects(model: Arma, n_observations: int) -> Floats:
    """Return G, the effect of each initial state on the first residuals: (n_states, n_steps).

    Row k is the power series of 1 / M(L), k steps later.
    """
    n_states = max(len(model.ar), len(model.ma))
    if has_roots_within(model.ma, _FAST_DECAY_ROOT):
        n_steps = min(n_observations, _SHORT_EFFECT_STEPS)
    else:
        n_steps = min(n_observations, _LONG_EFFECT_STEPS)
    response = expand_inverse(model.ma_polynomial, n_steps)
    padding = n_states - 1
    padded_response = np.append(np.zeros(padding), response)
    steps_since_state = np.arange(n_steps) - np.arange(n_states)[:, None]
    return padded_response[padding + steps_since_state]


def best_predictor(model: Arma, n_lags: int) -> tuple[Floats, float]:
    """Return the best weights on ``n_lags`` lags, and their error variance over the model's own.

    The weights solve the Yule-Walker equations of the model's autocovariances. They give what a
    Kalman filter that starts inside the row would forecast.
    """
    from statsmodels.tsa.arima_process import arma_acovf

    autocovariance = arma_acovf(model.ar_polynomial, model.ma_polynomial, nobs=n_lags + 1)
    weights = solve_toeplitz(autocovariance[:-1], autocovariance[1:])
    error_variance = autocovariance[0] - weights @ autocovariance[1:]
    return weights, float(error_variance)
