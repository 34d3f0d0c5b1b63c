"""A log-linear factor on a forecast's size, with priors that were pooled over many series."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from skforecast_bn._utils import Floats, stored
from skforecast_bn.base._priors import PRIORS
from skforecast_bn.features import is_known_ahead, source_of

# These measure a size against its own long average. The model supplies that of the returns.
LEVELS = frozenset(
    [
        "last_range",
        "recent_ranges",
        "implied",
        "last_realized",
        "recent_realized",
        "longer_realized",
    ]
)
_LARGEST_ERROR = 8.0  # Usual errors, so that one crash does not set a weight.
_DISPERSION = 0.75  # The variance of an absolute error over its squared mean. Laplace's is 1.
_HALF_LIFE = 1500  # Rows. Markets change how they trade.
_FARTHEST = 6.0  # Standard deviations from its centre, at which a node is cut off.
_INPUT_ODDS = 3.0  # That a node from bars or another market matters, before the data is seen.
_FEWEST_SEEN = 20
_UNKNOWN_EFFECT = 0.1  # Prior spread of the effect of one standard deviation of a user's node.


@stored("factor")
@dataclass(frozen=True)
class Factor:
    """The chosen nodes, each with its centre, its reach from there, and its weight.

    ``evidence`` is each one's log Bayes factor against leaving it out.
    """

    names: list[str]
    centres: Floats
    reaches: Floats
    weights: Floats
    evidence: Floats
    intercept: float

    def effects(self, nodes: Mapping[str, Floats]) -> dict[str, Floats]:
        """Return what each of these nodes adds to the log size. A missing value adds nothing."""
        parts = zip(self.names, self.centres, self.reaches, self.weights, strict=True)
        effects = {}
        for name, centre, reach, weight in (part for part in parts if part[0] in nodes):
            distance = np.clip(nodes[name] - centre, -reach, reach)
            distance[np.isnan(distance)] = 0
            effects[name] = weight * distance
        return effects

    def __call__(self, nodes: Mapping[str, Floats]) -> Floats:
        """Return the factor of each row."""
        return np.exp(sum(self.effects(nodes).values(), np.array([self.intercept])))

    def ahead(self, nodes: Mapping[str, Floats]) -> Floats | float:
        """Return these nodes' effect on the steps to come. What is not known ahead fades."""
        total: Floats | float = 0.0
        for name, effect in self.effects(nodes).items():
            fading = 1 if is_known_ahead(name) else PRIORS[name].memory ** np.arange(len(effect))
            total = total + (effect if is_known_ahead(name) else effect[0]) * fading
        return total


def column_nodes(names: Sequence[str], columns: Floats, long_run: Floats) -> dict[str, Floats]:
    """Turn size columns into nodes. ``long_run`` is the log of the long average over the scale."""
    return {
        name: np.where(column == 0, np.nan, column + long_run) if name in LEVELS else column
        for name, column in zip(names, columns.T, strict=True)
        if name in PRIORS or is_known_ahead(name)
    }


@dataclass(frozen=True)
class Evidence:
    """The marginal likelihood about the best fit, as a score for the parent search.

    ``curvature`` and ``pull`` are the likelihood's, with the parents so far integrated out.
    """

    curvature: Floats
    pull: Floats
    means: Floats
    precisions: Floats
    log_odds: Floats

    def gains(self, candidates: Sequence[int]) -> Floats:
        """Give each candidate's log posterior odds."""
        posterior = np.diag(self.curvature) + self.precisions
        fit = (self.pull + self.precisions * self.means) ** 2 / posterior
        gains = fit - self.precisions * self.means**2 - np.log(posterior / self.precisions)
        return (gains / 2 + self.log_odds)[list(candidates)]

    def given(self, parent: int) -> Self:
        """Return the score with one more parent."""
        column = self.curvature[parent]
        share = column / (column[parent] + self.precisions[parent])
        pull = self.pull[parent] + self.precisions[parent] * self.means[parent]
        curvature = self.curvature - np.outer(share, column)
        return replace(self, curvature=curvature, pull=self.pull - share * pull)


