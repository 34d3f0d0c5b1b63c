"""Paths of the network, with the scale's averages carried from step to step."""

from collections.abc import Iterator

import numpy as np

from skforecast_bn._utils import Floats
from skforecast_bn.base import RunningSum, Start, exog_paths, midpoints
from skforecast_bn.network._chain import Network
from skforecast_bn.network._nodes import lag_of
from skforecast_bn.network._volatility_factors import own_nodes


def simulate(network: Network, start: Start) -> Iterator[tuple[float, Floats]]:
    """Yield each step's mean and one draw a path, as forecasting each path's window would."""
    scale, size, stage, n_paths = network.scale, network.size, network.stage, start.n_paths
    depth = min(_reach(network), start.window.shape[1])
    past = np.empty((start.steps + depth, n_paths))  # The latest first, from row ``now`` on.
    past[start.steps :] = start.window[0, :depth, None]
    sums: list[RunningSum] = []
    if scale.terms is not None:
        sums = scale.terms.running(start.window[0], start.steps)
    outside = np.zeros(start.steps) + _outside(network, start)
    levels = midpoints(n_paths)
    if not stage.parents:  # Then all paths share one shape, and a step only shuffles it.
        chances = stage.table.lookup([], 1)[0]
        shape = network.shape.quantiles(chances, stage.states, levels[None])[0]
    exogs = exog_paths(start.history, n_paths, start.rng)
    for now, exog in zip(range(start.steps, 0, -1), exogs, strict=False):
        lags, factor = past[now : now + depth].T, None
        terms = np.empty((0, n_paths))
        if scale.terms is not None:
            terms = scale.terms.combine([each.value for each in sums], exog)
        if size is not None:
            factor = size(own_nodes(scale, terms, lags[:, 0])) * np.exp(outside[start.steps - now])
        nodes = scale.nodes(lags, exog, terms, factor).with_errors_of(network.errors)
        order = start.rng.permutation(n_paths)
        if stage.parents:
            step = network.predictive(nodes)
            mean, past[now - 1] = step.mean, step.quantile(levels[order, None])[:, 0]
        else:
            location = nodes.centre + nodes.scale * stage.edges(nodes)
            mean = location + nodes.scale * (chances @ stage.states.centroids)
            past[now - 1] = location + nodes.scale * shape[order]
        yield float(mean.mean()), past[now - 1]
        if scale.terms is not None:
            for each, values in zip(sums, scale.terms.inputs(past[now - 1]), strict=True):
                each.push(values)


def _reach(network: Network) -> int:
    """Count the lags that the parents read."""
    own = [name for name in network.stage.names() if name not in network.scale.exog_centres]
    further = max(map(lag_of, network.errors.names()), default=0) if network.errors else 0
    return max((lag_of(name) + further * name.startswith("error") for name in own), default=1)


def _outside(network: Network, start: Start) -> Floats | float:
    """Return what the size columns add to each step's log size."""
    if network.size is None:
        return 0.0
    terms = network.scale.measure(start.window, start.history[-1:])
    nodes = network.size_nodes(terms, start.window[:, 0], start.sizes)
    return network.size.ahead({name: nodes[name] for name in network.columns if name in nodes})
