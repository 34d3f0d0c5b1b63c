"""The paper's two stages, each a network from some parents to the standardised return.

The first stage is the network B of section 4, whose candidates are past returns, and here also
exogenous columns. The second is the network B' of section 5, which adds the first stage's past
errors. In both, linear edges may take out what is linear first. The rest is the child, whose state
the table gives.

In this module ``target`` is the standardised return, of shape (n_rows,).
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skforecast_bn._utils import Floats, Ints, declare, stored
from skforecast_bn.discretize import Bins, WardTree
from skforecast_bn.network._edges import LinearEdges, fit_edges
from skforecast_bn.network._k2 import Codes, log_k2, log_k2_of_tables
from skforecast_bn.network._nodes import NodeValues, is_error_node, lag_of
from skforecast_bn.network._settings import NetworkSettings
from skforecast_bn.network._tables import ProbabilityTable, StateProbabilities, fit_table

# Two scores that differ by less than this may differ only by rounding.
_SCORE_TOLERANCE = 1e-6


@stored("stage")
@dataclass(frozen=True)
class NetworkStage:
    """One fitted network: linear edges, and a table for the state of what they leave.

    Attributes
    ----------
    edges : LinearEdges
        The linear part.
    parent_bins : dict of str to Bins
        The parents in the table, in the order in which they were added, and their states.
    states : Bins
        The states of the child.
    table : ProbabilityTable
        The probabilities of those states.
    use_mode : bool
        Whether the point forecast takes the most probable state, in place of the mean.
    aic : dict of int to float
        The AIC of each number of states that was tried.
    """

    edges: LinearEdges
    parent_bins: dict[str, Bins]
    states: Bins
    table: ProbabilityTable
    use_mode: bool
    aic: dict[int, float]

    _saved = declare(parents="parent_bins", mode="use_mode")

    @property
    def best_n_states(self) -> int:
        """The number of states that won by AIC. Tied values may have left fewer."""
        return _lowest(self.aic)

    def parents(self) -> list[str]:
        """Return the parents in the table, and then those that have only a linear edge."""
        return list(dict.fromkeys([*self.parent_bins, *self.edges.parents()]))

    def state_probabilities(self, nodes: NodeValues) -> StateProbabilities:
        """Return the probability of each state of the child."""
        codes = [bins.encode(nodes[name]) for name, bins in self.parent_bins.items()]
        return self.table.lookup(codes, nodes.n_rows)

    def predict(self, nodes: NodeValues) -> Floats:
        """Return the point forecast of each row's standardised return."""
        probabilities = self.state_probabilities(nodes)
        if self.use_mode:
            child = probabilities.mode(self.states.centroids)
        else:
            child = probabilities.mean(self.states.centroids)
        return self.edges.predict(nodes) + child


def lags_needed(names: Sequence[str], error_model: NetworkStage | None) -> int:
    """Return how long a window these lag and error nodes need, or 0 if there are none."""
    error_model_lags = 0
    if error_model is not None:
        error_model_lags = lags_needed(error_model.parents(), None)
    longest = 0
    for name in names:
        lag = lag_of(name)
        if is_error_node(name):
            lag += error_model_lags
        longest = max(longest, lag)
    return longest


class _Trial(NamedTuple):
    """One discretisation to try: the states of the child, and those of each candidate parent."""

    states: Bins
    candidate_bins: dict[str, Bins]


def fit_first_stage(
    nodes: NodeValues, target: Floats, edges: LinearEdges, settings: NetworkSettings
) -> NetworkStage:
    """Fit the table beside these edges, on lags and exogenous nodes: section 4.3."""
    child_tree = WardTree(target - edges.predict(nodes))
    return_tree = child_tree
    if edges.parents():
        return_tree = WardTree(target)
    exog_trees = _exog_trees(nodes, settings)

    trials = {}
    for n_states in settings.return_states.n_states_to_try:
        states = settings.return_states.cut(child_tree, n_states)
        candidate_bins = _first_stage_bins(return_tree, exog_trees, n_states, settings)
        trials[n_states] = _Trial(states, candidate_bins)
    del child_tree, return_tree, exog_trees  # They are large, and the search needs the memory.
    return _fit_best_trial(nodes, target, edges, trials, settings)


