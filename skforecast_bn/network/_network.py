"""The whole model: its fit from top to bottom, and its forecasts one step ahead.

    return = centre + volatility * (linear edges + residual)

The table gives the probability of each state of the residual, and the residual distribution gives
its quantiles within the states. Each part is fitted on what the parts before it have left.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from skforecast_bn._utils import Floats, declare, stored
from skforecast_bn.base import Predictive, Rows, VolatilityFactors
from skforecast_bn.network._edges import LinearEdges, edges_have_faded, fit_edges
from skforecast_bn.network._nodes import NodeValues
from skforecast_bn.network._residuals import ResidualDistribution, fit_residual_distribution
from skforecast_bn.network._settings import NetworkSettings
from skforecast_bn.network._stage import (
    NetworkStage,
    fit_error_model,
    fit_first_stage,
    fit_second_stage,
)
from skforecast_bn.network._volatility import (
    ConditionalVolatility,
    fit_volatility,
    fit_volatility_factors,
)
from skforecast_bn.network._volatility_terms import VolatilityTerms


@stored("network")
@dataclass(frozen=True)
class FittedNetwork:
    """The fitted parts of the model.

    In the methods, ``lags`` has shape (n_rows, window), and ``columns`` holds the exogenous columns
    and then the factor columns.

    Attributes
    ----------
    volatility : ConditionalVolatility
        The volatility before any factors, and the centres of the nodes.
    error_model : NetworkStage or None
        The stage whose past errors are nodes, if there was a second stage.
    stage : NetworkStage
        The stage that forecasts: the second if there was one, and otherwise the first.
    residuals : ResidualDistribution
        The distribution of the standardised return less the linear edges.
    factors : VolatilityFactors or None
        The multiplier on the volatility, if any factor was chosen.
    factor_column_names : tuple of str
        The factor that each factor column holds.
    """

    volatility: ConditionalVolatility
    error_model: NetworkStage | None
    stage: NetworkStage
    residuals: ResidualDistribution
    factors: VolatilityFactors | None = None
    factor_column_names: tuple[str, ...] = ()

    _saved = declare(
        scale="volatility",
        errors="error_model",
        shape="residuals",
        size="factors",
        columns="factor_column_names",
    )

    def nodes(self, lags: Floats, columns: Floats) -> NodeValues:
        """Forecast each row's volatility, and return its standardised nodes."""
        exog, factor_columns = self._split(columns)
        term_values = self.volatility.term_values(lags, exog)
        multiplier = None
        if self.factors is not None:
            multiplier = self.factors(self.factor_values(term_values, lags, factor_columns))
        return self.standardise(lags, exog, term_values, multiplier)

    def standardise(
        self, lags: Floats, exog: Floats, term_values: Floats, multiplier: Floats | None
    ) -> NodeValues:
        """Return the nodes, error nodes included, given the parts of each row's volatility."""
        nodes = self.volatility.standardise(lags, exog, term_values, multiplier)
        if self.error_model is None:
            return nodes
        return nodes.with_error_model(self.error_model.predict)

    def factor_values(
        self, term_values: Floats, lags: Floats, factor_columns: Floats
    ) -> dict[str, Floats]:
        """Return the value of every candidate factor in each row."""
        return self.volatility.all_factors(
            term_values, lags[:, 0], self.factor_column_names, factor_columns
        )

    def predict(self, nodes: NodeValues) -> Floats:
        """Return the point forecast of each row's return."""
        return nodes.unstandardise(self.stage.predict(nodes))

    def predictive(self, nodes: NodeValues) -> Predictive:
        """Return the predictive distribution of each row's return."""
        states = self.stage.states
        probabilities = self.stage.state_probabilities(nodes)
        location = nodes.unstandardise(self.stage.edges.predict(nodes))
        mean = location + nodes.volatility * probabilities.mean(states.centroids)

        def quantile(levels: Floats) -> Floats:
            if len(levels) == 1:
                # Rows that share their levels and their configuration share their quantiles.
                by_configuration = self.residuals.conditional_quantiles(
                    probabilities.by_configuration, states, levels
                )
                residuals = by_configuration[probabilities.configuration_of_row]
            else:
                by_row = probabilities.by_row()
                residuals = self.residuals.conditional_quantiles(by_row, states, levels)
            return location[:, None] + nodes.volatility[:, None] * residuals

        return Predictive(mean, quantile)

    def volatility_shares(self, lags: Floats, columns: Floats) -> dict[str, Floats]:
        """Split each row's volatility into shares that add up to 1.

        The volatility is its usual value times exp(d), where d is the sum of the log effects d_i of
        the recent errors and of each factor. The usual value has the share exp(-d). The rest goes
        to the effects in proportion to d_i, which gives each the share d_i (1 - exp(-d)) / d.
        """
        exog, factor_columns = self._split(columns)
        term_values = self.volatility.term_values(lags, exog)
        relative_level = self.volatility.level(term_values) / self.volatility.median_level
        log_effects = {"recent_errors": np.log(relative_level)}
        if self.factors is not None:
            factor_values = self.factor_values(term_values, lags, factor_columns)
            log_effects["recent_errors"] += self.factors.intercept
            log_effects.update(self.factors.effects(factor_values))

        total_effect = np.sum(list(log_effects.values()), axis=0)
        share_per_effect = exprel(-total_effect)  # (1 - exp(-d)) / d, and 1 at d = 0.
        shares = {"usual": np.exp(-total_effect)}
        for name, effect in log_effects.items():
            shares[name] = effect * share_per_effect
        return shares

    def _split(self, columns: Floats) -> tuple[Floats, Floats]:
        """Return the exogenous columns and the factor columns."""
        n_exog = len(self.volatility.exog_centres)
        return columns[:, :n_exog], columns[:, n_exog:]


