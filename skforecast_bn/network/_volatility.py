"""The conditional volatility: the expected absolute error of the next return.

    volatility = mean absolute error in training * level * multiplier
    level = floor + weights @ terms

The terms are those of ``_volatility_terms.py``. The multiplier is that of the volatility factors,
or 1 without any. The weights are fitted first, and the factors on what they leave.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import nnls

from skforecast_bn._utils import Floats, declare, stored
from skforecast_bn.base import VolatilityFactors, factors_from_columns, fit_factors
from skforecast_bn.features import LONG_DECAY, LONGEST_WINDOW
from skforecast_bn.network._nodes import NodeValues
from skforecast_bn.network._search import search_parents
from skforecast_bn.network._volatility_terms import (
    PRIOR_WEIGHTS,
    TERM_DECAYS,
    TERM_NAMES,
    TERMS,
    VolatilityTerms,
)

# The lowest level, so that a flat stretch cannot make the volatility zero.
_FLOOR = 0.02
# The precision of the normal prior on each weight. More holds the weights nearer to their priors.
_PRIOR_PRECISION = 50.0
# The lowest long-run mean absolute error whose logarithm is taken.
_MIN_LONG_RUN_ERROR = 1e-3

# Fisher scoring stops after this many steps, or when a step gains less log posterior than this.
_MAX_ITERATIONS = 50
_TOLERANCE = 1e-2
# A step is tried at this many lengths, each half of the one before.
_MAX_STEP_TRIALS = 12
# The limit on the iterations of the non-negative least squares within one step.
_MAX_NNLS_ITERATIONS = 200

# The terms that the factors are computed from.
_RECENT_ABSOLUTE = TERM_NAMES.index("absolute_0.8")
_RECENT_DOWNSIDE = TERM_NAMES.index("downside_0.8")
_LONG_RUN_ABSOLUTE = TERM_NAMES.index(f"absolute_{LONG_DECAY}")


@stored("scale")
@dataclass(frozen=True)
class ConditionalVolatility:
    """The volatility before any factors, and the centres that the nodes are measured from.

    In the methods, ``term_values`` has shape (n_terms + n_exog, n_rows).

    Attributes
    ----------
    terms : VolatilityTerms or None
        None with ``scale=False`` or for a constant series. The volatility is then 1.
    weights : ndarray of shape (n_terms + n_exog,)
        The weight of each term. None is negative.
    centre : float
        What is subtracted from a return before it is divided by the volatility.
    exog_centres : dict of str to float
        The same for each exogenous column.
    median_level : float
        The median of ``level`` in training.
    """

    terms: VolatilityTerms | None
    weights: Floats
    centre: float
    exog_centres: dict[str, float]
    median_level: float = 1.0

    _saved = declare(usual="median_level")

    @classmethod
    def unfitted(
        cls, terms: VolatilityTerms | None, exog_centres: dict[str, float]
    ) -> "ConditionalVolatility":
        """Return a model without weights or a centre, for ``fit_volatility`` to complete."""
        return cls(terms, weights=np.empty(0), centre=0.0, exog_centres=exog_centres)

    def term_values(self, lags: Floats, exog: Floats, consecutive: bool = False) -> Floats:
        """Return the terms of some rows, by a faster method if each continues the one before."""
        if self.terms is None:
            return np.empty((0, len(lags)))
        if not consecutive:
            return self.terms(lags, exog)
        window = min(lags.shape[1], LONGEST_WINDOW)
        first_window = lags[0, :window][::-1]
        series = np.append(first_window, lags[1:, 0])
        return self.terms.along_series(series, window, exog)

    def level(self, term_values: Floats) -> Floats:
        """Return each row's volatility as a multiple of the mean absolute error in training."""
        if self.terms is None:
            return np.ones(term_values.shape[1])
        return _FLOOR + self.weights @ term_values

    def predict(self, term_values: Floats) -> Floats:
        """Return each row's volatility, in the unit of the returns."""
        if self.terms is None:
            return np.ones(term_values.shape[1])
        return self.level(term_values) * self.terms.mean_absolute_error

    def standardise(
        self, lags: Floats, exog: Floats, term_values: Floats, multiplier: Floats | None
    ) -> NodeValues:
        """Return the nodes of some rows, given their terms and the multiplier of any factors."""
        volatility = self.predict(term_values)
        if multiplier is not None:
            volatility = volatility * multiplier
        exog_nodes = {}
        for (name, centre), column in zip(self.exog_centres.items(), exog.T, strict=True):
            exog_nodes[name] = (column - centre) / volatility
        return NodeValues(lags, self.centre, volatility, exog_nodes)

    def return_factors(self, term_values: Floats, latest: Floats) -> dict[str, Floats]:
        """Return the two candidate factors that come from the returns, given each row's ``lag_1``.

        ``last_move`` is the last absolute error, and ``recent_trend`` the recent average of the
        signed errors. Both are multiples of the volatility.
        """
        assert self.terms is not None
        level = self.level(term_values)
        last_absolute_error = np.abs(latest - self.terms.median)
        # The downside term is the average of |e| - e.
        mean_error = term_values[_RECENT_ABSOLUTE] - term_values[_RECENT_DOWNSIDE]
        return {
            "last_move": last_absolute_error / (self.terms.mean_absolute_error * level),
            "recent_trend": mean_error / level,
        }

    def all_factors(
        self, term_values: Floats, latest: Floats, names: Sequence[str], columns: Floats
    ) -> dict[str, Floats]:
        """Return the factors of the returns, and those of the factor columns with these names."""
        long_run_error = np.maximum(term_values[_LONG_RUN_ABSOLUTE], _MIN_LONG_RUN_ERROR)
        log_long_run_ratio = np.log(long_run_error / self.level(term_values))
        column_factors = factors_from_columns(names, columns, log_long_run_ratio)
        return self.return_factors(term_values, latest) | column_factors

    def weights_by_name(self) -> dict[str, float]:
        """Return the weight of each term and each exogenous column."""
        if self.terms is None:
            return {}
        names = TERM_NAMES + list(self.exog_centres)
        return dict(zip(names, self.weights.tolist(), strict=True))

    def share_beyond_window(self, window: int) -> float:
        """Return the share of the weight that would fall on errors older than the window."""
        if self.terms is None:
            return 0.0
        weights = self.weights[: len(TERMS)]
        return float(weights @ TERM_DECAYS**window / (_FLOOR + weights.sum()))


