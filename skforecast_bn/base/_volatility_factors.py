"""Volatility factors: a log-linear multiplier on a model's conditional volatility.

A factor f_i is a number that is known before the step, such as the last day's range. The model is

    log multiplier_t = intercept + sum_i weight_i * clip(f_it - centre_i)

It is fitted to a_t, the absolute error over the volatility that the model forecasts without the
factors. If the errors have a Laplace distribution, the negative log likelihood of a row is

    log multiplier_t + a_t / multiplier_t

The rows are summed under weights that halve with their age, and the sum is divided by the
dispersion of a_t, as in a quasi-likelihood. A row's age is its distance from the last row, whatever
its date. Each factor's weight has a normal prior, and the estimate is the posterior mode.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from skforecast_bn._utils import Floats, declare, stored
from skforecast_bn.base._factor_priors import FACTOR_PRIORS
from skforecast_bn.features import is_known_ahead, keyword_of_factor

# These columns hold the log of a measure of volatility over its own long-run average.
_RELATIVE_LEVELS = frozenset(
    [
        "last_range",
        "recent_ranges",
        "implied",
        "last_realized",
        "recent_realized",
        "longer_realized",
    ]
)

# Absolute errors are capped at this many times the volatility, so that one crash sets no weight.
_MAX_ABSOLUTE_ERROR = 8.0
# The variance of an absolute error over its squared mean. The Laplace distribution's is 1.
_DISPERSION = 0.75
# A row's weight halves over this many rows, because markets change how they trade.
_HALF_LIFE = 1500
# A factor with fewer values than this is no candidate.
_MIN_OBSERVATIONS = 20
# A factor with a smaller standard deviation is constant, and no candidate.
_MIN_FACTOR_STD = 1e-12
# A factor is clipped this many standard deviations from its mean.
_CLIP_STDS = 6.0
# A user's factor with at most this many distinct values marks events, and is not clipped.
_MAX_EVENT_VALUES = 3

# The prior standard deviation of the intercept, which is wide enough to leave it to the data.
_INTERCEPT_PRIOR_STD = 10.0
# The prior standard deviation of the effect of one standard deviation of a user's factor.
_USER_EFFECT_STD = 0.1
# The same for its largest value: an event may raise volatility by half, however rare it is.
_USER_EVENT_EFFECT_STD = 0.5
# The vague priors, under which the pooled ones are estimated, are this many times wider.
_VAGUE_PRIOR_WIDENING = 10
# The prior odds that a factor from bars or another series matters. Others start at even odds.
_MEASURED_FACTOR_ODDS = 3.0

# Fisher scoring stops after this many steps, or when a step would gain half this log posterior.
_MAX_ITERATIONS = 30
_TOLERANCE = 1e-3

_INTERCEPT = 0  # The intercept's position among the coefficients. The factors follow it.


@stored("factor")
@dataclass(frozen=True)
class VolatilityFactors:
    """The fitted multiplier on the conditional volatility.

    The methods take a mapping from each factor's name to its values, of shape (n_rows,).

    Attributes
    ----------
    names : list of str
        The factors that were chosen.
    centres : ndarray of shape (n_factors,)
        Their means in training.
    clip_distances : ndarray of shape (n_factors,)
        The distance from its centre at which each is clipped.
    weights : ndarray of shape (n_factors,)
        Their weights on log volatility.
    evidence : ndarray of shape (n_factors,)
        Each one's log Bayes factor against leaving it out.
    intercept : float
        The log multiplier when every factor is at its centre.
    """

    names: list[str]
    centres: Floats
    clip_distances: Floats
    weights: Floats
    evidence: Floats
    intercept: float

    _saved = declare(reaches="clip_distances")

    def __call__(self, values: Mapping[str, Floats]) -> Floats:
        """Return each row's multiplier."""
        log_multiplier = np.array([self.intercept])
        for effect in self.effects(values).values():
            log_multiplier = log_multiplier + effect
        return np.exp(log_multiplier)

    def effects(self, values: Mapping[str, Floats]) -> dict[str, Floats]:
        """Return what each factor in ``values`` adds to log volatility. NaN adds nothing."""
        effects = {}
        for position, name in enumerate(self.names):
            if name not in values:
                continue
            limit = self.clip_distances[position]
            distance = np.clip(values[name] - self.centres[position], -limit, limit)
            distance[np.isnan(distance)] = 0
            effects[name] = self.weights[position] * distance
        return effects

    def ahead(self, values: Mapping[str, Floats]) -> Floats | float:
        """Return what the factors in ``values`` add to the log volatility of each future step.

        ``values`` has one row for each step. A factor that is known ahead, such as a holiday, acts
        on its own step. Any other is known for the first step only, and its effect then decays.
        """
        total: Floats | float = 0.0
        for name, effect in self.effects(values).items():
            if is_known_ahead(name):
                total = total + effect
            else:
                decay = FACTOR_PRIORS[name].persistence ** np.arange(len(effect))
                total = total + effect[0] * decay
        return total


