"""The structure of a fitted network, as a networkx graph."""

from typing import Any

from skforecast_bn.graphs._common import child_name, fitted_network, free_name, import_extra
from skforecast_bn.network import BayesianNetworkForecaster, K2NetworkClassifier
from skforecast_bn.portfolio import PortfolioNetwork


def to_networkx(model: Any) -> Any:
    """Export a fitted network's structure as a directed acyclic graph of networkx.

    Parameters
    ----------
    model : BayesianNetworkForecaster, K2NetworkClassifier or PortfolioNetwork
        Fitted. A pipeline or a search that ends in one will do.

    Returns
    -------
    networkx.DiGraph
        An edge runs from a parent to its child. Each node has a ``kind``, as the Notes describe.
        All attributes are text, numbers or booleans, so the graph can be written as GraphML.

    Raises
    ------
    ImportError
        If the extra ``graphs`` is not installed.

    See Also
    --------
    to_pgmpy : Export the probability table too.

    Notes
    -----
    **A classifier** has its parents, of kind "parent", and the node "class", of kind "child".

    **A forecaster** has its parents, and the child "return". An edge says whether the parent is
    ``in_table``, and whether it ``switches`` the slopes. A linear edge has a ``slope``, or with a
    switch ``slope_1``, ``slope_2`` and so on, from the lowest regime. The conditional volatility is
    one more parent, of kind "volatility". Its own parents are "recent_errors", any exogenous
    columns with a ``term_weight`` in it, and the factors, whose edges have their ``weight`` and
    ``evidence``.

    **A portfolio network** has a node of kind "asset" for each column, with the edges of
    ``parents_``. Where closing times differ, each session that leads an asset adds a node of kind
    "news", whose edges have the ``slope`` of ``leads_``.

    If one of your columns has the name of such an added node, the node's name ends in "_".

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> X, y = bn.make_windows(bn.log_returns(bn.load_sp500()["close"]))
    >>> model = bn.BayesianNetworkForecaster.published(parents=["lag_1", "error_2"]).fit(X, y)
    >>> sorted(bn.to_networkx(model).edges)
    [('error_2', 'return'), ('lag_1', 'return')]
    """
    network = fitted_network(model)
    graph = import_extra("networkx").DiGraph()
    if isinstance(network, PortfolioNetwork):
        _add_assets(graph, network)
    elif isinstance(network, K2NetworkClassifier):
        _add_class(graph, network)
    else:
        _add_return(graph, network)
    return graph


def _add_class(graph: Any, classifier: K2NetworkClassifier) -> None:
    child = child_name(classifier)
    graph.add_node(child, kind="child")
    for parent in classifier.parents_:
        graph.add_node(parent, kind="parent")
        graph.add_edge(parent, child, in_table=True)


def _add_return(graph: Any, forecaster: BayesianNetworkForecaster) -> None:
    child = child_name(forecaster)
    graph.add_node(child, kind="child")
    for parent in forecaster.parents_:
        graph.add_node(parent, kind="parent")
        graph.add_edge(parent, child, **_edge_to_return(forecaster, parent))
    if forecaster.scale_weights_:
        volatility = _add_volatility(graph, forecaster)
        graph.add_edge(volatility, child)


def _edge_to_return(forecaster: BayesianNetworkForecaster, parent: str) -> dict[str, Any]:
    """Return the attributes of a parent's edge."""
    attributes: dict[str, Any] = {
        "in_table": parent in forecaster.table_parents_,
        "switches": forecaster.switch_ is not None and forecaster.switch_[0] == parent,
    }
    slopes = [float(regime[parent]) for regime in forecaster.slopes_ if parent in regime]
    if len(slopes) == 1:
        attributes["slope"] = slopes[0]
    else:
        for regime, slope in enumerate(slopes, start=1):
            attributes[f"slope_{regime}"] = slope
    return attributes


def _add_volatility(graph: Any, forecaster: BayesianNetworkForecaster) -> str:
    """Add the conditional volatility with its parents, and return its name."""
    columns = forecaster.exog_names_
    volatility = free_name("volatility", columns)
    graph.add_node(volatility, kind="volatility")

    recent_errors = free_name("recent_errors", columns)
    graph.add_node(recent_errors, kind="parent")
    graph.add_edge(recent_errors, volatility)
    for column in columns:
        term_weight = forecaster.scale_weights_[column]
        if term_weight > 0:
            graph.add_node(column, kind="parent")
            graph.add_edge(column, volatility, term_weight=term_weight)
    for factor, weight in forecaster.size_parents_.items():
        node = free_name(factor, columns)
        graph.add_node(node, kind="factor")
        graph.add_edge(node, volatility, weight=weight, evidence=forecaster.size_evidence_[factor])
    return volatility


def _add_assets(graph: Any, portfolio: PortfolioNetwork) -> None:
    graph.add_nodes_from(portfolio.assets_, kind="asset")
    for asset, parents in portfolio.parents_.items():
        for parent in parents:
            graph.add_edge(parent, asset)
    # A session's news is a node of its own. Markets lead each other round the clock, so edges
    # between their assets would form a circle.
    for asset, slopes in portfolio.leads_.items():
        for session, slope in slopes.items():
            news = free_name(f"news of {session}", portfolio.assets_)
            graph.add_node(news, kind="news")
            graph.add_edge(news, asset, slope=float(slope))