def fit_volatility(
    model: ConditionalVolatility,
    term_values: Floats,
    y: Floats,
    errors: Floats | None = None,
    parent_penalty: float = 0.0,
) -> ConditionalVolatility:
    """Return the model with its weights and its centre fitted.

    ``errors`` are the forecast errors in the unit of ``y``, by default those of the median. The
    exogenous terms are kept only if they pass BIC together, with ``parent_penalty`` more for each
    that has a weight.
    """
    if model.terms is None:
        return model
    if errors is None:
        errors = y - model.terms.median
    absolute_errors = np.abs(errors) / model.terms.mean_absolute_error

    no_exog_weights = np.zeros(len(model.exog_centres))
    without_exog = _fit_weights(term_values[: len(TERMS)], absolute_errors, PRIOR_WEIGHTS)
    weights = np.append(without_exog.weights, no_exog_weights)
    if model.exog_centres:
        prior_weights = np.append(PRIOR_WEIGHTS, no_exog_weights)
        with_exog = _fit_weights(term_values, absolute_errors, prior_weights)
        n_exog_terms = np.count_nonzero(with_exog.weights[len(TERMS) :])
        cost_per_term = np.log(len(y)) / 2 + parent_penalty
        if without_exog.loss - with_exog.loss > n_exog_terms * cost_per_term:
            weights = with_exog.weights

    levels = _FLOOR + weights @ term_values
    return replace(
        model, weights=weights, centre=_centre(y, levels), median_level=float(np.median(levels))
    )


