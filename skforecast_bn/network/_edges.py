"""Linear edges, whose slopes may switch with the value of one node.

A table needs many rows to learn a slope, and rounds it to steps. Linear edges learn it from few.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from skforecast_bn._utils import Floats, stored
from skforecast_bn.network._nodes import Nodes
from skforecast_bn.network._options import Options, Rules
from skforecast_bn.network._search import search_parents
from skforecast_bn.network._switch import find_switch

_CLEAR_SWITCH = 3.0  # The t statistic that a switch must reach.
_CAP = 5.0  # Standard deviations.
_FEWEST_FOR_SWITCH = 100
_RECENT_ROWS = 750  # Three years of days, in which the edges must still have worked.
_MOST_ROWS = 100_000  # More would add memory, and no precision that matters.


@stored("edges")
@dataclass(frozen=True)
class Edges:
    """The slopes of each regime. With a ``gate``, its ``thresholds`` part the regimes."""

    slopes: list[dict[str, float]] = field(default_factory=lambda: [{}])
    gate: str | None = None
    thresholds: list[float] = field(default_factory=list)
    intercepts: list[float] = field(default_factory=list)

    def names(self) -> list[str]:
        """Name every node with an edge. A gate has one."""
        return list(self.slopes[0])

    def __call__(self, nodes: Nodes) -> Floats:
        """Sum the edges."""
        sums = [
            sum((slope * nodes[name] for name, slope in regime.items()), np.zeros(nodes.n_rows))
            for regime in self.slopes
        ]
        if self.gate is None:
            return sums[0]
        regime = np.searchsorted(self.thresholds, nodes[self.gate] * nodes.scale)
        return np.choose(regime, sums) + np.take(self.intercepts, regime)

    def bic(self, nodes: Nodes, target: Floats, rules: Rules) -> float:
        """Score the edges. Lower is better."""
        count = sum(map(len, self.slopes)) + 2 * len(self.thresholds)
        penalty = rules.parent_penalty * len(self.names())
        penalty += rules.penalty(len(target)) * len(self.thresholds)
        variance = max(np.var(target - self(nodes)), np.finfo(float).tiny)
        return float(len(target) * np.log(variance) + count * np.log(len(target)) + 2 * penalty)


@dataclass(frozen=True)
class _Sample:
    """Candidate nodes (one a row), the target, and the scale that both were divided by."""

    names: Sequence[str]
    values: Floats
    target: Floats
    scale: Floats

    def __len__(self) -> int:
        return len(self.target)

    def __getitem__(self, rows: np.ndarray) -> "_Sample":
        return _Sample(self.names, self.values[:, rows], self.target[rows], self.scale[rows])

    def select(self, rules: Rules) -> list[int]:
        """Search for edges among the nodes."""
        free, residual = _winsorised(self.values), _winsorised(self.target[None])[0]
        score = _EdgeScore(
            free,
            residual,
            floor=1e-10 * np.einsum("ij,ij->i", self.values, self.values),
            explained=1e-20 * (residual @ residual),
            needed=np.log(len(self)) + 2 * rules.parent_penalty,
            smallest=2 * rules.min_gain * len(self) * residual.var(),
        )
        return search_parents(score, range(len(self.names)), rules.max_parents)

    def slopes(self, chosen: list[int]) -> dict[str, float]:
        """Fit by least squares in the user's unit, in which the forecast will be judged."""
        slopes = self.least_squares(chosen)[0] if chosen else np.empty(0)
        return {self.names[k]: float(slope) for k, slope in zip(chosen, slopes, strict=False)}

    def least_squares(self, chosen: list[int]) -> tuple[Floats, float]:
        design = np.concatenate([self.values[chosen], [np.ones(len(self))]]) * self.scale
        norms = np.linalg.norm(design, axis=1)
        norms[norms == 0] = 1
        design /= norms[:, None]
        target = self.target * self.scale
        slopes = np.linalg.lstsq(design @ design.T, design @ target, rcond=1e-12)[0]
        left = np.sum((target - slopes @ design) ** 2) + 1e-12 * target @ target
        return slopes / norms, float(left)


@dataclass(frozen=True)
class _EdgeScore:
    """BIC with White's statistic, since changing variance makes the plain one find false edges.

    ``free`` and ``residual`` are what the parents so far leave of the nodes and of the target.
    Only the first edge must remove ``smallest``.
    """

    free: Floats
    residual: Floats
    floor: Floats
    explained: float
    needed: float
    smallest: float

    def gains(self, candidates: Sequence[int]) -> Floats:
        free, residual = self.free, self.residual
        norms, gains = np.einsum("ij,ij->i", free, free), (free @ residual) ** 2
        noise = np.square(free) @ residual**2
        enough = np.maximum(self.smallest * norms, self.needed * noise)
        passed = (norms > self.floor) & (gains > enough) & (residual @ residual > self.explained)
        return (passed * gains / np.where(passed, norms, 1))[list(candidates)]

    def given(self, parent: int) -> "_EdgeScore":
        direction = self.free[parent] / np.linalg.norm(self.free[parent])
        free = self.free - np.outer(self.free @ direction, direction)
        residual = self.residual - (direction @ self.residual) * direction
        return replace(self, free=free, residual=residual, smallest=0.0)


