"""The noise of log y² as a mixture of ten normals, and the draw of each day's component.

log y² = h + log ε², and the distribution of log ε² is approximated by the mixture of Omori, Chib,
Shephard and Nakajima, "Stochastic Volatility with Leverage: Fast and Efficient Likelihood
Inference", 2007. Given its component j, a day is a linear Gaussian observation of h:

    log y² - mean[j] = h + noise,    noise ~ N(0, variance[j]).

The kernels index their arrays with unsigned integers, which spares numba's test for negative ones.
"""

import numpy as np
from scipy.special import softmax

from skforecast_bn._utils import Floats, kernel
from skforecast_bn.volatility._model import MU, PHI, RHO, SIGMA

_MIXTURE = np.array(
    [
        # Weight, mean, variance.
        [0.00609, 1.92677, 0.11265],
        [0.04775, 1.34744, 0.17788],
        [0.13057, 0.73504, 0.26768],
        [0.20674, 0.02266, 0.40611],
        [0.22715, -0.85173, 0.62699],
        [0.18842, -1.97278, 0.98583],
        [0.12047, -3.46788, 1.57469],
        [0.05591, -5.55246, 2.54498],
        [0.01575, -8.68384, 4.16591],
        [0.00115, -14.65000, 7.33342],
    ]
)
_WEIGHTS, _MEANS, _VARIANCES = _MIXTURE.T.copy()
_N_COMPONENTS = len(_MIXTURE)
# Up to a constant, a component's log weighted density at x is peak - half_precision·(x - mean)².
_LOG_PEAKS = np.log(_WEIGHTS / np.sqrt(_VARIANCES))
_HALF_PRECISIONS = 0.5 / _VARIANCES
# The mean of |ε| within each component.
_MEAN_MAGNITUDES = np.exp(_MEANS / 2 + _VARIANCES / 8)
# Stands in place of a day's component, so that the next one is drawn afresh and not mirrored.
NO_COMPONENT = _N_COMPONENTS

# Rows of a series' linear model, of shape (N_LINEAR_MODEL_ROWS, n_days).
OBSERVATION = 0  # log y² less the component's mean.
NOISE_VARIANCE = 1  # The component's variance, or 0 on a missing day.
SHOCK_INTERCEPT = 2  # With leverage, ε is approximated by intercept - slope·h.
SHOCK_SLOPE = 3
N_LINEAR_MODEL_ROWS = 4

# Without leverage, the components' probabilities depend on log ε² alone, and are tabulated on a
# grid from -30 to 20. A value outside it takes the nearest end.
_GRID_START = -30.0
_POINTS_PER_UNIT = 40
_LAST_POINT = 2000
# Each point has the cumulative probabilities of the components, after a leading zero.
_ENTRIES_PER_POINT = _N_COMPONENTS + 1
# The search for a component starts from a guess, tabulated for this many ranges of probability.
_N_GUESSES = 64
# Bits 27 to 46 of a uniform number serve as a second, nearly independent, uniform number.
_LOW_BITS_SHIFT = 2.0**46
_LOW_BITS_MASK = 2**20 - 1
_LOW_BITS_UNIT = 2.0**-20
# The cap on a cumulative probability. It keeps a look-up inside its point's entries.
_BELOW_ONE = 1 - 1e-12
# The floor on a log weight, relative to the largest. Its exponential fits single precision.
_MIN_LOG_WEIGHT = -60.0


def _tabulate_components() -> tuple[Floats, np.ndarray]:
    """Return the cumulative probabilities and the guesses at every point of the grid, flattened."""
    grid = _GRID_START + np.arange(_LAST_POINT + 1) / _POINTS_PER_UNIT
    log_weights = _LOG_PEAKS - _HALF_PRECISIONS * (grid[:, None] - _MEANS) ** 2
    cumulative = np.cumsum(softmax(log_weights, axis=1), axis=1)
    cumulative[:, -1] = 1

    # A guess is the first component whose cumulative probability reaches the start of its range.
    range_starts = np.arange(_N_GUESSES) / _N_GUESSES
    is_before_range = cumulative[:, None, :] < range_starts[:, None]
    guesses = is_before_range.sum(axis=2).astype(np.uint8)

    with_leading_zero = np.column_stack([np.zeros(len(grid)), cumulative])
    return with_leading_zero.ravel(), guesses.ravel()


_CUMULATIVE, _GUESSES = _tabulate_components()


