"""The search for a node's parents."""

from collections.abc import Mapping, Sequence

import numpy as np

from skforecast_bn.network._k2 import Codes, Groups, log_k2

SEARCHES = ("greedy", "ordered")


def search_parents(
    nodes: Mapping[str, Codes],
    child: Codes,
    n_states: int,
    *,
    search: str,
    max_parents: int,
    penalty: float,
    start: Sequence[str] = (),
) -> list[str]:
    """Add up to ``max_parents`` nodes to ``start``, each raising the score by over ``penalty``.

    "greedy" adds the best candidate at each turn. "ordered" passes once through ``nodes``.
    """
    parents = list(start)
    groups = Groups.of((nodes[name] for name in parents), len(child))
    score = log_k2(groups.count(child, n_states))
    candidates = [name for name in nodes if name not in parents]
    while candidates and len(parents) < len(start) + max_parents:
        needed = score + penalty + 1e-10 * abs(score)  # A copy of a parent gains only rounding.
        cells = groups.ids * n_states + child
        best = None
        for name in candidates:
            trial = _score_with(groups, cells, nodes[name], child, n_states)
            if trial > needed:
                best, needed = name, trial
                if search == "ordered":
                    break
        if best is None:
            break
        parents.append(best)
        groups, score = groups.split(nodes[best]), needed
        place = candidates.index(best)
        del candidates[0 if search == "ordered" else place : place + 1]
    return parents


def _score_with(groups: Groups, cells: Codes, codes: Codes, child: Codes, n_states: int) -> float:
    width, levels = groups.size * n_states, int(codes.max()) + 1
    if width * levels > 4 * len(child):
        return log_k2(groups.split(codes).count(child, n_states))
    keys = np.multiply(codes, width, dtype=np.int64)
    keys += cells
    return log_k2(np.bincount(keys, minlength=width * levels).reshape(-1, n_states))
