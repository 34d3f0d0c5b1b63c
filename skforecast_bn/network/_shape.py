"""The shape of what the network leaves unexplained."""

from dataclasses import dataclass

import numpy as np

from skforecast_bn._state import stored
from skforecast_bn._validation import Floats
from skforecast_bn.discretize import Bins

# Levels at which the quantile function is kept, crowded toward the tails.
_LEVELS = np.sin(np.linspace(0, np.pi / 2, 513)) ** 2


@stored("shape")
@dataclass(frozen=True)
class Shape:
    """A quantile function of fixed size."""

    knots: Floats

    def quantiles(self, probabilities: Floats, states: Bins, levels: Floats) -> Floats:
        """Return quantiles of the training sample, reweighted to each row's state probabilities."""
        share = states.counts / states.counts.sum()
        marginal = np.zeros((len(probabilities), levels.shape[1]))
        below = np.cumsum(probabilities, axis=1) - probabilities
        for k in np.flatnonzero(share):
            inside = (levels - below[:, k, None]) / np.maximum(probabilities[:, k, None], 1e-300)
            marginal += share[k] * np.clip(inside, 0, 1)
        return np.interp(marginal, _LEVELS, self.knots)


def fit_shape(child: Floats) -> Shape:
    """Compress a sample to its quantile function."""
    return Shape(np.interp(_LEVELS * len(child) - 0.5, np.arange(len(child)), np.sort(child)))
