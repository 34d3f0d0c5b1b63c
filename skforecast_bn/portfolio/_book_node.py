"""The book as one more node of the network, with the assets and its own past as parents.

A covariance cannot see how small a tight hedge's risk is, or how fat one book's tails are. The
book's own returns can. With n the volatility that the assets imply and s the one that its own
returns show, its next return is

    mean + n^(1 - λ) × s^λ × shock

s is the volatility model of ``BayesianNetworkForecaster`` on the book's returns, times
exp(slope × trend), where the trend is an average of its past standardised residuals. The weight λ
has a prior from how much of the book is the assets' common component, and follows the evidence of
the last year. ``_shocks`` has the distribution of the shock.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from skforecast_bn._utils import Floats, Ints
from skforecast_bn.network import MarginalModel, fit_marginal_model
from skforecast_bn.portfolio._book_history import LEAST_VARIANCE, BookHistory
from skforecast_bn.portfolio._marginals import FEWEST_RETURNS, shrunk_mean
from skforecast_bn.portfolio._model import AssetModel, FilteredState
from skforecast_bn.portfolio._numeric import past_average
from skforecast_bn.portfolio._panel import Panel
from skforecast_bn.portfolio._shocks import ShockDistribution
from skforecast_bn.portfolio._valuation import BookPositions

# The rows whose likelihood weighs in on λ: about a year of days.
EVIDENCE_ROWS = 250
# A book with fewer training returns has its own model fitted again as its history grows.
_ENOUGH_TRAINING_RETURNS = 500
# The numbers of returns at which that happens: 0, 30, 60, 120 and so on up to 1,920.
_REFIT_COUNTS = np.append(0, FEWEST_RETURNS * 2 ** np.arange(7))

# The values that λ may take.
_OWN_WEIGHT_GRID = np.linspace(0, 1, 11)
# Measured on training periods: the assets forecast a long-short book best, and a long book's own
# returns forecast it best. The centre of the prior of λ runs from this, for the first, up to 1.
_LOWEST_PRIOR_CENTRE = 0.25
# The standard deviation of the prior about that centre.
_OWN_WEIGHT_PRIOR_DEVIATION = 0.15
# The prior probability that the assets say nothing of a book, as of a tight hedge, so that λ is 1.
_TIGHT_HEDGE_PROBABILITY = 0.03
# In standard deviations, so that one day does not settle λ or the trend's slope.
_LARGEST_RESIDUAL = 8.0
# The mean absolute value of a residual with unit variance and the tails of daily returns.
_MEAN_ABSOLUTE_RESIDUAL = 0.75

# The weight that the trend keeps from one return to the next.
_TREND_DECAY = 0.9
# Stocks move together more after they have fallen, so a long book's volatility follows its trend
# by more than any one stock's does. This prior mean, from training periods, is for such a book.
_TREND_PRIOR_SLOPE = -0.25
# The standard deviation of the slope's prior.
_TREND_PRIOR_DEVIATION = 0.1
# In standard deviations. It bounds what one residual adds to the trend.
_LARGEST_RESIDUAL_IN_TREND = 4.0


@dataclass(frozen=True)
class BookForecast:
    """The distribution of one trading step of the whole book, at each origin.

    Attributes
    ----------
    mean : float
        The percent return that is expected in one trading step.
    volatility : ndarray of shape (n_origins,)
        n^(1 - λ) × s^λ, in percent.
    shocks : ShockDistribution
        Of the book's residuals in units of s.
    volatility_model : MarginalModel or None
        The model of the book's own returns, if it has enough of them.
    """

    mean: float
    volatility: Floats
    shocks: ShockDistribution
    volatility_model: MarginalModel | None


class BookNode:
    """A book's two parents, n and its own returns, at each origin of a filtered state.

    The first ``EVIDENCE_ROWS`` origins serve only to gather the evidence on λ.

    Attributes
    ----------
    history : BookHistory
        The book's returns over the whole panel.
    n_seen : ndarray of shape (n_origins,)
        The number of those returns before each origin.
    n_fitted : ndarray of shape (n_origins,)
        The number that the book's own model is fitted on. These are the training returns. A book
        that had few of them is fitted again each time that its history has doubled.
    """

    def __init__(
        self, book: BookPositions, model: AssetModel, panel: Panel, state: FilteredState
    ) -> None:
        self._book = book
        self._model = model
        variances = state.book_variances(book.weights)
        self._implied_volatility = np.sqrt(variances.common + variances.specific + LEAST_VARIANCE)
        self._common_share = variances.common / self._implied_volatility**2

        n_origins = len(self._implied_volatility)
        self._first_row = len(panel) + 1 - n_origins
        origin_rows = np.arange(self._first_row, len(panel) + 1)
        self.history = BookHistory(book, model, panel)
        self.n_seen = np.searchsorted(self.history.rows, origin_rows)

        training_panel = model.history.without_empty_rows()
        if panel.starts_with(training_panel):
            self._training_history = self.history
        else:
            self._training_history = BookHistory(book, model, training_panel)
        self._n_training = np.count_nonzero(self._training_history.rows < len(training_panel))

        self.n_fitted = np.full(n_origins, self._n_training)
        if self._n_training < _ENOUGH_TRAINING_RETURNS:
            last_refit = np.searchsorted(_REFIT_COUNTS, self.n_seen, side="right") - 1
            self.n_fitted = np.maximum(self.n_fitted, _REFIT_COUNTS[last_refit])

    def forecast(self, n_fitted: int) -> BookForecast:
        """Forecast at every origin, with the book's own model fitted on ``n_fitted`` returns.

        The result holds for the origins at which ``self.n_fitted`` has that value.
        """
        degrees_of_freedom = self._model.degrees_of_freedom
        if n_fitted < FEWEST_RETURNS:
            mean = float(self._book.weights @ self._model.means)
            shocks = ShockDistribution(degrees_of_freedom)
            return BookForecast(mean, self._implied_volatility, shocks, volatility_model=None)

        # Fit the volatility, the trend's slope and the distribution of the residuals.
        source = self._training_history if n_fitted == self._n_training else self.history
        training_returns = source.as_known_after(n_fitted)
        usual_span = float(np.median(source.spans[:n_fitted]))
        volatility_model = fit_marginal_model(training_returns, usual_span)
        training_volatility = volatility_model.volatility(training_returns)[:-1]
        training_residuals = (training_returns - volatility_model.mean) / training_volatility
        trend_slope = _fit_trend_slope(training_residuals, self._training_common_share())
        distribution = None
        if np.ptp(training_returns) > 0:
            trend_factors = np.exp(trend_slope * _trend(training_residuals))[:-1]
            distribution = volatility_model.residual_distribution(training_returns, trend_factors)

        # Run that model over the book's whole history, which gives s.
        errors = self.history.returns - volatility_model.mean
        own_volatility = self.history.volatility(volatility_model)
        trend = _trend(errors / own_volatility[:-1])
        own_volatility *= np.exp(trend_slope * trend)
        residuals = errors / own_volatility[:-1]

        # A return over k steps has k times the mean, and √k times once it is divided by √k.
        mean_root_span = float(np.sqrt(source.spans[:n_fitted]).mean())
        return BookForecast(
            mean=shrunk_mean(volatility_model, n_fitted) / mean_root_span,
            volatility=self._combine_volatilities(own_volatility[self.n_seen], errors),
            shocks=ShockDistribution(degrees_of_freedom, distribution, n_fitted, residuals),
            volatility_model=volatility_model,
        )

    def _combine_volatilities(self, own_volatility: Floats, errors: Floats) -> Floats:
        """Return n^(1 - λ) × s^λ at each origin, given s there and the book's demeaned returns."""
        log_ratios = np.log(own_volatility / self._implied_volatility)
        has_origin = self.history.rows >= self._first_row
        origins = self.history.rows[has_origin] - self._first_row
        residuals = errors[has_origin] / self._implied_volatility[origins]

        n_origins = len(own_volatility)
        log_likelihoods = _log_likelihoods(n_origins, origins, residuals, log_ratios[origins])
        log_prior = np.log(_own_weight_prior(self._common_share))
        posterior = softmax(log_prior + log_likelihoods, axis=1)
        own_weight = posterior @ _OWN_WEIGHT_GRID
        return self._implied_volatility * np.exp(own_weight * log_ratios)

    def _training_common_share(self) -> float:
        """Return the share of the book's usual variance that the common component explains."""
        target = self._model.correlations.target
        component = self._model.correlations.component
        exposures = self._book.weights * self._model.usual_volatility
        with_component = target @ component
        common_variance = (exposures @ with_component) ** 2 / (component @ with_component)
        variance = exposures @ target @ exposures + LEAST_VARIANCE
        return float(common_variance / variance)


