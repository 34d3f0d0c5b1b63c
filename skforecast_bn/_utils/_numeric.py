"""Small numerical helpers."""

from collections.abc import Callable

import numpy as np

from skforecast_bn._utils._checks import Floats


def hessian(loss: Callable[[Floats], float], at: Floats, step: float) -> Floats:
    """Return second derivatives by central differences."""
    moves, centre = step * np.eye(len(at)), loss(at)

    def bend(move: Floats) -> float:
        return (loss(at + move) + loss(at - move) - 2 * centre) / step**2

    result = np.diag([bend(move) for move in moves])
    for i, j in zip(*np.triu_indices(len(at), 1), strict=True):
        result[i, j] = result[j, i] = (bend(moves[i] + moves[j]) - result[i, i] - result[j, j]) / 2
    return result
