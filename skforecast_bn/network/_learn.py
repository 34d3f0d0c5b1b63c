"""The two stages of the network: return nodes first, then forecast-error nodes."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from skforecast_bn._validation import Floats
from skforecast_bn.discretize._ward import Bins, WardTree
from skforecast_bn.network._linear import Linear, fit_linear
from skforecast_bn.network._nodes import Nodes
from skforecast_bn.network._settings import Settings
from skforecast_bn.network._stage import Stage, StageFitter


@dataclass(frozen=True)
class Plan:
    """The forecaster's checked parameters."""

    settings: Settings
    lag_names: list[str]
    exog_names: list[str]
    error_names: list[str]
    state_counts: range
    error_state_counts: range
    edges: Floats | None
    centroids: Floats | None
    error_edges: Floats | None
    linear: bool
    mode: bool
    criterion: str

    def node_names(self) -> list[str]:
        """Name every candidate, in the order of the ordered search."""
        return [*self.lag_names, *self.exog_names, *self.error_names]

    def fit_linear(self, nodes: Nodes, names: list[str], target: Floats, switch: bool) -> Linear:
        """Fit linear edges among ``names``, if they are allowed."""
        return fit_linear(nodes, names if self.linear else [], target, self.settings, switch)


@dataclass(frozen=True)
class Choice:
    """The stage that won, the AIC of each state count, and what it was fitted on."""

    stage: Stage
    aic: dict[int, float]
    fitter: StageFitter
    bins: dict[str, Bins]


def first_edges(plan: Plan, nodes: Nodes, target: Floats, switch: bool = True) -> Linear:
    """Fit the linear edges from return lags and exogenous nodes."""
    return plan.fit_linear(nodes, [*plan.lag_names, *plan.exog_names], target, switch)


def first_stage(plan: Plan, nodes: Nodes, target: Floats, linear: Linear) -> Choice:
    """Fit the table beside those edges at each state count, and keep the best."""
    fitter = StageFitter(nodes, target, linear, plan.mode)
    returns = WardTree(target) if linear.names() else None
    trees = {name: WardTree(nodes[name]) for name in plan.exog_names}

    def bins_for(n_states: int) -> tuple[Bins, dict[str, Bins]]:
        states = _cut(fitter.tree, n_states, plan.edges, plan.centroids)
        lag_bins = states if returns is None else _cut(returns, n_states, plan.edges)
        exog_bins = {name: tree.cut(n_states) for name, tree in trees.items()}
        return states, dict.fromkeys(plan.lag_names, lag_bins) | exog_bins

    return _choose(plan, fitter, plan.state_counts, bins_for, start=[])


def fit_error_model(plan: Plan, first: Choice) -> Stage:
    """Return stage one without its exogenous nodes, whose past no row holds."""
    stage, nodes, target = first.stage, first.fitter.nodes, first.fitter.target
    if not set(stage.names()) & set(plan.exog_names):
        return stage
    linear = plan.fit_linear(nodes, plan.lag_names, target, stage.linear.gate in plan.lag_names)
    fitter = StageFitter(nodes, target, linear, plan.mode)
    states = _cut(fitter.tree, len(stage.states), plan.edges, plan.centroids)
    return fitter.fit(plan.settings, states, {name: first.bins[name] for name in plan.lag_names})


def second_stage(plan: Plan, first: Choice, error_model: Stage) -> Choice:
    """Offer error nodes too, at each of their state counts. The return bins stay as they were."""
    fitter, nodes, target = first.fitter, first.fitter.nodes, first.fitter.target
    nodes.error_model = error_model
    linear = plan.fit_linear(nodes, plan.node_names(), target, fitter.linear.gate is not None)
    new, old = (edges.bic(nodes, target, plan.settings) for edges in (linear, fitter.linear))
    if plan.settings.pinned is not None or new < old - 1e-6:
        fitter, offered, start = StageFitter(nodes, target, linear, plan.mode), first.bins, []
    else:  # The child is the same, so a search over the return lags would repeat the first.
        offered, start = first.stage.parents, list(first.stage.parents)
    tree = WardTree(error_model(nodes) - target)
    # A first stage without a table says nothing about how many states the child needs.
    free = not first.stage.parents and plan.criterion == "likelihood" and len(first.aic) > 1

    def bins_for(n_error_states: int) -> tuple[Bins, dict[str, Bins]]:
        n_states = n_error_states if free else len(first.stage.states)
        error_bins = _cut(tree, n_error_states, plan.error_edges)
        states = _cut(fitter.tree, n_states, plan.edges, plan.centroids)
        return states, offered | dict.fromkeys(plan.error_names, error_bins)

    return _choose(plan, fitter, plan.error_state_counts, bins_for, start)


def _choose(
    plan: Plan,
    fitter: StageFitter,
    counts: range,
    bins_for: Callable[[int], tuple[Bins, dict[str, Bins]]],
    start: list[str],
) -> Choice:
    aic, fits = {}, {}
    for count in counts:
        states, bins = bins_for(count)
        stage = fitter.fit(plan.settings, states, bins, start)
        aic[count], fits[count] = fitter.aic(stage, count, plan.criterion), (stage, bins)
    stage, bins = fits[min(aic, key=aic.__getitem__)]
    return Choice(stage, aic, fitter, bins)


def _cut(tree: WardTree, count: int, edges: Floats | None, centroids: Floats | None = None) -> Bins:
    bins = tree.cut(count) if edges is None else tree.bins_at(edges)
    return bins if centroids is None else replace(bins, centroids=centroids)
