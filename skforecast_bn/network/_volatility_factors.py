"""The size node: a factor on the scale, whose parents are searched for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skforecast_bn._utils import Floats
from skforecast_bn.base import Factor, column_nodes, fit_factor
from skforecast_bn.network._search import search_parents
from skforecast_bn.network._volatility import Scale


def own_nodes(scale: Scale, terms: Floats, latest: Floats) -> dict[str, Floats]:
    """Return the candidates that come from the returns in a row."""
    assert scale.terms is not None
    size = scale.mix(terms)
    return {
        "last_move": np.abs(latest - scale.terms.centre) / (scale.terms.unit * size),
        "recent_trend": (terms[1] - terms[4]) / size,  # An absolute error less twice its downside.
    }


def size_nodes(
    scale: Scale, terms: Floats, latest: Floats, names: Sequence[str], columns: Floats
) -> dict[str, Floats]:
    """Return every candidate: those of the returns, and those of the size columns."""
    long_run = np.log(np.maximum(terms[3], 1e-3) / scale.mix(terms))
    return own_nodes(scale, terms, latest) | column_nodes(names, columns, long_run)


def fit_size(
    scale: Scale, terms: Floats, nodes: dict[str, Floats], y: Floats, errors: Floats | None
) -> tuple[Scale, Factor | None]:
    """Search for the size's parents. Return the scale, centred to suit, and the node."""
    assert scale.terms is not None
    usual = scale.terms.unit * scale.mix(terms)
    sizes = np.abs(y - scale.terms.centre if errors is None else errors) / usual
    size = fit_factor(nodes, sizes, lambda score, pool: search_parents(score, pool, len(pool)))
    if not size.names:
        return scale, None
    return replace(scale, centre=float(np.average(y, weights=1 / (usual * size(nodes))))), size
