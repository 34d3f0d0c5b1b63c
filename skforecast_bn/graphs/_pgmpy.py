"""A fitted network and its probability table, as a pgmpy model."""

import math
from typing import Any

from skforecast_bn.graphs._common import child_name, fitted_network, import_extra
from skforecast_bn.network import DiscreteNetwork, as_discrete
from skforecast_bn.portfolio import PortfolioNetwork

# We keep only the configurations that were seen, and pgmpy keeps them all. This many take 80 MB.
_MOST_CELLS = 10_000_000


def to_pgmpy(model: Any) -> Any:
    """Export a fitted network with its probability table, as a discrete network of pgmpy.

    Given the states of all the parents, pgmpy's inference returns this model's own probabilities.
    That also holds for configurations that training never saw, and for naive Bayes, which is
    written out as one table.

    Parameters
    ----------
    model : K2NetworkClassifier or BayesianNetworkForecaster
        Fitted. A forecaster must have neither a conditional volatility nor linear edges, like
        ``published()``. A pipeline or a search that ends in such a model will do.

    Returns
    -------
    pgmpy.models.DiscreteBayesianNetwork
        The child is "class" or "return", with an edge from each parent. A classifier's states are
        its classes and the values of its features. A forecaster's are numbered from 0 for the
        lowest, as in ``centroids_`` and ``parent_states``.

    Raises
    ------
    ValueError
        If a table cannot express the model, or would have over ten million cells.
    ImportError
        If the extra ``graphs`` is not installed.

    See Also
    --------
    to_networkx : Export the structure of any network.

    Notes
    -----
    Our networks do not model the parents. In the export each has its training frequencies, and
    they are independent of each other. So a query that leaves out some parents is approximate.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> X, y = bn.make_windows(bn.log_returns(bn.load_sp500()["close"]))
    >>> model = bn.BayesianNetworkForecaster.published(n_states=3, parents=["lag_1"]).fit(X, y)
    >>> bn.to_pgmpy(model).get_cpds("return").values.shape
    (3, 3)
    """
    network = fitted_network(model)
    if isinstance(network, PortfolioNetwork):
        raise ValueError(
            "A probability table cannot express a PortfolioNetwork, whose nodes are continuous "
            "and whose edges are linear. Export its graph with to_networkx()."
        )
    discrete = as_discrete(network)
    _check_cell_count(discrete)
    child = child_name(network)
    parents = list(discrete.parent_states)

    exported = import_extra("pgmpy.models").DiscreteBayesianNetwork()
    make_table = import_extra("pgmpy.factors.discrete").TabularCPD
    exported.add_node(child)
    for parent, states in discrete.parent_states.items():
        exported.add_edge(parent, child)
        column = discrete.parent_distribution(parent)[:, None]
        exported.add_cpds(make_table(parent, len(states), column, state_names={parent: states}))
    child_table = make_table(
        child,
        len(discrete.child_states),
        discrete.full_table().T,
        evidence=parents,
        evidence_card=discrete.cardinalities,
        state_names={child: discrete.child_states, **discrete.parent_states},
    )
    exported.add_cpds(child_table)
    return exported


def _check_cell_count(discrete: DiscreteNetwork) -> None:
    n_cells = len(discrete.child_states) * math.prod(discrete.cardinalities)
    if n_cells > _MOST_CELLS:
        raise ValueError(
            f"pgmpy would need a table of {n_cells:,} cells for these "
            f"{len(discrete.cardinalities)} parents, and {_MOST_CELLS:,} is the limit. Fit with "
            "fewer parents or states, or see probability_table() for the configurations that "
            "occurred."
        )
