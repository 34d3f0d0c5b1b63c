"""The network as a chain of frozen parts. Each is fitted on what the one before has left."""

from dataclasses import dataclass, replace

import numpy as np

from skforecast_bn._utils import Floats, stored
from skforecast_bn.base import Factor, Predictive, Rows
from skforecast_bn.network._edges import Edges, fit_edges, has_faded
from skforecast_bn.network._nodes import Nodes
from skforecast_bn.network._options import Options
from skforecast_bn.network._residuals import ResidualDistribution, fit_residual_distribution
from skforecast_bn.network._stage import Stage, error_model, first_stage, second_stage
from skforecast_bn.network._volatility import Scale, fit_scale
from skforecast_bn.network._volatility_factors import fit_size, size_nodes


@stored("network")
@dataclass(frozen=True)
class Network:
    """The fitted parts. ``errors`` is the stage whose past errors are nodes, if any are.

    ``columns`` names the size columns, which end each row's exogenous values.
    """

    scale: Scale
    errors: Stage | None
    stage: Stage
    shape: ResidualDistribution
    size: Factor | None = None
    columns: tuple[str, ...] = ()

    def size_nodes(self, terms: Floats, latest: Floats, columns: Floats) -> dict[str, Floats]:
        """Return the candidates for the size node's parents."""
        return size_nodes(self.scale, terms, latest, self.columns, columns)

    def measure(self, lags: Floats, exog: Floats) -> tuple[Floats, dict[str, Floats]]:
        """Return the scale's terms, and the size nodes if there is a use for them."""
        exog, columns = np.hsplit(exog, [len(self.scale.exog_centres)])
        terms = self.scale.measure(lags, exog)
        return terms, self.size_nodes(terms, lags[:, 0], columns) if self.size else {}

    def nodes(self, lags: Floats, exog: Floats) -> Nodes:
        """Centre and scale some rows."""
        (terms, sizes), own = self.measure(lags, exog), exog[:, : len(self.scale.exog_centres)]
        factor = self.size(sizes) if self.size else None
        return self.scale.nodes(lags, own, terms, factor).with_errors_of(self.errors)

    def point(self, nodes: Nodes) -> Floats:
        """Forecast each row's return."""
        return nodes.centre + nodes.scale * self.stage(nodes)

    def predictive(self, nodes: Nodes) -> Predictive:
        """Forecast each row's distribution."""
        (chances, places), states = self.stage.lookup(nodes), self.stage.states
        location = nodes.centre + nodes.scale * self.stage.edges(nodes)

        def quantile(levels: Floats) -> Floats:
            # Rows that share their levels and their configuration share their quantiles.
            before, after = (slice(None), places) if len(levels) == 1 else (places, slice(None))
            child = self.shape.quantiles(chances[before], states, levels)[after]
            return location[:, None] + nodes.scale[:, None] * child

        return Predictive(location + nodes.scale * (chances @ states.centroids)[places], quantile)


def fit_network(
    rows: Rows, exog_names: list[str], size_names: list[str], options: Options
) -> tuple[Network, Stage, int | None]:
    """Return the network, its first stage, and the number of error states if there is a second."""
    rules = options.rules
    exog, columns = np.hsplit(rows.exog, [len(exog_names)])
    blank = Scale.unweighted(replace(rows, exog=exog), exog_names, options)
    terms = blank.measure(rows.lags, exog, rows.consecutive)

    def scaled_to(errors: Floats | None) -> tuple[Scale, Factor | None, Nodes, Floats]:
        scale, size, factor = (
            fit_scale(blank, terms, rows.y, errors, rules.parent_penalty),
            None,
            None,
        )
        if options.size and scale.terms is not None:
            sizes = size_nodes(scale, terms, rows.lags[:, 0], size_names, columns)
            scale, size = fit_size(scale, terms, sizes, rows.y, errors)
            factor = size(sizes) if size else None
        nodes = scale.nodes(rows.lags, exog, terms, factor)
        return scale, size, nodes, nodes.scaled(rows.y)

    # 1. The scale and the size node: how large the next error will be.
    scale, size, nodes, target = scaled_to(None)

    # 2. Linear edges, or failing those a table, explain what they can. That is no error, so a
    # network with parents fits its scale and its edges once more.
    edges = fit_edges(nodes, target, options.candidates, options)
    if has_faded(edges, nodes, target, options):
        options, edges = options.without(edges.names()), Edges()
    first = None if edges.names() else first_stage(nodes, target, edges, options)
    if scale.terms is not None and (first or edges).names():
        scale, size, nodes, target = scaled_to((target - (first or edges)(nodes)) * nodes.scale)
        edges = fit_edges(nodes, target, options.candidates, options, switch=edges.gate is not None)
        first = None

    # 3. The table: the state of what the edges leave.
    stage = first = first or first_stage(nodes, target, edges, options)

    # 4. The same again, with the first stage's past errors as candidates. Where it found no lag,
    # those are the lags over again, and only the paper's search tries them under their own bins.
    source, n_error_states = None, None
    informative = set(first.names()) & set(options.lags)
    if options.errors and (informative or rules.pinned or rules.search == "ordered"):
        source = error_model(nodes, target, first, options)
        nodes = nodes.with_errors_of(source)
        stage, n_error_states = second_stage(nodes, target, first, options)

    # 5. The shape of the distribution within the states, and its tails.
    shape = fit_residual_distribution(target - stage.edges(nodes), options.tails)
    return Network(scale, source, stage, shape, size, tuple(size_names)), first, n_error_states
