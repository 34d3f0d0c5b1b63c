"""A stage of the network: linear edges, then a table for the state of what they leave."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from skforecast_bn._utils import Floats, Ints, stored
from skforecast_bn.discretize import Bins, WardTree
from skforecast_bn.network._edges import Edges, fit_edges
from skforecast_bn.network._k2 import log_k2, log_k2_each
from skforecast_bn.network._nodes import Nodes
from skforecast_bn.network._options import Options
from skforecast_bn.network._tables import Table, fit_table


@stored("stage")
@dataclass(frozen=True)
class Stage:
    """A fitted stage. ``aic`` holds the AIC of each number of states that was tried."""

    edges: Edges
    parents: dict[str, Bins]
    states: Bins
    table: Table
    mode: bool
    aic: dict[int, float]

    @property
    def count(self) -> int:
        """The number of states that won. Tied values may leave fewer."""
        return min(self.aic, key=self.aic.__getitem__)

    def names(self) -> list[str]:
        """Name every node that the stage reads."""
        return list(dict.fromkeys([*self.parents, *self.edges.names()]))

    def lookup(self, nodes: Nodes) -> tuple[Floats, Ints]:
        """Return the distinct state distributions, and each row's place among them."""
        codes = [bins.encode(nodes[name]) for name, bins in self.parents.items()]
        return self.table.lookup(codes, nodes.n_rows)

    def __call__(self, nodes: Nodes) -> Floats:
        """Forecast the target: its mean, or that of its most probable state."""
        chances, places = self.lookup(nodes)
        values = self.states.centroids
        point = values[chances.argmax(axis=1)] if self.mode else chances @ values
        return self.edges(nodes) + point[places]


def first_stage(nodes: Nodes, target: Floats, edges: Edges, options: Options) -> Stage:
    """Fit the table beside these edges, on returns and exogenous nodes."""
    tree = WardTree(target - edges(nodes))
    offers = _offers(nodes, WardTree(target) if edges.names() else tree, options)
    states = options.states
    trials = {count: (states.cut(tree, count), offers(count)) for count in states.counts}
    return _best_table(nodes, target, edges, trials, options)


def error_model(nodes: Nodes, target: Floats, first: Stage, options: Options) -> Stage:
    """Return the first stage without its exogenous nodes, whose past no row holds."""
    if not set(first.names()) & set(options.exog):
        return first
    edges = fit_edges(nodes, target, options.lags, options, first.edges.gate in options.lags)
    states = options.states.cut(WardTree(target - edges(nodes)), len(first.states))
    lags = dict.fromkeys(options.lags, options.states.cut(WardTree(target), first.count))
    return _best_table(nodes, target, edges, {first.count: (states, lags)}, options)


def second_stage(nodes: Nodes, target: Floats, first: Stage, options: Options) -> tuple[Stage, int]:
    """Offer error nodes too. Return the stage, and how many states its errors have."""
    assert nodes.error_model is not None
    rules, names = options.rules, [*options.candidates, *options.errors]
    edges = fit_edges(nodes, target, names, options, switch=first.edges.gate is not None)
    new, old = (each.bic(nodes, target, rules) for each in (edges, first.edges))
    if rules.pinned is not None or new < old - 1e-6:
        offered, start = _offers(nodes, WardTree(target), options)(first.count), []
    else:  # The child is the same, so a search over the return lags would repeat the first.
        edges, offered, start = first.edges, first.parents, list(first.parents)
    child, errors = WardTree(target - edges(nodes)), WardTree(nodes.error_model(nodes) - target)
    # A first stage without a table says nothing about how many states the child needs.
    free = not first.parents and options.criterion == "likelihood" and len(first.aic) > 1
    trials = {}
    for count in options.error_states.counts:
        states = options.states.cut(child, count if free else len(first.states))
        bins = dict.fromkeys(options.errors, options.error_states.cut(errors, count))
        trials[count] = states, offered | bins
    stage = _best_table(nodes, target, edges, trials, options, start)
    return stage, len(trials[stage.count][1][options.errors[0]])


def _offers(nodes: Nodes, returns: WardTree, options: Options) -> Callable[[int], dict[str, Bins]]:
    """Say how each candidate is cut into so many states. The lags share the returns' bins."""
    trees = {name: WardTree(nodes[name]) for name in options.exog}
    return lambda count: (
        dict.fromkeys(options.lags, options.states.cut(returns, count))
        | {name: tree.cut(count) for name, tree in trees.items()}
    )


def _barren(
    nodes: Nodes,
    child: Floats,
    trials: Mapping[int, tuple[Bins, dict[str, Bins]]],
    options: Options,
) -> set[int]:
    """Find the trials in which no first parent pays, from one count under all the trials' edges."""
    names, barren = list(next(iter(trials.values()))[1]), set(trials)
    if len(trials) < 2 or not options.rules.penalty(len(child)):
        return set()
    rows = Bins.finest(states for states, _ in trials.values())
    coded, alike = rows.encode(child), dict[tuple[int, ...], list[str]]()
    for name in names:
        alike.setdefault(tuple(id(offered[name]) for _, offered in trials.values()), []).append(
            name
        )
    for group in alike.values():
        fine = Bins.finest(offered[group[0]] for _, offered in trials.values())
        cells = [fine.encode(nodes[name]).astype(np.intp) * len(rows) + coded for name in group]
        counts = np.array([np.bincount(x, minlength=len(fine) * len(rows)) for x in cells])
        counts = counts.reshape(len(group), len(fine), len(rows))
        for count in list(barren):
            states, offered = trials[count]
            tables = fine.merge(rows.merge(counts, states, 2), offered[group[0]], 1)
            gain = log_k2_each(tables).max() - log_k2(tables[0].sum(axis=0)[None])
            if gain > options.rules.penalty(len(child)) - 1e-6:
                barren.remove(count)
    return barren


def _best_table(
    nodes: Nodes,
    target: Floats,
    edges: Edges,
    trials: Mapping[int, tuple[Bins, dict[str, Bins]]],
    options: Options,
    start: Sequence[str] = (),
) -> Stage:
    """Search for parents under each trial's states, and keep the lowest ln σ² + 2L/T."""
    child, stages, aic = target - edges(nodes), {}, dict[int, float]()
    spread = child.var()
    barren = set() if start or options.rules.pinned else _barren(nodes, child, trials, options)
    for count, (states, offered) in trials.items():
        if count in barren and options.criterion != "residual" and count > min(barren):
            # Without parents, more states only cost more, so this table cannot win.
            aic[count] = aic[min(barren)] + 2 * (count - min(barren)) / len(child)
            continue
        offered = {} if count in barren else offered
        codes = {name: bins.encode(nodes[name]) for name, bins in offered.items()}
        parents, table = fit_table(codes, states.encode(child), len(states), options.rules, start)
        bins = {name: offered[name] for name in parents}
        stage = stages[count] = Stage(edges, bins, states, table, options.mode, aic)
        if options.criterion == "residual":
            variance, gain = np.mean((target - stage(nodes)) ** 2), 0.0
        else:  # Parents only reweight the states, so their gain is comparable between counts.
            variance, gain = spread, table.gain() if parents else 0.0
        fit = np.log(max(variance, np.finfo(float).tiny))
        aic[count] = float(fit + 2 * (count - gain) / len(child))
    return stages[stage.count]