def fit_volatility_factors(
    model: ConditionalVolatility,
    term_values: Floats,
    candidates: dict[str, Floats],
    y: Floats,
    errors: Floats | None = None,
) -> tuple[ConditionalVolatility, VolatilityFactors | None]:
    """Choose factors among the candidates, and fit them to what a fitted model leaves.

    Return the model, with a centre that suits the factors, and the factors, or None if none was
    chosen. ``errors`` is as in ``fit_volatility``.
    """
    assert model.terms is not None
    if errors is None:
        errors = y - model.terms.median
    volatility = model.predict(term_values)
    factors = fit_factors(candidates, np.abs(errors) / volatility, _search_without_limit)
    if not factors.names:
        return model, None
    centre = _centre(y, volatility * factors(candidates))
    return replace(model, centre=centre), factors


def _search_without_limit(score: Any, candidates: range) -> list[int]:
    """Add the best factor at each turn, for as long as its posterior odds are above even."""
    return search_parents(score, candidates, len(candidates))


def _centre(y: Floats, volatility: Floats) -> float:
    """Return the centre about which the standardised returns average zero.

    About any other, the volatility would move the forecast of the mean.
    """
    return float(np.average(y, weights=1 / volatility))


class _WeightFit(NamedTuple):
    """Weights, the level that they give each row, and their negative log posterior."""

    weights: Floats
    levels: Floats
    loss: float


class _LaplaceLoss:
    """The negative log posterior of the weights, if the errors have a Laplace distribution.

        loss = sum_t (log level_t + a_t / level_t) + precision / 2 * |weights - prior mean|²

    The absolute errors a, of shape (n_rows,), are in units of the mean absolute error about the
    median. Where parents explain part of the returns they average less than 1. The prior's mean and
    standard deviation are multiplied by that average, so that the prior shrinks with them.
    """

    def __init__(self, term_values: Floats, absolute_errors: Floats, prior_weights: Floats) -> None:
        self.term_values = term_values
        self.absolute_errors = absolute_errors
        mean_absolute_error = absolute_errors.mean()
        self.prior_mean = prior_weights * mean_absolute_error
        self.precision = _PRIOR_PRECISION / max(mean_absolute_error, _FLOOR) ** 2

    def evaluate(self, weights: Floats) -> _WeightFit:
        """Return the levels and the loss at these weights."""
        levels = _FLOOR + weights @ self.term_values
        negative_log_likelihood = np.sum(np.log(levels) + self.absolute_errors / levels)
        penalty = self.precision * np.sum((weights - self.prior_mean) ** 2) / 2
        return _WeightFit(weights, levels, float(negative_log_likelihood + penalty))

    def scoring_step(self, current: _WeightFit) -> Floats:
        """Return the change in the weights that one step of Fisher scoring proposes.

        The step is a ridge regression of the absolute errors on the terms, with each row divided
        by its current level, under the constraint that no weight is negative.
        """
        regressors = self.term_values / current.levels
        response = (self.absolute_errors - _FLOOR) / current.levels
        information = regressors @ regressors.T + self.precision * np.eye(len(regressors))
        moments = regressors @ response + self.precision * self.prior_mean
        # With information = L L', the regression minimises |L' weights - L⁻¹ moments|².
        cholesky = np.linalg.cholesky(information)
        target = np.linalg.solve(cholesky, moments)
        proposal, _ = nnls(cholesky.T, target, maxiter=_MAX_NNLS_ITERATIONS)
        return proposal - current.weights

    def line_search(self, current: _WeightFit, step: Floats) -> _WeightFit:
        """Halve a step until it lowers the loss. Return ``current`` if it never does."""
        for n_halvings in range(_MAX_STEP_TRIALS):
            trial = self.evaluate(current.weights + 0.5**n_halvings * step)
            if trial.loss < current.loss:
                return trial
        return current


def _fit_weights(term_values: Floats, absolute_errors: Floats, prior_weights: Floats) -> _WeightFit:
    """Minimise the Laplace loss by Fisher scoring, starting from the prior mean."""
    objective = _LaplaceLoss(term_values, absolute_errors, prior_weights)
    fit = objective.evaluate(objective.prior_mean)
    for _ in range(_MAX_ITERATIONS):
        previous = fit
        fit = objective.line_search(previous, objective.scoring_step(previous))
        if fit is previous or previous.loss - fit.loss < _TOLERANCE:
            break
    return fit