def factors_from_columns(
    names: Sequence[str], columns: Floats, long_run: Floats
) -> dict[str, Floats]:
    """Return the factors that the factor columns of ``X`` hold, by name.

    ``columns`` has shape (n_rows, len(names)). ``long_run`` is each row's log of the long-run mean
    absolute error over the model's volatility. Adding it to a level that is relative to its own
    long-run average makes that level relative to the model's volatility. In such a column, 0
    stands for a missing value, which becomes NaN and has no effect. In the other columns a missing
    value cannot be told from a true 0, and has the effect of one.
    """
    factors = {}
    for name, column in zip(names, columns.T, strict=True):
        if name in _RELATIVE_LEVELS:
            factors[name] = np.where(column == 0, np.nan, column + long_run)
        elif name in FACTOR_PRIORS or is_known_ahead(name):
            factors[name] = column
    return factors


@dataclass(frozen=True)
class PosteriorOddsScore:
    """The log posterior odds of adding a factor, as a score for the parent search.

    Near its maximum the log likelihood of the coefficients b is taken to be quadratic:

        linear_term @ b - b @ information @ b / 2

    Under normal priors the marginal likelihood then has a closed form. ``information`` has shape
    (n_coefficients, n_coefficients), and the other arrays (n_coefficients,). The coefficients that
    are in the model so far have been integrated out of ``information`` and ``linear_term``.
    """

    information: Floats
    linear_term: Floats
    prior_means: Floats
    prior_precisions: Floats
    prior_log_odds: Floats

    def gains(self, candidates: Sequence[int]) -> Floats:
        """Return each candidate's log Bayes factor plus its prior log odds."""
        posterior_precisions = np.diag(self.information) + self.prior_precisions
        posterior_linear_term = self.linear_term + self.prior_precisions * self.prior_means
        posterior_z_squared = posterior_linear_term**2 / posterior_precisions
        prior_z_squared = self.prior_precisions * self.prior_means**2
        log_precision_ratio = np.log(posterior_precisions / self.prior_precisions)
        log_bayes_factors = (posterior_z_squared - prior_z_squared - log_precision_ratio) / 2
        return (log_bayes_factors + self.prior_log_odds)[list(candidates)]

    def given(self, parent: int) -> Self:
        """Return the score with one more coefficient integrated out, by a Schur complement."""
        cross_information = self.information[parent]
        prior_precision = self.prior_precisions[parent]
        loadings = cross_information / (cross_information[parent] + prior_precision)
        parent_linear_term = self.linear_term[parent] + prior_precision * self.prior_means[parent]
        return replace(
            self,
            information=self.information - np.outer(loadings, cross_information),
            linear_term=self.linear_term - loadings * parent_linear_term,
        )


FactorSearch = Callable[[PosteriorOddsScore, range], Sequence[int]]