def _trend(residuals: Floats) -> Floats:
    """Return the average of the standardised residuals before each one, and after the last."""
    clipped = np.clip(residuals, -_LARGEST_RESIDUAL_IN_TREND, _LARGEST_RESIDUAL_IN_TREND)
    return past_average(clipped, _TREND_DECAY)


def _fit_trend_slope(residuals: Floats, common_share: float) -> float:
    """Return the posterior mean of the trend's effect on the log volatility.

    The regression is |z| / mean |z| - 1 = slope × trend + noise. The slope has a normal prior,
    whose mean is that for a long book times the book's common share.
    """
    magnitudes = np.minimum(np.abs(residuals), _LARGEST_RESIDUAL)
    excess = magnitudes / max(magnitudes.mean(), LEAST_VARIANCE) - 1
    trend = _trend(residuals)[:-1]
    noise_variance = max(excess.var(), _MEAN_ABSOLUTE_RESIDUAL**2)

    prior_mean = _TREND_PRIOR_SLOPE * common_share
    prior_precision = 1 / _TREND_PRIOR_DEVIATION**2
    posterior_precision = trend @ trend / noise_variance + prior_precision
    weighted_sum = trend @ excess / noise_variance + prior_precision * prior_mean
    return float(weighted_sum / posterior_precision)