@dataclass(frozen=True)
class _UnscaledScore:
    """BIC in the user's unit, where turbulent steps weigh as much as they do in the errors."""

    sample: _Sample
    parents: list[int]
    penalty: float

    def gains(self, candidates: Sequence[int]) -> list[float]:
        now, n_rows = self.sample.least_squares(self.parents)[1], len(self.sample)
        left = (self.sample.least_squares([*self.parents, k])[1] for k in candidates)
        return [n_rows * (now / rest - 1) - np.log(n_rows) - 2 * self.penalty for rest in left]

    def given(self, parent: int) -> "_UnscaledScore":
        return replace(self, parents=[*self.parents, parent])


def _winsorised(values: Floats) -> Floats:
    """Centre each row and cap its outliers, so that one crash neither makes nor hides an edge."""
    centred = values - values.mean(axis=1, keepdims=True)
    caps = _CAP * np.sqrt(np.einsum("ij,ij->i", centred, centred) / centred.shape[1])
    for row, cap in zip(centred, caps, strict=True):
        row.clip(-cap, cap, out=row)
    centred -= centred.mean(axis=1, keepdims=True)
    return centred


def fit_edges(
    nodes: Nodes, target: Floats, names: Sequence[str], options: Options, switch: bool = True
) -> Edges:
    """Choose and fit linear edges among ``names``. Pinned parents each get one slope."""
    rules = options.rules
    if not (names and options.linear) or (rules.pinned is None and not rules.max_parents):
        return Edges()
    if len(target) > _MOST_ROWS:
        nodes, target = nodes.with_errors_of(nodes.error_model, -_MOST_ROWS), target[-_MOST_ROWS:]
    sample = _Sample(names, np.array([nodes[name] for name in names]), target, nodes.scale)
    if rules.pinned is not None:
        return Edges([sample.slopes(list(range(len(names))))])
    chosen = sample.select(rules)
    if any(names[k] in options.exog for k in chosen) and names[0] == "lag_1" and 0 not in chosen:
        # Where trading hours overlap, part of another market's move is already in lag_1.
        chosen += search_parents(_UnscaledScore(sample, chosen, rules.parent_penalty), [0], 1)
    plain = Edges([sample.slopes(chosen)])
    return (_fit_switch(nodes, sample, plain, rules) if switch else None) or plain


def has_faded(edges: Edges, nodes: Nodes, target: Floats, options: Options) -> bool:
    """Whether searched edges have stopped working, as the autocorrelation of indices did."""
    gain = options.rules.min_gain * (options.scale and options.rules.pinned is None)
    if not (edges.names() and gain and len(target) > 2 * _RECENT_ROWS):
        return False
    recent, left = target[-_RECENT_ROWS:], (target - edges(nodes))[-_RECENT_ROWS:]
    return bool(left.var() > (1 - gain) * recent.var())


def _fit_switch(nodes: Nodes, sample: _Sample, plain: Edges, rules: Rules) -> Edges | None:
    """Fit regimes, if they beat ``plain`` both by BIC and by a test that outliers cannot fool."""
    target, residual = sample.target, sample.target - plain(nodes)
    if len(sample) < _FEWEST_FOR_SWITCH or residual.std() <= 1e-9 * np.abs(target).mean():
        return None
    cost = 2 * (np.log(len(sample)) + rules.penalty(len(sample)))
    # A threshold is in the user's unit, not the scale's.
    found = find_switch(sample.values * sample.scale, sample.values, residual, cost)
    if found is None:
        return None
    gate, thresholds = sample.names[found[0]], found[1].tolist()
    regime = np.searchsorted(thresholds, nodes[gate] * nodes.scale)
    sides = [regime == k for k in range(len(thresholds) + 1)]
    # A node that matters anywhere gets a slope in every regime: a small regime cannot prove one.
    chosen = {found[0]}.union(*(sample[side].select(rules) for side in sides))
    slopes = [sample[side].slopes(sorted(chosen)) for side in sides]
    rest = target - Edges(slopes, gate, thresholds, [0.0] * len(sides))(nodes)
    switched = Edges(slopes, gate, thresholds, [float(rest[side].mean()) for side in sides])
    gain = (residual - residual.mean()) ** 2 - (target - switched(nodes)) ** 2
    clear = gain.sum() > _CLEAR_SWITCH * gain.std() * np.sqrt(len(gain))
    better = switched.bic(nodes, target, rules) < plain.bic(nodes, target, rules)
    return switched if clear and better else None