class _Design(NamedTuple):
    """The centred, clipped regressors. Each array has one entry or row for each coefficient.

    ``values`` has shape (n_coefficients, n_rows), and is 0 where a factor is missing.
    """

    names: list[str]
    values: Floats
    centres: Floats
    stds: Floats
    clip_distances: Floats


class _Mode(NamedTuple):
    """A posterior mode, with the gradient of the log likelihood and the posterior covariance."""

    coefficients: Floats
    likelihood_gradient: Floats
    covariance: Floats


class _Posterior:
    """The posterior of the coefficients. A method's ``included`` lists those in the model."""

    def __init__(self, design: _Design, absolute_errors: Floats, pooled: bool) -> None:
        self.design = design
        self.absolute_errors = np.minimum(absolute_errors, _MAX_ABSOLUTE_ERROR)

        ages = np.zeros(len(absolute_errors))
        if pooled:
            ages = np.arange(len(absolute_errors), dtype=float)[::-1]
        self.row_weights = np.exp2(-ages / _HALF_LIFE) / _DISPERSION
        # With a log link, the Fisher information does not depend on the coefficients.
        self.information = (design.values * self.row_weights) @ design.values.T

        self.prior_means, prior_stds = _priors(design, pooled)
        self.prior_precisions = prior_stds**-2

    def find_mode(self, included: list[int], start: Floats) -> _Mode:
        """Maximise the log posterior, which is concave, by Fisher scoring."""
        regressors = self.design.values[included]
        prior_means = self.prior_means[included]
        prior_precisions = self.prior_precisions[included]
        information = self.information[np.ix_(included, included)]
        covariance: Any = np.linalg.inv(information + np.diag(prior_precisions))

        coefficients = start
        for _ in range(_MAX_ITERATIONS):
            error_ratios = self.absolute_errors * np.exp(-coefficients @ regressors)
            likelihood_gradient = regressors @ (self.row_weights * (error_ratios - 1))
            gradient = likelihood_gradient - prior_precisions * (coefficients - prior_means)
            step = covariance @ gradient
            if step @ gradient < _TOLERANCE:
                break
            # Far from the mode, as under a rare and huge effect, a whole step overshoots. So no
            # row's log multiplier may change by more than 1.
            largest_change = np.abs(step @ regressors).max()
            coefficients = coefficients + step / max(1, largest_change)
        return _Mode(coefficients, likelihood_gradient, covariance)

    def odds_score(self, included: list[int], mode: _Mode) -> PosteriorOddsScore:
        """Return the score of a search that starts from the intercept, expanded about a mode."""
        information = self.information[np.ix_(included, included)]
        prior_log_odds = [_prior_log_odds(self.design.names[position]) for position in included]
        score = PosteriorOddsScore(
            information=information,
            linear_term=information @ mode.coefficients + mode.likelihood_gradient,
            prior_means=self.prior_means[included],
            prior_precisions=self.prior_precisions[included],
            prior_log_odds=np.array(prior_log_odds),
        )
        return score.given(_INTERCEPT)

    def log_bayes_factors(self, included: list[int], mode: _Mode) -> Floats:
        """Return each coefficient's log Bayes factor against 0, by the Savage-Dickey ratio.

        That is its prior density at 0 over its posterior density at 0, which is taken as normal.
        """
        variances = np.diag(mode.covariance)
        prior_precisions = self.prior_precisions[included]
        posterior_z_squared = mode.coefficients**2 / variances
        prior_z_squared = self.prior_means[included] ** 2 * prior_precisions
        return (posterior_z_squared - prior_z_squared + np.log(variances * prior_precisions)) / 2