class NetworkFit(NamedTuple):
    """A fitted network, and two figures from its fit. The last is None without a second stage."""

    network: FittedNetwork
    first_stage_aic: dict[int, float]
    n_error_states: int | None


def fit_network(
    rows: Rows, exog_names: list[str], factor_names: list[str], settings: NetworkSettings
) -> NetworkFit:
    """Fit the whole model. ``rows.exog`` has a column for each of the two lists of names."""
    # 1. Fit the volatility to the errors of a constant forecast, and standardise the rows by it.
    standardiser = _Standardiser(rows, exog_names, factor_names, settings)
    volatility, factors, nodes, target = standardiser.fit()

    # 2. Fit the linear edges. If they have stopped working, their nodes cease to be candidates.
    edges = fit_edges(nodes, target, settings.first_stage_nodes, settings)
    if edges_have_faded(edges, nodes, target, settings):
        settings = settings.without_nodes(edges.parents())
        edges = LinearEdges()

    # 3. What parents explain is no error. So if the edges found any, or failing them a table does,
    # fit the volatility again to what they leave, and the edges again under that volatility.
    first_stage = None
    mean_model: LinearEdges | NetworkStage = edges
    if not edges.parents():
        first_stage = fit_first_stage(nodes, target, edges, settings)
        mean_model = first_stage
    if mean_model.parents() and volatility.terms is not None:
        errors = (target - mean_model.predict(nodes)) * nodes.volatility
        volatility, factors, nodes, target = standardiser.fit(errors)
        has_switch = edges.switch_node is not None
        edges = fit_edges(nodes, target, settings.first_stage_nodes, settings, has_switch)
        first_stage = None
    del standardiser  # It holds every term of every row, and the stages need the memory.

    # 4. Fit the paper's first stage to what the edges leave, unless that of step 3 still holds.
    if first_stage is None:
        first_stage = fit_first_stage(nodes, target, edges, settings)

    # 5. Fit the paper's second stage, with the first stage's past errors among the candidates.
    stage = first_stage
    error_model = None
    n_error_states = None
    if _needs_second_stage(first_stage, settings):
        error_model = fit_error_model(nodes, target, first_stage, settings)
        nodes = nodes.with_error_model(error_model.predict)
        stage, n_error_states = fit_second_stage(nodes, target, first_stage, settings)

    # 6. Fit the distribution within the states, and its tails.
    residuals = fit_residual_distribution(target - stage.edges.predict(nodes), settings.use_tails)

    network = FittedNetwork(volatility, error_model, stage, residuals, factors, tuple(factor_names))
    return NetworkFit(network, first_stage.aic, n_error_states)


def _needs_second_stage(first_stage: NetworkStage, settings: NetworkSettings) -> bool:
    """Return whether error nodes are to be tried.

    If the first stage has no lag among its parents, its errors are the lags over again. Then only
    pinned parents, and the paper's ordered search, try them under their own bins.
    """
    if not settings.error_nodes:
        return False
    has_lag_parent = not set(first_stage.parents()).isdisjoint(settings.lag_nodes)
    is_pinned = settings.parents.pinned is not None
    return has_lag_parent or is_pinned or settings.parents.search == "ordered"


class _StandardisedRows(NamedTuple):
    """A fitted volatility, and the nodes and the return of each training row under it."""

    volatility: ConditionalVolatility
    factors: VolatilityFactors | None
    nodes: NodeValues
    target: Floats


class _Standardiser:
    """Fits the volatility to the training rows. It computes their terms once for both fits."""

    def __init__(
        self, rows: Rows, exog_names: list[str], factor_names: list[str], settings: NetworkSettings
    ) -> None:
        self._rows = rows
        self._exog = rows.exog[:, : len(exog_names)]
        self._factor_columns = rows.exog[:, len(exog_names) :]
        self._factor_names = factor_names
        self._settings = settings

        terms = None
        if settings.use_volatility and np.ptp(rows.y) > 0:
            terms = VolatilityTerms.fit(rows.y, self._exog)
        exog_centres = dict.fromkeys(exog_names, 0.0)
        if settings.use_edges:
            medians = np.median(self._exog, axis=0).tolist()
            exog_centres = dict(zip(exog_names, medians, strict=True))
        self._unfitted = ConditionalVolatility.unfitted(terms, exog_centres)
        self._term_values = self._unfitted.term_values(rows.lags, self._exog, rows.consecutive)

    def fit(self, errors: Floats | None = None) -> _StandardisedRows:
        """Fit the volatility and its factors to forecast errors, by default those of the median."""
        lags = self._rows.lags
        y = self._rows.y
        term_values = self._term_values
        parent_penalty = self._settings.parents.parent_penalty
        volatility = fit_volatility(self._unfitted, term_values, y, errors, parent_penalty)

        factors = None
        multiplier = None
        if self._settings.use_factors and volatility.terms is not None:
            candidates = volatility.all_factors(
                term_values, lags[:, 0], self._factor_names, self._factor_columns
            )
            volatility, factors = fit_volatility_factors(
                volatility, term_values, candidates, y, errors
            )
            if factors is not None:
                multiplier = factors(candidates)

        nodes = volatility.standardise(lags, self._exog, term_values, multiplier)
        return _StandardisedRows(volatility, factors, nodes, nodes.standardise(y))