def fit_factor(
    nodes: Mapping[str, Floats],
    sizes: Floats,
    choose: Callable[[Evidence, range], Sequence[int]] | None = None,
    *,
    pooled: bool = True,
) -> Factor:
    """Fit a factor to absolute errors over their scale, on the nodes that ``choose`` picks.

    Without ``pooled``, the priors are vague and all rows weigh the same.
    """
    names = [name for name, x in nodes.items() if np.sum(~np.isnan(x)) >= _FEWEST_SEEN]
    design = np.array([np.ones(len(sizes)), *(nodes[name] for name in names)])
    missing = np.isnan(design)
    design[missing] = 0
    counts = len(sizes) - missing.sum(axis=1)
    centres = np.append(0, design[1:].sum(axis=1) / counts[1:])
    design -= centres[:, None]
    design[missing] = 0
    spreads = np.sqrt(np.einsum("ij,ij->i", design, design) / counts)
    # A rare event is many standard deviations away, and yet no outlier.
    reaches = np.maximum(
        _FARTHEST * spreads, [1, *(PRIORS[n].reach if n in PRIORS else 0 for n in names)]
    )
    for k, name in enumerate(names, 1):
        if name not in PRIORS and len(np.unique(design[k])) <= 3:
            reaches[k] = np.ptp(design[k])
    np.clip(design, -reaches[:, None], reaches[:, None], out=design)
    priors = [(0.0, 10.0), *map(_prior, names, spreads[1:], reaches[1:], [pooled] * len(names))]
    means, deviations = np.array(priors).T
    ages = np.arange(len(sizes))[::-1] * pooled
    weights, sizes = np.exp2(-ages / _HALF_LIFE) / _DISPERSION, np.minimum(sizes, _LARGEST_ERROR)
    curvature, precisions = (design * weights) @ design.T, deviations**-2

    def optimum(keep: list[int], slopes: Floats) -> tuple[Floats, Floats, Floats]:
        """Minimise the convex loss by Fisher scoring, whose curvature never changes."""
        rows, prior = design[keep], precisions[keep]
        covariance = np.linalg.inv(curvature[np.ix_(keep, keep)] + np.diag(prior))
        for _ in range(30):
            pull = rows @ (weights * (sizes * np.exp(-slopes @ rows) - 1))
            gradient = pull - prior * (slopes - means[keep])
            step = covariance @ gradient
            if step @ gradient < 1e-3:
                break
            # Far from the optimum, as under a rare and huge effect, a whole step overshoots.
            slopes = slopes + step / max(1, np.abs(step @ rows).max())
        return slopes, pull, covariance

    keep = [k for k in range(len(design)) if spreads[k] > 1e-12]
    slopes, pull, covariance = optimum(keep, means[keep])
    if choose is not None:
        local = curvature[np.ix_(keep, keep)]
        measured = [False, *(source_of(n) is not None and not is_known_ahead(n) for n in names)]
        odds = np.log(_INPUT_ODDS) * np.array(measured)[keep]
        score = Evidence(local, local @ slopes + pull, means[keep], precisions[keep], odds).given(0)
        chosen = [0, *choose(score, range(1, len(keep)))]
        keep = [keep[k] for k in chosen]
        slopes, _, covariance = optimum(keep, slopes[chosen])
    variance, prior = np.diag(covariance), precisions[keep]
    evidence = (slopes**2 / variance - means[keep] ** 2 * prior + np.log(variance * prior)) / 2
    kept = keep[1:]
    return Factor(
        [names[k - 1] for k in kept],
        centres[kept],
        reaches[kept],
        slopes[1:],
        evidence[1:],
        float(slopes[0]),
    )


def _prior(name: str, spread: float, reach: float, pooled: bool) -> tuple[float, float]:
    if name in PRIORS and pooled:
        return PRIORS[name].mean, PRIORS[name].deviation
    # An event may move a market by half as much again, however rare it is.
    return 0.0, max(_UNKNOWN_EFFECT / (spread or 1), 0.5 / (reach or 1)) * (1 if pooled else 10)