def fit_factors(
    candidates: Mapping[str, Floats],
    absolute_errors: Floats,
    choose: FactorSearch | None = None,
    *,
    pooled: bool = True,
) -> VolatilityFactors:
    """Fit the multiplier on a model's conditional volatility.

    Parameters
    ----------
    candidates : mapping of str to ndarray of shape (n_rows,)
        The candidate factors, oldest row first. NaN marks a missing value.
    absolute_errors : ndarray of shape (n_rows,)
        The absolute errors over the expected absolute errors without factors.
    choose : callable, optional
        Takes a score and the candidates' positions, and returns those to keep. By default all are
        kept.
    pooled : bool, default=True
        If False, the priors are vague and all rows weigh the same.

    Returns
    -------
    VolatilityFactors
    """
    design = _build_design(candidates, n_rows=len(absolute_errors))
    posterior = _Posterior(design, absolute_errors, pooled)
    included = np.flatnonzero(design.stds > _MIN_FACTOR_STD).tolist()
    mode = posterior.find_mode(included, start=posterior.prior_means[included])

    if choose is not None:
        score = posterior.odds_score(included, mode)
        factor_positions = range(1, len(included))
        chosen = [_INTERCEPT, *choose(score, factor_positions)]
        included = [included[position] for position in chosen]
        mode = posterior.find_mode(included, start=mode.coefficients[chosen])

    factors = included[1:]
    return VolatilityFactors(
        names=[design.names[position] for position in factors],
        centres=design.centres[factors],
        clip_distances=design.clip_distances[factors],
        weights=mode.coefficients[1:],
        evidence=posterior.log_bayes_factors(included, mode)[1:],
        intercept=float(mode.coefficients[_INTERCEPT]),
    )


def _build_design(factors: Mapping[str, Floats], n_rows: int) -> _Design:
    """Stack the intercept and the factors that have enough values. Centre and clip the factors."""
    names = ["intercept"]
    regressors: list[Floats] = [np.ones(n_rows)]
    for name, factor in factors.items():
        if np.count_nonzero(~np.isnan(factor)) >= _MIN_OBSERVATIONS:
            names.append(name)
            regressors.append(factor)
    values = np.array(regressors)

    is_missing = np.isnan(values)
    n_observed = n_rows - is_missing.sum(axis=1)
    values[is_missing] = 0
    centres = values.sum(axis=1) / n_observed
    centres[_INTERCEPT] = 0
    values -= centres[:, None]
    values[is_missing] = 0
    stds = np.sqrt(np.einsum("ij,ij->i", values, values) / n_observed)

    # A rare event is many standard deviations from the mean, and yet no outlier.
    clip_distances = _CLIP_STDS * stds
    for position, name in enumerate(names[1:], start=1):
        if name in FACTOR_PRIORS:
            usual_distance = FACTOR_PRIORS[name].clip_distance
            clip_distances[position] = max(clip_distances[position], usual_distance)
        elif len(np.unique(values[position])) <= _MAX_EVENT_VALUES:
            clip_distances[position] = np.ptp(values[position])
    np.clip(values, -clip_distances[:, None], clip_distances[:, None], out=values)
    return _Design(names, values, centres, stds, clip_distances)


def _priors(design: _Design, pooled: bool) -> tuple[Floats, Floats]:
    """Return the mean and the standard deviation of each coefficient's normal prior."""
    means = np.zeros(len(design.names))
    stds = np.empty(len(design.names))
    stds[_INTERCEPT] = _INTERCEPT_PRIOR_STD
    for position, name in enumerate(design.names[1:], start=1):
        if pooled and name in FACTOR_PRIORS:
            means[position] = FACTOR_PRIORS[name].weight_mean
            stds[position] = FACTOR_PRIORS[name].weight_std
            continue
        # A constant factor is left out of the model, so any prior will do for it.
        factor_std = design.stds[position] or 1
        largest_value = design.clip_distances[position] or 1
        stds[position] = max(_USER_EFFECT_STD / factor_std, _USER_EVENT_EFFECT_STD / largest_value)
        if not pooled:
            stds[position] *= _VAGUE_PRIOR_WIDENING
    return means, stds


def _prior_log_odds(name: str) -> float:
    """Return the log odds that a factor matters, before the data are seen."""
    is_measured = keyword_of_factor(name) is not None and not is_known_ahead(name)
    if is_measured:
        return float(np.log(_MEASURED_FACTOR_ODDS))
    return 0.0