def fit_error_model(
    nodes: NodeValues, target: Floats, first: NetworkStage, settings: NetworkSettings
) -> NetworkStage:
    """Return the stage whose past errors become nodes.

    That is the first stage. If it has an exogenous parent, it is fitted again on the lags alone,
    since no row holds the past of an exogenous column.
    """
    if set(first.parents()).isdisjoint(settings.exog_nodes):
        return first
    switches_on_lag = first.edges.switch_node in settings.lag_nodes
    edges = fit_edges(nodes, target, settings.lag_nodes, settings, allow_switch=switches_on_lag)
    child_tree = WardTree(target - edges.predict(nodes))
    states = settings.return_states.cut(child_tree, len(first.states))
    lag_bins = _first_stage_bins(WardTree(target), {}, first.best_n_states, settings)
    trials = {first.best_n_states: _Trial(states, lag_bins)}
    return _fit_best_trial(nodes, target, edges, trials, settings)


def fit_second_stage(
    nodes: NodeValues, target: Floats, first: NetworkStage, settings: NetworkSettings
) -> tuple[NetworkStage, int]:
    """Fit the network with error nodes among the candidates: sections 5.3 and 5.4.

    ``nodes`` must have an error model. Return the stage, and the number of states of an error.
    """
    assert nodes.error_model is not None
    has_switch = first.edges.switch_node is not None
    edges = fit_edges(nodes, target, settings.second_stage_nodes, settings, allow_switch=has_switch)
    new_bic = edges.bic(nodes, target, settings.parents)
    first_bic = first.edges.bic(nodes, target, settings.parents)
    if settings.parents.pinned is not None or new_bic < first_bic - _SCORE_TOLERANCE:
        exog_trees = _exog_trees(nodes, settings)
        other_bins = _first_stage_bins(WardTree(target), exog_trees, first.best_n_states, settings)
        initial_parents = []
    else:
        # The child is that of the first stage, so a search over its candidates would end alike.
        edges = first.edges
        other_bins = first.parent_bins
        initial_parents = list(first.parent_bins)

    child_tree = WardTree(target - edges.predict(nodes))
    error_tree = WardTree(nodes.error_model(nodes) - target)  # Equation (27).
    # The paper keeps the first stage's number of states. But a first stage whose table has no
    # parents says nothing about how many the child needs, and then they follow the errors'.
    child_follows_errors = (
        not first.parent_bins and settings.criterion == "likelihood" and len(first.aic) > 1
    )
    trials = {}
    error_bins = {}
    for n_error_states in settings.error_states.n_states_to_try:
        n_states = n_error_states if child_follows_errors else len(first.states)
        states = settings.return_states.cut(child_tree, n_states)
        error_bins[n_error_states] = settings.error_states.cut(error_tree, n_error_states)
        bins_of_errors = dict.fromkeys(settings.error_nodes, error_bins[n_error_states])
        trials[n_error_states] = _Trial(states, other_bins | bins_of_errors)
    del child_tree, error_tree  # They are large, and the search needs the memory.

    stage = _fit_best_trial(nodes, target, edges, trials, settings, initial_parents)
    return stage, len(error_bins[stage.best_n_states])


def _exog_trees(nodes: NodeValues, settings: NetworkSettings) -> dict[str, WardTree]:
    """Cluster the values of each exogenous candidate."""
    return {name: WardTree(nodes[name]) for name in settings.exog_nodes}


def _first_stage_bins(
    return_tree: WardTree,
    exog_trees: Mapping[str, WardTree],
    n_states: int,
    settings: NetworkSettings,
) -> dict[str, Bins]:
    """Return the states of each lag and each exogenous node. All lags share the returns' bins."""
    return_bins = settings.return_states.cut(return_tree, n_states)
    bins = dict.fromkeys(settings.lag_nodes, return_bins)
    for name, tree in exog_trees.items():
        bins[name] = tree.cut(n_states)
    return bins


