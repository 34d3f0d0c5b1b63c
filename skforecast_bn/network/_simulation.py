"""Simulated paths of the network, with the volatility's terms carried from step to step.

The paths equal those of ``BaseForecaster._simulate``, which forecasts every path's whole window at
every step, but for one thing: here the factor columns' effect decays after the first step.
"""

from collections.abc import Iterator

import numpy as np

from skforecast_bn._utils import Floats, Ints
from skforecast_bn.base import SimulationStart, exog_paths, midpoints
from skforecast_bn.network._network import FittedNetwork
from skforecast_bn.network._nodes import NodeValues
from skforecast_bn.network._stage import lags_needed
from skforecast_bn.network._volatility_terms import RunningTerms


def simulate(network: FittedNetwork, start: SimulationStart) -> Iterator[tuple[float, Floats]]:
    """Yield each step's mean over the paths, and its draws, of shape (n_paths,)."""
    volatility = network.volatility
    n_lags = min(_lags_to_carry(network), start.window.shape[1])
    # One row a step, from the latest back. So the draws fill it from the bottom up.
    returns = np.empty((start.steps + n_lags, start.n_paths))
    returns[start.steps :] = start.window[0, :n_lags, None]

    running_terms = None
    if volatility.terms is not None:
        running_terms = RunningTerms(volatility.terms, start.window[0], start.steps)
    column_effects = _factor_column_effects(network, start)
    exog_by_step = exog_paths(start.exog_history, start.n_paths, start.rng)
    sampler = _StratifiedSampler(network, start.n_paths)

    for step in range(start.steps):
        latest = start.steps - step
        lags = returns[latest : latest + n_lags].T
        exog = next(exog_by_step)

        term_values = np.empty((0, start.n_paths))
        if running_terms is not None:
            term_values = running_terms.values(exog)
        multiplier = None
        if network.factors is not None:
            return_factors = volatility.return_factors(term_values, lags[:, 0])
            multiplier = network.factors(return_factors) * np.exp(column_effects[step])
        nodes = network.standardise(lags, exog, term_values, multiplier)

        means, draws = sampler.draw(nodes, strata=start.rng.permutation(start.n_paths))
        returns[latest - 1] = draws
        yield float(means.mean()), draws
        if running_terms is not None:
            running_terms.push(draws)


class _StratifiedSampler:
    """Draws one return a path, each from another of n_paths equally probable strata."""

    def __init__(self, network: FittedNetwork, n_paths: int) -> None:
        self._network = network
        self._levels = midpoints(n_paths)
        stage = network.stage
        if not stage.parent_bins:
            # All paths then share one residual distribution, and a step only shuffles its draws.
            probabilities = stage.table.lookup([], n_rows=1)
            self._mean_residual = probabilities.mean(stage.states.centroids)
            self._residuals = network.residuals.conditional_quantiles(
                probabilities.by_configuration, stage.states, self._levels[None, :]
            )[0]

    def draw(self, nodes: NodeValues, strata: Ints) -> tuple[Floats, Floats]:
        """Return each path's expected return, and its draw from the stratum that it is given."""
        stage = self._network.stage
        if stage.parent_bins:
            predictive = self._network.predictive(nodes)
            return predictive.mean, predictive.quantile(self._levels[strata, None])[:, 0]
        location = nodes.unstandardise(stage.edges.predict(nodes))
        means = location + nodes.volatility * self._mean_residual
        draws = location + nodes.volatility * self._residuals[strata]
        return means, draws


def _lags_to_carry(network: FittedNetwork) -> int:
    """Return how many past returns each path needs. The factor ``last_move`` needs one."""
    exog_names = network.volatility.exog_centres
    lags_and_errors = [name for name in network.stage.parents() if name not in exog_names]
    return max(lags_needed(lags_and_errors, network.error_model), 1)


def _factor_column_effects(network: FittedNetwork, start: SimulationStart) -> Floats:
    """Return what the factor columns add to each step's log volatility, on all paths alike."""
    effects = np.zeros(start.steps)
    if network.factors is None:
        return effects
    term_values = network.volatility.term_values(start.window, start.exog_history[-1:])
    factor_values = network.factor_values(term_values, start.window, start.factor_columns)
    column_values = {
        name: values
        for name, values in factor_values.items()
        if name in network.factor_column_names
    }
    return effects + network.factors.ahead(column_values)