@kernel
def draw_components(
    log_squares: Floats,
    signs: Floats,
    log_variance: Floats,
    components: np.ndarray,
    linear_model: Floats,
    rng: np.random.Generator,
) -> None:
    """Update one series' ``components`` without leverage, and fill its ``linear_model``.

    Given h, component j has a probability in proportion to weight[j]·N(log y² - h; mean[j],
    variance[j]). The draw is over-relaxed by mirroring: a uniform level u is taken within the old
    component's range of cumulative probability, and the new component is the one at 1 - u.

    The first four arrays have the shape (n_days,). ``signs`` is 0 on a missing day.
    """
    n_days = len(log_variance)
    observations = linear_model[OBSERVATION]
    noise_variances = linear_model[NOISE_VARIANCE]
    # The random numbers are faster in a loop of their own. They wait in the row of observations.
    for t in range(n_days):
        observations[t] = rng.random()

    for t in range(np.uint64(n_days)):
        uniform = observations[t]
        position = (log_squares[t] - log_variance[t] - _GRID_START) * _POINTS_PER_UNIT
        if not position > 0:
            position = 0.0
        if not position < _LAST_POINT:
            position = _LAST_POINT
        # Rounding at random between the two nearest points interpolates their probabilities.
        dither = (np.int64(uniform * _LOW_BITS_SHIFT) & _LOW_BITS_MASK) * _LOW_BITS_UNIT
        point = np.int64(position + dither)
        first_entry = _ENTRIES_PER_POINT * point

        level = uniform
        if components[t] != NO_COMPONENT:
            old_entry = np.uint64(first_entry + components[t])
            lower = _CUMULATIVE[old_entry]
            upper = _CUMULATIVE[old_entry + np.uint64(1)]
            level = min(max(1 - lower - uniform * (upper - lower), 0.0), _BELOW_ONE)

        guess_entry = np.uint64(point * _N_GUESSES + np.int64(level * _N_GUESSES))
        component = np.int64(_GUESSES[guess_entry])
        while _CUMULATIVE[np.uint64(first_entry + component + 1)] < level:
            component += 1
        components[t] = component
        observations[t] = log_squares[t] - _MEANS[np.uint64(component)]
        noise_variances[t] = _VARIANCES[np.uint64(component)] * abs(signs[t])


@kernel
def draw_components_with_leverage(
    log_squares: Floats,
    signs: Floats,
    log_variance: Floats,
    parameters: Floats,
    components: np.ndarray,
    linear_model: Floats,
    rng: np.random.Generator,
) -> None:
    """Update one series' ``components`` with leverage, and fill its ``linear_model``.

    Within component j, the return's shock is approximated by a line in log ε² = log y² - h:

        ε = sign(y)·exp(mean[j] / 2 + variance[j] / 8)·(1 + (log ε² - mean[j]) / 2).

    The next day's innovation h[t+1] - μ - φ·(h[t] - μ) is normal with the mean ρ·σ·ε and the
    variance σ²·(1 - ρ²). Its density multiplies each probability of ``draw_components``, and the
    draw is mirrored in the same way.
    """
    n_days = len(log_variance)
    mu = parameters[MU]
    phi = parameters[PHI]
    sigma = parameters[SIGMA]
    rho = parameters[RHO]
    innovation_half_precision = 0.5 / (sigma * sigma * (1 - rho * rho))
    log_weights = np.empty(_N_COMPONENTS)
    cumulative = np.empty(_N_COMPONENTS)

    for t in range(n_days):
        if signs[t] == 0:
            continue
        log_squared_shock = log_squares[t] - log_variance[t]
        uniform = rng.random()
        innovation = 0.0  # The last day has no next day, and these zeros drop the term.
        signed_leverage = 0.0
        if t + 1 < n_days:
            innovation = log_variance[t + 1] - mu - phi * (log_variance[t] - mu)
            signed_leverage = signs[t] * rho * sigma

        largest = -np.inf
        for j in range(_N_COMPONENTS):
            noise = log_squared_shock - _MEANS[j]
            expected_innovation = signed_leverage * _MEAN_MAGNITUDES[j] * (1 + noise / 2)
            log_weight = _LOG_PEAKS[j] - _HALF_PRECISIONS[j] * noise**2
            log_weight -= innovation_half_precision * (innovation - expected_innovation) ** 2
            log_weights[j] = log_weight
            largest = max(largest, log_weight)
        total = 0.0
        for j in range(_N_COMPONENTS):
            total += np.exp(np.float32(max(log_weights[j] - largest, _MIN_LOG_WEIGHT)))
            cumulative[j] = total

        old_component = np.int64(components[t])
        lower = 0.0
        upper = total
        if old_component != NO_COMPONENT:
            upper = cumulative[old_component]
            if old_component > 0:
                lower = cumulative[old_component - 1]
        level = total - lower - uniform * (upper - lower)
        component = 0
        for j in range(_N_COMPONENTS - 1):
            if cumulative[j] < level:
                component += 1
        components[t] = component

        observation = log_squares[t] - _MEANS[component]
        mean_shock = signs[t] * _MEAN_MAGNITUDES[component]
        linear_model[OBSERVATION, t] = observation
        linear_model[NOISE_VARIANCE, t] = _VARIANCES[component]
        linear_model[SHOCK_INTERCEPT, t] = mean_shock * (1 + observation / 2)
        linear_model[SHOCK_SLOPE, t] = mean_shock / 2
