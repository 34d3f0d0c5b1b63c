"""Linear edges, whose slopes may switch with the value of one node.

A table needs many rows to learn a slope, and rounds it to steps. Linear edges learn it from few.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from skforecast_bn._validation import Floats
from skforecast_bn.data import RESERVED_NAME
from skforecast_bn.network._nodes import Nodes
from skforecast_bn.network._settings import Settings
from skforecast_bn.network._switch import find_switch

_CLEAR_SWITCH = 3.0  # The t statistic that a switch must reach.
_CAP = 5.0  # Standard deviations.
_FEWEST_FOR_SWITCH = 100
_MOST_ROWS = 100_000  # More would add memory, and no precision that matters.


@dataclass(frozen=True)
class Linear:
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

    def bic(self, nodes: Nodes, target: Floats, settings: Settings) -> float:
        """Score the edges. Lower is better."""
        count = sum(map(len, self.slopes)) + 2 * len(self.thresholds)
        penalty = settings.parent_penalty * len(self.names())
        penalty += settings.penalty * len(self.thresholds)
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

    def select(self, settings: Settings) -> list[int]:
        """Add edges while the best one passes BIC. The first must also be large enough.

        The statistic is White's, since changing variance makes the plain one find false edges.
        """
        free, residual = _winsorised(self.values), _winsorised(self.target[None])[0]
        floor = 1e-10 * np.einsum("ij,ij->i", self.values, self.values)
        explained = 1e-20 * (residual @ residual)
        needed = np.log(len(self)) + 2 * settings.parent_penalty
        smallest = 2 * settings.size_penalty * residual.var()
        chosen: list[int] = []
        while len(chosen) < settings.max_parents and residual @ residual > explained:
            norms, gains = np.einsum("ij,ij->i", free, free), (free @ residual) ** 2
            noise = np.einsum("ij,ij,j->i", free, free, residual**2)
            passed = (norms > floor) & (gains > smallest * norms) & (gains > needed * noise)
            if not passed.any():
                break
            chosen.append(int(np.argmax(passed * gains / np.where(passed, norms, 1))))
            direction = free[chosen[-1]] / np.sqrt(norms[chosen[-1]])
            residual, smallest = residual - (direction @ residual) * direction, 0.0
            for row in free:
                row -= (row @ direction) * direction
        return chosen

    def with_catch_up(self, chosen: list[int], settings: Settings) -> list[int]:
        """Add ``lag_1`` beside an exogenous edge, if it passes BIC in the user's unit.

        Where trading hours overlap, part of another market's move is in the last return. That
        shows on turbulent days, which dividing by the scale plays down.
        """
        exogenous = any(not RESERVED_NAME.fullmatch(self.names[k]) for k in chosen)
        if not exogenous or self.names[0] != "lag_1" or 0 in chosen:
            return chosen
        without, added = (self._least_squares(edges)[1] for edges in (chosen, [*chosen, 0]))
        needed = np.log(len(self)) + 2 * settings.parent_penalty
        return [*chosen, 0] if len(self) * (without - added) > needed * added else chosen

    def slopes(self, chosen: list[int]) -> dict[str, float]:
        """Fit by least squares in the user's unit, in which the forecast will be judged."""
        slopes = self._least_squares(chosen)[0] if chosen else np.empty(0)
        return {self.names[k]: float(slope) for k, slope in zip(chosen, slopes, strict=False)}

    def _least_squares(self, chosen: list[int]) -> tuple[Floats, float]:
        design = np.concatenate([self.values[chosen], [np.ones(len(self))]]) * self.scale
        norms = np.linalg.norm(design, axis=1)
        norms[norms == 0] = 1
        design /= norms[:, None]
        target = self.target * self.scale
        slopes = np.linalg.lstsq(design @ design.T, design @ target, rcond=1e-12)[0]
        return slopes / norms, float(
            np.sum((target - slopes @ design) ** 2) + 1e-12 * target @ target
        )


def _winsorised(values: Floats) -> Floats:
    """Centre each row and cap its outliers, so that one crash neither makes nor hides an edge."""
    centred = values - values.mean(axis=1, keepdims=True)
    for row in centred:
        cap = _CAP * row.std()
        np.clip(row, -cap, cap, out=row)
        row -= row.mean()
    return centred


def fit_linear(
    nodes: Nodes, names: Sequence[str], target: Floats, settings: Settings, switch: bool
) -> Linear:
    """Choose and fit linear edges among ``names``. Pinned parents each get one slope."""
    if not names or (settings.pinned is None and not settings.max_parents):
        return Linear()
    if len(target) > _MOST_ROWS:
        settings = settings.for_share(_MOST_ROWS / len(target))
        nodes, target = nodes.latest(_MOST_ROWS), target[-_MOST_ROWS:]
    sample = _Sample(names, np.array([nodes[name] for name in names]), target, nodes.scale)
    if settings.pinned is not None:
        return Linear([sample.slopes(list(range(len(names))))])
    plain = Linear([sample.slopes(sample.with_catch_up(sample.select(settings), settings))])
    return (_fit_switch(nodes, sample, plain, settings) if switch else None) or plain


def _fit_switch(nodes: Nodes, sample: _Sample, plain: Linear, settings: Settings) -> Linear | None:
    """Fit regimes, if they beat ``plain`` both by BIC and by a test that outliers cannot fool."""
    target, residual = sample.target, sample.target - plain(nodes)
    if len(sample) < _FEWEST_FOR_SWITCH or residual.std() <= 1e-9 * np.abs(target).mean():
        return None
    cost = 2 * (np.log(len(sample)) + settings.penalty)
    # A threshold is in the user's unit, not the scale's.
    found = find_switch(sample.values * sample.scale, sample.values, residual, cost)
    if found is None:
        return None
    gate, thresholds = sample.names[found[0]], found[1].tolist()
    regime = np.searchsorted(thresholds, nodes[gate] * nodes.scale)
    sides = [regime == k for k in range(len(thresholds) + 1)]
    # A node that matters anywhere gets a slope in every regime: a small regime cannot prove one.
    chosen = {found[0]}
    for side in sides:
        chosen.update(sample[side].select(settings.for_share(side.mean())))
    slopes = [sample[side].slopes(sorted(chosen)) for side in sides]
    rest = target - Linear(slopes, gate, thresholds, [0.0] * len(sides))(nodes)
    switched = Linear(slopes, gate, thresholds, [float(rest[side].mean()) for side in sides])
    gain = (residual - residual.mean()) ** 2 - (target - switched(nodes)) ** 2
    clear = gain.sum() > _CLEAR_SWITCH * gain.std() * np.sqrt(len(gain))
    better = switched.bic(nodes, target, settings) < plain.bic(nodes, target, settings)
    return switched if clear and better else None
