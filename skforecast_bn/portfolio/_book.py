"""The book as a node of the network, with the assets and its own past as parents.

A covariance cannot see how small a tight hedge's risk is, or how fat one book's tails are. The
book's own returns can. With n the volatility that the assets imply and s the one that its own
returns show, its next return is

    mean + n^(1 - λ) × s^λ × shock

λ starts from how much of the book is the assets' common component, and follows the evidence of the
last year. The shock's distribution is half that of the training residuals, and half that of the
latest thousand. s is the forecaster's volatility, times exp(slope × trend of the residuals).
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter
from scipy.special import softmax

from skforecast_bn._utils import Floats, Ints
from skforecast_bn.network import MarginalModel, fit_marginal_model
from skforecast_bn.portfolio._history import TINY, OwnHistory
from skforecast_bn.portfolio._marginals import FEWEST_RETURNS, shrunk_mean
from skforecast_bn.portfolio._model import Model, State
from skforecast_bn.portfolio._panel import Panel
from skforecast_bn.portfolio._shocks import Shocks
from skforecast_bn.portfolio._valuation import Book

EVIDENCE_ROWS = 250
_ENOUGH_TRAINING = 500
_REFITS = np.append(0, FEWEST_RETURNS * 2 ** np.arange(7))
_OWN_WEIGHTS = np.linspace(0, 1, 11)  # The values that λ may take.
# Measured on training periods: the assets forecast a long-short book best, and a long book's own
# returns forecast it best. The prior of λ runs from the first of these to 1.
_LEAST_PRIOR_WEIGHT = 0.25
_PRIOR_DEVIATION = 0.15
_BLIND_CHANCE = 0.03  # That the assets say nothing of a book, as of a tight hedge, so that λ is 1.
_LARGEST_RESIDUAL = 8.0  # Standard deviations, so that one day does not settle λ.
_MEAN_ABSOLUTE = 0.75  # Of a residual with unit variance and the tails of daily returns.
# Stocks move together more after they have fallen, so a long book's volatility follows its trend
# by more than any one stock's does. The prior, from training periods, is for such a book.
_TREND_DECAY = 0.9
_TREND_PRIOR = -0.25
_TREND_PRIOR_DEVIATION = 0.1
_LARGEST_IN_TREND = 4.0


@dataclass(frozen=True)
class BookForecast:
    """One session of a book, before each of a panel's last rows and after them.

    ``margin`` models the book's own returns, if it has enough of them.
    """

    mean: float
    volatility: Floats
    shocks: Shocks
    margin: MarginalModel | None


class BookNode:
    """A book's parents on the rows that ``state`` covers, the first year of which only teach.

    For each of those rows, ``n_seen`` counts the book's own returns before it, and ``n_fitted``
    those that its model is fitted on. These are the training returns. A book that had few of them
    is fitted again each time that its history has doubled.
    """

    def __init__(self, book: Book, model: Model, panel: Panel, state: State) -> None:
        self._book = book
        self._model = model
        common, rest = state.book_variances(book.weights)
        self._implied = np.sqrt(common + rest + TINY)
        self._common_share = common / self._implied**2
        self._first_row = len(panel) + 1 - len(common)
        self.own = OwnHistory(book, model, panel)
        self.n_seen = np.searchsorted(self.own.rows, np.arange(self._first_row, len(panel) + 1))

        history = model.history.traded()
        self._training = self.own
        if not panel.starts_with(history):
            self._training = OwnHistory(book, model, history)
        self._n_training = int(np.sum(self._training.rows < len(history)))
        self.n_fitted = np.full(len(common), self._n_training)
        if self._n_training < _ENOUGH_TRAINING:
            reached = _REFITS[np.searchsorted(_REFITS, self.n_seen, side="right") - 1]
            self.n_fitted = np.maximum(self.n_fitted, reached)

    def forecast(self, n_fitted: int) -> BookForecast:
        """Forecast every row with the model of one value of ``n_fitted``."""
        model = self._model
        if n_fitted < FEWEST_RETURNS:
            mean = float(self._book.weights @ model.means)
            return BookForecast(mean, self._implied, Shocks(model.degrees), None)
        source = self._training if n_fitted == self._n_training else self.own
        training = source.known(n_fitted)
        margin = fit_marginal_model(training, float(np.median(source.spans[:n_fitted])))
        in_training = (training - margin.mean) / margin.volatility(training)[:-1]
        slope = _trend_slope(in_training, _usual_common_share(self._book, model))
        shape = None
        if np.ptp(training) > 0:
            shape = margin.residual_distribution(training, np.exp(slope * _trend(in_training))[:-1])

        errors = self.own.returns - margin.mean
        own_volatility = self.own.volatility(margin)
        own_volatility *= np.exp(slope * _trend(errors / own_volatility[:-1]))
        shocks = Shocks(model.degrees, shape, n_fitted, errors / own_volatility[:-1])

        gaps = np.log(own_volatility[self.n_seen] / self._implied)
        covered = self.own.rows >= self._first_row
        rows = self.own.rows[covered] - self._first_row
        residuals = errors[covered] / self._implied[rows]
        weight = _own_weight(self._common_share, rows, residuals, gaps[rows])
        volatility = self._implied * np.exp(weight * gaps)
        return BookForecast(shrunk_mean(margin, n_fitted), volatility, shocks, margin)


def _usual_common_share(book: Book, model: Model) -> float:
    """Return the share of a book's variance in training that the common component explains."""
    exposures = book.weights * model.usual_volatility
    component = model.correlations.component
    covariances = model.correlations.target @ component
    variance = exposures @ model.correlations.target @ exposures + TINY
    return float((exposures @ covariances) ** 2 / (component @ covariances) / variance)


