"""Small numerical helpers."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from skforecast_bn._utils._checks import Floats


def hessian(loss: Callable[[Floats], float], at: Floats, step: float) -> Floats:
    """Return the second derivatives of ``loss`` at a point of shape (n,), as an (n, n) matrix.

    The central difference along a direction d is

        c(d) = (loss(at + step * d) + loss(at - step * d) - 2 * loss(at)) / step**2,

    which estimates d' H d. With the unit vectors e, H[i, i] = c(e[i]), and
    H[i, j] = (c(e[i] + e[j]) - H[i, i] - H[j, j]) / 2.
    """
    n_parameters = len(at)
    offsets = step * np.eye(n_parameters)
    central_loss = loss(at)

    def curvature(offset: Floats) -> float:
        return (loss(at + offset) + loss(at - offset) - 2 * central_loss) / step**2

    matrix = np.diag([curvature(offset) for offset in offsets])
    for i, j in combinations(range(n_parameters), 2):
        joint_curvature = curvature(offsets[i] + offsets[j])
        matrix[i, j] = (joint_curvature - matrix[i, i] - matrix[j, j]) / 2
        matrix[j, i] = matrix[i, j]
    return matrix