def _own_weight_prior(common_share: Floats) -> Floats:
    """Return the prior of λ on its grid at each origin, in shape (n_origins, n_grid).

    It is a normal curve whose centre rises with the common share, and a small mass at λ = 1.
    """
    centres = _LOWEST_PRIOR_CENTRE + (1 - _LOWEST_PRIOR_CENTRE) * common_share
    distances = (_OWN_WEIGHT_GRID - centres[:, None]) / _OWN_WEIGHT_PRIOR_DEVIATION
    prior = (1 - _TIGHT_HEDGE_PROBABILITY) * softmax(-(distances**2) / 2, axis=1)
    prior[:, -1] += _TIGHT_HEDGE_PROBABILITY
    return prior


def _log_likelihoods(
    n_origins: int, origins: Ints, residuals: Floats, log_ratios: Floats
) -> Floats:
    """Return the log likelihood of each λ over the last year, in shape (n_origins, n_grid).

    At ``origins``, log(s / n) was ``log_ratios``, and the book's next return was ``residuals`` in
    units of n. Under Laplace's distribution each adds, up to a constant,

        -λ log(s / n) - |residual| × (s / n)^(-λ) / 0.75
    """
    log_factors = np.outer(log_ratios, _OWN_WEIGHT_GRID)
    magnitudes = np.abs(residuals)[:, None] * np.exp(-log_factors)
    # Past the bound the loss still grows, slowly, so that far too narrow a forecast loses.
    log_excess = np.log(np.maximum(magnitudes / _LARGEST_RESIDUAL, 1))
    damped = np.minimum(magnitudes, _LARGEST_RESIDUAL) + _LARGEST_RESIDUAL * log_excess

    # A return is known from the origin after its own.
    losses = np.zeros((n_origins, len(_OWN_WEIGHT_GRID)))
    losses[origins + 1] = log_factors + damped / _MEAN_ABSOLUTE_RESIDUAL
    window_losses = np.cumsum(losses, axis=0)
    window_losses[EVIDENCE_ROWS:] = window_losses[EVIDENCE_ROWS:] - window_losses[:-EVIDENCE_ROWS]
    return -window_losses