def _trend(residuals: Floats) -> Floats:
    """Average the residuals before each row, and before the next."""
    bounded = np.clip(residuals, -_LARGEST_IN_TREND, _LARGEST_IN_TREND)
    return lfilter([1 - _TREND_DECAY], [1, -_TREND_DECAY], np.append(0.0, bounded))


def _trend_slope(residuals: Floats, common_share: float) -> float:
    """Return the posterior mean of the trend's effect on the log volatility."""
    sizes = np.minimum(np.abs(residuals), _LARGEST_RESIDUAL)
    excess = sizes / max(sizes.mean(), TINY) - 1
    trend = _trend(residuals)[:-1]
    noise = max(excess.var(), _MEAN_ABSOLUTE**2)
    prior_precision = 1 / _TREND_PRIOR_DEVIATION**2
    pull = trend @ excess / noise + prior_precision * _TREND_PRIOR * common_share
    return float(pull / (trend @ trend / noise + prior_precision))


def _own_weight(common_share: Floats, rows: Ints, residuals: Floats, gaps: Floats) -> Floats:
    """Return the posterior mean of λ before each row, under Laplace's distribution.

    On ``rows``, the book had ``residuals`` in implied volatilities, and log(s / n) was ``gaps``.
    """
    log_factors = np.outer(gaps, _OWN_WEIGHTS)
    sizes = np.abs(residuals)[:, None] * np.exp(-log_factors)
    # Past the bound the loss still grows, slowly, so that far too narrow a forecast loses.
    excess = np.log(np.maximum(sizes / _LARGEST_RESIDUAL, 1))
    bounded = np.minimum(sizes, _LARGEST_RESIDUAL) + _LARGEST_RESIDUAL * excess
    losses = np.zeros((len(common_share), len(_OWN_WEIGHTS)))
    losses[rows + 1] = log_factors + bounded / _MEAN_ABSOLUTE
    totals = np.cumsum(losses, axis=0)
    totals[EVIDENCE_ROWS:] = totals[EVIDENCE_ROWS:] - totals[:-EVIDENCE_ROWS]
    expected = _LEAST_PRIOR_WEIGHT + (1 - _LEAST_PRIOR_WEIGHT) * common_share
    distances = (_OWN_WEIGHTS - expected[:, None]) / _PRIOR_DEVIATION
    prior = (1 - _BLIND_CHANCE) * softmax(-(distances**2) / 2, axis=1)
    prior[:, -1] += _BLIND_CHANCE
    return softmax(np.log(prior) - totals, axis=1) @ _OWN_WEIGHTS
