"""Correlations that move: the training period's, blended with an average of recent steps."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.signal import lfilter

from skforecast_bn._state import stored
from skforecast_bn._validation import Floats
from skforecast_bn.portfolio._graph import RIDGE, Graph, fit_graph, normalised

CLIP = 3.0  # Standard deviations, so that one crash or one bad price does not set a correlation.
FEWEST_SHARED = 30
_RECENT = 0.7  # The weight of recent steps, where correlations are found to move.
_MOST_PAIRS = 200
_FORGOTTEN = 1e-4  # A row's weight, relative to the latest, at which it no longer counts.


@stored("correlations")
@dataclass(frozen=True)
class Correlations:
    """The training correlations, the graph, and the weights of recent steps and of the graph."""

    target: Floats
    graph: Graph
    recent: float
    decay: float
    sparse: float

    @property
    def memory(self) -> int:
        """The rows that the average remembers."""
        return int(np.log(_FORGOTTEN) / np.log(self.decay)) if self.recent else 1

    def averages(self, errors: Floats, start: int = 0) -> Iterator[Floats]:
        """Yield the recent average before each row from ``start``, and after the last, in place."""
        errors, filler = np.clip(errors, -CLIP, CLIP), _Filler(self.blend(self.target))
        average = self.decay**start * self.target
        filler.add(average, errors[:start], (1 - self.decay) * self.decay ** np.arange(start)[::-1])
        for row in errors[start:]:
            yield average
            if self.recent:
                average *= self.decay
                filler.add(average, row[None], np.array([1 - self.decay]))
        yield average

    def dense_times(self, average: Floats, vector: Floats) -> Floats:
        """Multiply a vector by the dense correlations, without building them."""
        spread = np.sqrt(1 - self.recent + self.recent * np.diag(average))
        scaled = vector / spread
        return (
            (1 - self.recent) * (self.target @ scaled) + self.recent * (average @ scaled)
        ) / spread

    def blend(self, average: Floats) -> Floats:
        """Mix the recent average with the target, and the result with the graph's fit to it."""
        dense = normalised((1 - self.recent) * self.target + self.recent * average)
        return (1 - self.sparse) * dense + self.sparse * self.graph.implied(dense)


@dataclass(frozen=True)
class _Filler:
    """Stands in for a missing error by its distribution given the others. A zero would dilute."""

    correlation: Floats

    @cached_property
    def precision(self) -> np.ndarray:
        return np.linalg.inv(self.correlation + 100 * RIDGE * np.eye(len(self.correlation)))

    def add(self, total: Floats, errors: Floats, weights: Floats) -> None:
        """Add the rows' expected outer products to ``total``."""
        missing, filled = np.isnan(errors), np.nan_to_num(errors)
        patterns: dict[bytes, list[int]] = {}
        for row in np.flatnonzero(missing.any(axis=1)).tolist():
            patterns.setdefault(missing[row].tobytes(), []).append(row)
        for rows in patterns.values():
            gaps = np.flatnonzero(missing[rows[0]])
            left = np.linalg.inv(self.precision[np.ix_(gaps, gaps)])
            filled[np.ix_(np.array(rows), gaps)] = -filled[rows] @ self.precision[:, gaps] @ left
            total[np.ix_(gaps, gaps)] += weights[rows].sum() * left
        total += np.dot(filled.T * weights, filled)


def pairwise(errors: Floats) -> tuple[Floats, Floats]:
    """Return each pair's correlation on the rows that both have, and the number of those."""
    seen, values = 1.0 - np.isnan(errors), np.nan_to_num(np.clip(errors, -CLIP, CLIP))
    squares = (values**2).T @ seen
    return values.T @ values / np.sqrt(np.maximum(squares * squares.T, 1e-300)), seen.T @ seen


def fit_correlations(
    errors: Floats, most: int, penalty: float, recent: float | None, decay: float, sparse: float
) -> Correlations:
    """Fit to standardised errors. Without ``recent``, a test says whether correlations move."""
    target, shared = pairwise(errors)
    few = shared < min(FEWEST_SHARED, len(errors) // 2)
    if few.any():  # What such a pair has in common is taken to go through the market.
        known = ~few & ~np.eye(len(few), dtype=bool)
        usual = target[known].mean() if known.any() else 0.0
        own = ((target * known).sum(axis=1) + usual) / (known.sum(axis=1) + 1)
        loading = np.clip(own / np.sqrt(max(usual, 0.05)), -0.9, 0.9)
        target = np.where(few, np.outer(loading, loading), target)
    np.fill_diagonal(target, 1.0)
    values, vectors = np.linalg.eigh(target)
    target = normalised((vectors * np.maximum(values, RIDGE)) @ vectors.T)
    # When large moves come together, a correlation is less certain than its rows would suggest.
    squares = np.nan_to_num(np.clip(errors, -CLIP, CLIP) ** 2)
    left, right = squares, np.roll(squares, 1, axis=1)
    joint = (left * right).mean() / max(left.mean() ** 2, 1e-300)
    inflation = np.clip(joint / (1 + 2 * np.mean(target**2)), 1, 3)
    graph = fit_graph(target, shared * ~few / inflation, most, penalty)
    if recent is None:
        recent = _RECENT * _moves(errors, target, decay)
    return Correlations(target, graph, recent, decay, sparse)


def _moves(errors: Floats, target: Floats, decay: float) -> bool:
    """Whether some weight on recent steps clearly raises the likelihood of pairs of assets."""
    n = len(target)
    pairs = [(k, (k + gap) % n) for gap in (1, 2, 3) for k in range(n) if gap < n]
    chosen = np.array([pair for pair in pairs if abs(target[pair]) < 0.999][:_MOST_PAIRS])
    if not len(chosen):
        return False
    a, b = (np.clip(errors[:, side], -CLIP, CLIP) for side in chosen.T)
    usual, both = target[tuple(chosen.T)], ~np.isnan(a * b)
    a, b = np.where(both, a, 0), np.where(both, b, 0)
    size = (a**2 + b**2).sum(axis=0) / np.maximum(2 * both.sum(axis=0), 1) + RIDGE
    surprises = [
        lfilter([0, 1 - decay], [1, -decay], both * (x / size - mean), axis=0)
        for x, mean in ((a * b, usual), (a * a, 1), (b * b, 1))
    ]

    def fit(weight: float) -> Floats:
        ab, aa, bb = (weight * part for part in surprises)
        rho = np.clip((usual + ab) / np.sqrt((1 + aa) * (1 + bb)), -0.9999, 0.9999)
        distance = (a * a - 2 * rho * a * b + b * b) / (size * (1 - rho**2))
        return -(both * (np.log1p(-(rho**2)) + distance)).sum(axis=1)

    gains = fit(0.2) - fit(0.0)
    return bool(gains.sum() > 0)