def _fit_best_trial(
    nodes: NodeValues,
    target: Floats,
    edges: LinearEdges,
    trials: Mapping[int, _Trial],
    settings: NetworkSettings,
    initial_parents: Sequence[str] = (),
) -> NetworkStage:
    """Search for parents under each trial's states, and return the stage with the lowest AIC.

    ``trials`` is keyed by the number of states that the AIC charges for, in rising order.
    """
    child = target - edges.predict(nodes)
    child_variance = child.var()
    n_rows = len(child)
    parentless: set[int] = set()
    if not initial_parents and not settings.parents.pinned:
        parentless = _find_parentless_trials(nodes, child, trials, settings)

    stages = {}
    aic: dict[int, float] = {}
    for n_states, trial in trials.items():
        if n_states in parentless:
            fewest = min(parentless)
            if settings.criterion == "likelihood" and n_states > fewest:
                # Without parents, more states only cost more, so this table cannot win.
                aic[n_states] = aic[fewest] + 2 * (n_states - fewest) / n_rows
                continue
            trial = _Trial(trial.states, candidate_bins={})

        stage = _fit_trial(nodes, child, edges, trial, settings, initial_parents)
        stages[n_states] = stage
        if settings.criterion == "residual":
            errors = target - stage.predict(nodes)
            mean_squared_error = float(np.mean(errors**2))  # Equation (23).
            aic[n_states] = _aic(mean_squared_error, n_states, n_rows)
        elif stage.parent_bins:
            # Parents only reweight the states, so their gain is comparable between the trials.
            aic[n_states] = _aic(child_variance, n_states - stage.table.penalised_gain(), n_rows)
        else:
            aic[n_states] = _aic(child_variance, n_states, n_rows)
    return replace(stages[_lowest(aic)], aic=aic)


def _fit_trial(
    nodes: NodeValues,
    child: Floats,
    edges: LinearEdges,
    trial: _Trial,
    settings: NetworkSettings,
    initial_parents: Sequence[str],
) -> NetworkStage:
    """Discretise the nodes as a trial says, choose the parents, and count their table."""
    codes = {name: bins.encode(nodes[name]) for name, bins in trial.candidate_bins.items()}
    child_codes = trial.states.encode(child)
    parents, table = fit_table(
        codes, child_codes, len(trial.states), settings.parents, initial_parents
    )
    parent_bins = {name: trial.candidate_bins[name] for name in parents}
    return NetworkStage(edges, parent_bins, trial.states, table, settings.use_mode, aic={})


def _aic(variance: float, n_states: float, n_rows: int) -> float:
    """Return ln σ² + 2L/T, equation (22)."""
    return float(np.log(max(variance, np.finfo(float).tiny)) + 2 * n_states / n_rows)


def _lowest(aic: Mapping[int, float]) -> int:
    """Return the number of states with the lowest AIC, and of equal ones the first."""
    return min(aic, key=lambda n_states: aic[n_states])


def _find_parentless_trials(
    nodes: NodeValues, child: Floats, trials: Mapping[int, _Trial], settings: NetworkSettings
) -> set[int]:
    """Return trials in which no candidate gains enough to become the first parent.

    This only saves time, since their search would find nothing. That is the usual case on market
    returns. Each candidate is counted against the child once, under the edges of all the trials
    together, and each trial's table is a sum over those counts.
    """
    required_gain = settings.parents.required_gain(len(child))
    if len(trials) < 2 or required_gain == 0:
        return set()
    fine_states = Bins.common_refinement(trial.states for trial in trials.values())
    child_codes = fine_states.encode(child)

    parentless = set(trials)
    for names in _group_by_shared_bins(list(trials.values())):
        bins_by_trial = {key: trial.candidate_bins[names[0]] for key, trial in trials.items()}
        fine_bins = Bins.common_refinement(bins_by_trial.values())
        fine_tables = np.array(
            [_cross_tabulate(nodes[name], fine_bins, child_codes, fine_states) for name in names]
        )
        for n_states in list(parentless):
            tables = fine_states.aggregate(fine_tables, trials[n_states].states, axis=2)
            tables = fine_bins.aggregate(tables, bins_by_trial[n_states], axis=1)
            table_without_parent = tables[0].sum(axis=0, keepdims=True)
            best_gain = log_k2_of_tables(tables).max() - log_k2(table_without_parent)
            if best_gain > required_gain - _SCORE_TOLERANCE:
                parentless.remove(n_states)
    return parentless


def _group_by_shared_bins(trials: list[_Trial]) -> list[list[str]]:
    """Group the candidates that have the same bins in every trial, as all lags do."""
    groups = defaultdict(list)
    for name in trials[0].candidate_bins:
        identities = tuple(id(trial.candidate_bins[name]) for trial in trials)
        groups[identities].append(name)
    return list(groups.values())


def _cross_tabulate(values: Floats, bins: Bins, child_codes: Codes, states: Bins) -> Ints:
    """Count the rows by a node's bin and the child's state, with shape (n_bins, n_states)."""
    cells = bins.encode(values).astype(np.intp) * len(states) + child_codes
    counts = np.bincount(cells, minlength=len(bins) * len(states))
    return counts.reshape(len(bins), len(states))
