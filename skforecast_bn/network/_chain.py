"""The network as a chain of frozen parts. Each is fitted on what the one before has left."""

from dataclasses import dataclass

from skforecast_bn._state import stored
from skforecast_bn._validation import Floats
from skforecast_bn.base import Predictive, Rows
from skforecast_bn.network._edges import fit_edges
from skforecast_bn.network._nodes import Nodes
from skforecast_bn.network._options import Options
from skforecast_bn.network._scale import Scale, fit_scale
from skforecast_bn.network._shape import Shape, fit_shape
from skforecast_bn.network._stage import Stage, error_model, first_stage, second_stage


@stored("network")
@dataclass(frozen=True)
class Network:
    """The fitted parts. ``errors`` is the stage whose past errors are nodes, if any are."""

    scale: Scale
    errors: Stage | None
    stage: Stage
    shape: Shape

    def nodes(self, lags: Floats, exog: Floats) -> Nodes:
        """Centre and scale some rows."""
        return self.scale.nodes(lags, exog).with_errors_of(self.errors)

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


def fit_network(rows: Rows, exog: list[str], options: Options) -> tuple[Network, Stage, int | None]:
    """Return the network, its first stage, and the number of error states if there is a second."""
    candidates, rules = [*options.lags, *options.exog], options.rules

    # 1. The scale: how large the next error will be.
    scale = Scale.unweighted(rows, exog, options)
    terms = scale.measure(rows.lags, rows.exog)
    scale = fit_scale(scale, terms, rows.y, None, rules.parent_penalty)
    nodes = scale.nodes(rows.lags, rows.exog, terms)
    target = nodes.scaled(rows.y)

    # 2. Linear edges, or failing those a table, explain what they can. That is no error, so a
    # network with parents fits its scale and its edges once more.
    edges = fit_edges(nodes, target, candidates, options)
    first = None if edges.names() else first_stage(nodes, target, edges, options)
    if scale.terms is not None and (first or edges).names():
        errors = (target - (first or edges)(nodes)) * nodes.scale
        scale = fit_scale(scale, terms, rows.y, errors, rules.parent_penalty)
        nodes = scale.nodes(rows.lags, rows.exog, terms)
        target = nodes.scaled(rows.y)
        edges = fit_edges(nodes, target, candidates, options, switch=edges.gate is not None)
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

    # 5. The shape of the distribution within the states.
    shape = fit_shape(target - stage.edges(nodes))
    return Network(scale, source, stage, shape), first, n_error_states
