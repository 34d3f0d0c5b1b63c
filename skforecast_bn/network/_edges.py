"""Linear edges: a regression of the standardised return on some nodes.

A probability table needs many rows to learn a slope, and rounds it to steps. A regression learns it
from few. Its slopes may switch where one node crosses a threshold, as in a threshold
autoregression. The paper has no linear edges.

In this module ``target`` is the standardised return, of shape (n_rows,).
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from skforecast_bn._utils import Floats, Ints, declare, stored
from skforecast_bn.network._nodes import NodeValues
from skforecast_bn.network._search import search_parents
from skforecast_bn.network._settings import NetworkSettings, SearchSettings
from skforecast_bn.network._switch import find_switch

# The edges are fitted on at most this many last rows. More would add memory, and no precision that
# matters.
_MAX_ROWS = 100_000
# The edges must still have worked in this many last rows, which are three years of days.
_RECENT_ROWS = 750
# For the search, values are capped this many standard deviations from their mean.
_WINSOR_STDS = 5.0
# No switch is sought in fewer rows than this.
_MIN_ROWS_FOR_SWITCH = 100
# The t statistic that a switch's reduction of the squared errors must reach.
_MIN_SWITCH_T = 3.0

# A node repeats the parents so far if they leave less than this share of its sum of squares.
_COLLINEAR_SHARE = 1e-10
# The search ends if the parents leave less than this share of the target's sum of squares.
_EXACT_FIT_SHARE = 1e-20
# No switch is sought if the residuals' standard deviation is below this share of the mean |target|.
_EXACT_FIT_STD = 1e-9
# Least squares ignores a direction below this share of the largest, and counts at least this share
# of the target's sum of squares as left over.
_LEAST_SQUARES_TOLERANCE = 1e-12

_LAG_1 = 0  # The position of lag_1 among the candidates of a search, which start with the lags.


@stored("edges")
@dataclass(frozen=True)
class LinearEdges:
    """The fitted regression. By default it has no edges, and forecasts 0.

    Attributes
    ----------
    slopes : list of dict of str to float
        For each regime, from the lowest, the slope on each node. All regimes have the same nodes.
    switch_node : str or None
        The node whose value picks the regime, if there are several.
    thresholds : list of float
        The values of that node that part the regimes. They are centred but not divided by the
        volatility. A value on a threshold is in the lower regime.
    intercepts : list of float
        Each regime's intercept. Without a switch there is none, and the table supplies the mean.
    """

    slopes: list[dict[str, float]] = field(default_factory=lambda: [{}])
    switch_node: str | None = None
    thresholds: list[float] = field(default_factory=list)
    intercepts: list[float] = field(default_factory=list)

    _saved = declare(gate="switch_node")

    def parents(self) -> list[str]:
        """Return the nodes that have an edge. The switching node is among them."""
        return list(self.slopes[0])

    def predict(self, nodes: NodeValues) -> Floats:
        """Return the linear part of each row's standardised return."""
        by_regime = [_weighted_sum(nodes, slopes) for slopes in self.slopes]
        if self.switch_node is None:
            return by_regime[0]
        regimes = _find_regimes(nodes, self.switch_node, self.thresholds)
        return np.choose(regimes, by_regime) + np.take(self.intercepts, regimes)

    def bic(self, nodes: NodeValues, target: Floats, settings: SearchSettings) -> float:
        """Return the BIC plus twice the penalties on parents and thresholds. Lower is better."""
        n_rows = len(target)
        n_slopes = sum(len(slopes) for slopes in self.slopes)
        n_thresholds = len(self.thresholds)
        n_parameters = n_slopes + 2 * n_thresholds  # Each threshold brings an intercept.
        penalty = settings.parent_penalty * len(self.parents())
        penalty += settings.required_gain(n_rows) * n_thresholds
        variance = max(np.var(target - self.predict(nodes)), np.finfo(float).tiny)
        return float(n_rows * np.log(variance) + n_parameters * np.log(n_rows) + 2 * penalty)


def _weighted_sum(nodes: NodeValues, slopes: dict[str, float]) -> Floats:
    """Return the sum of each slope times its node."""
    total = np.zeros(nodes.n_rows)
    for name, slope in slopes.items():
        total += slope * nodes[name]
    return total


def _find_regimes(nodes: NodeValues, switch_node: str, thresholds: list[float]) -> Ints:
    """Return each row's regime, numbered from the lowest."""
    return np.searchsorted(thresholds, nodes[switch_node] * nodes.volatility)


def fit_edges(
    nodes: NodeValues,
    target: Floats,
    candidates: Sequence[str],
    settings: NetworkSettings,
    allow_switch: bool = True,
) -> LinearEdges:
    """Choose linear edges among the candidates, and fit them. Pinned parents each get one slope."""
    search = settings.parents
    if not candidates or not settings.use_edges:
        return LinearEdges()
    if search.pinned is None and search.max_parents == 0:
        return LinearEdges()
    if len(target) > _MAX_ROWS:
        nodes = nodes.last_rows(_MAX_ROWS)
        target = target[-_MAX_ROWS:]

    values = np.array([nodes[name] for name in candidates])
    sample = _Sample(candidates, values, target, nodes.volatility)
    if search.pinned is not None:
        every_candidate = list(range(len(candidates)))
        return LinearEdges([sample.fit_slopes(every_candidate)])

    parents = sample.choose_parents(search)
    has_exog_parent = any(candidates[parent] in settings.exog_nodes for parent in parents)
    lacks_lag_1 = candidates[_LAG_1] == "lag_1" and _LAG_1 not in parents
    if has_exog_parent and lacks_lag_1:
        # Where trading hours overlap, part of another market's move is already in lag_1. So that
        # lag gets a second test.
        score = _UnstandardisedBicScore(sample, parents, search.parent_penalty)
        parents = parents + search_parents(score, [_LAG_1], most=1)

    edges = LinearEdges([sample.fit_slopes(parents)])
    if allow_switch:
        return _add_switch(edges, nodes, sample, search)
    return edges


def edges_have_faded(
    edges: LinearEdges, nodes: NodeValues, target: Floats, settings: NetworkSettings
) -> bool:
    """Return whether searched edges have stopped working, as the autocorrelation of indices did.

    They have if they remove less than the share ``min_gain`` of the variance in the recent rows.
    """
    search = settings.parents
    is_checked = settings.use_volatility and search.pinned is None and search.min_gain > 0
    if not is_checked or not edges.parents() or len(target) <= 2 * _RECENT_ROWS:
        return False
    residuals = target - edges.predict(nodes)
    residual_variance = residuals[-_RECENT_ROWS:].var()
    target_variance = target[-_RECENT_ROWS:].var()
    return bool(residual_variance > (1 - search.min_gain) * target_variance)


class _Regression(NamedTuple):
    """The slopes of a least-squares fit, and its residual sum of squares."""

    slopes: Floats
    sum_of_squares: float


@dataclass(frozen=True)
class _Sample:
    """The data of the regression. In the methods, a parent is a position among ``names``.

    Attributes
    ----------
    names : sequence of str
        The candidate nodes.
    values : ndarray of shape (n_nodes, n_rows)
        Their standardised values.
    target : ndarray of shape (n_rows,)
        The standardised return.
    volatility : ndarray of shape (n_rows,)
        What both were divided by.
    """

    names: Sequence[str]
    values: Floats
    target: Floats
    volatility: Floats

    @property
    def n_rows(self) -> int:
        """The number of rows."""
        return len(self.target)

    def subset(self, rows: np.ndarray) -> "_Sample":
        """Return the sample of the rows where a mask is true."""
        return _Sample(self.names, self.values[:, rows], self.target[rows], self.volatility[rows])

    def choose_parents(self, settings: SearchSettings) -> list[int]:
        """Search for the nodes that deserve an edge. This search is always the greedy one.

        The settings are in units of log likelihood, and BIC is in twice those, so both are doubled.
        An edge that explains the share R² of the variance adds about R² / 2 to a row's log
        likelihood. So the first edge must explain the share 2 * min_gain.
        """
        target = _winsorise(self.target[None])[0]
        score = _RobustBicScore(
            nodes=_winsorise(self.values),
            residuals=target,
            min_statistic=np.log(self.n_rows) + 2 * settings.parent_penalty,
            min_explained=2 * settings.min_gain * self.n_rows * target.var(),
            collinear_below=_COLLINEAR_SHARE * _sums_of_squares(self.values),
            exact_fit_below=_EXACT_FIT_SHARE * (target @ target),
        )
        return search_parents(score, range(len(self.names)), settings.max_parents)

    def fit_slopes(self, parents: list[int]) -> dict[str, float]:
        """Return the least-squares slope on each parent, by name."""
        if not parents:
            return {}
        names = [self.names[parent] for parent in parents]
        return dict(zip(names, self.regress(parents).slopes.tolist(), strict=True))

    def regress(self, parents: list[int]) -> _Regression:
        """Regress the target on these parents and a constant.

        Each row is multiplied by its volatility, so the squared errors are in the unit of the
        returns, in which the forecast will be judged. The constant only keeps a mean out of the
        slopes. It is not returned: the mean stays in the residual, whose states carry it.
        """
        constant = np.ones((1, self.n_rows))
        design = np.concatenate([self.values[parents], constant]) * self.volatility
        response = self.target * self.volatility
        norms = np.linalg.norm(design, axis=1)
        norms[norms == 0] = 1
        design /= norms[:, None]

        gram = design @ design.T
        coefficients = np.linalg.lstsq(gram, design @ response, rcond=_LEAST_SQUARES_TOLERANCE)[0]
        residuals = response - coefficients @ design
        sum_of_squares = np.sum(residuals**2) + _LEAST_SQUARES_TOLERANCE * (response @ response)
        slopes = (coefficients / norms)[: len(parents)]
        return _Regression(slopes, float(sum_of_squares))


@dataclass(frozen=True)
class _RobustBicScore:
    """BIC with White's statistic, since changing variance makes the usual one find false edges.

    Let x be a candidate and r the target, each less its regression on the parents so far. The
    candidate passes if

        (sum x r)² / sum x² r² > min_statistic

    Its gain is then the sum of squares that it explains, (sum x r)² / sum x².

    Attributes
    ----------
    nodes : ndarray of shape (n_nodes, n_rows)
        Each x.
    residuals : ndarray of shape (n_rows,)
        The r.
    min_statistic : float
        The cost of one more parameter.
    min_explained : float
        The gain that the first edge must exceed. Later edges need none.
    collinear_below : ndarray of shape (n_nodes,)
        The sum of x² below which only rounding error is left of a node.
    exact_fit_below : float
        The same for the sum of r².
    """

    nodes: Floats
    residuals: Floats
    min_statistic: float
    min_explained: float
    collinear_below: Floats
    exact_fit_below: float

    def gains(self, candidates: Sequence[int]) -> Floats:
        """Return the sum of squares that each candidate explains, or 0 if it does not pass."""
        if self.residuals @ self.residuals <= self.exact_fit_below:
            return np.zeros(len(candidates))
        sums_of_squares = _sums_of_squares(self.nodes)
        squared_products = (self.nodes @ self.residuals) ** 2
        white_variances = np.square(self.nodes) @ self.residuals**2

        is_independent = sums_of_squares > self.collinear_below
        is_significant = squared_products > self.min_statistic * white_variances
        explains_enough = squared_products > self.min_explained * sums_of_squares
        passes = is_independent & is_significant & explains_enough
        explained = np.zeros(len(self.nodes))
        explained[passes] = squared_products[passes] / sums_of_squares[passes]
        return explained[list(candidates)]

    def given(self, parent: int) -> "_RobustBicScore":
        """Return the score with one more parent projected out of the nodes and the residuals."""
        direction = self.nodes[parent] / np.linalg.norm(self.nodes[parent])
        nodes = self.nodes - np.outer(self.nodes @ direction, direction)
        residuals = self.residuals - (direction @ self.residuals) * direction
        return replace(self, nodes=nodes, residuals=residuals, min_explained=0.0)


@dataclass(frozen=True)
class _UnstandardisedBicScore:
    """BIC in the unit of the returns, where turbulent steps weigh as much as in the errors."""

    sample: _Sample
    parents: list[int]
    parent_penalty: float

    def gains(self, candidates: Sequence[int]) -> list[float]:
        """Return each candidate's Wald statistic, less the cost of one more parameter."""
        n_rows = self.sample.n_rows
        cost = np.log(n_rows) + 2 * self.parent_penalty
        before = self.sample.regress(self.parents).sum_of_squares
        gains = []
        for candidate in candidates:
            after = self.sample.regress([*self.parents, candidate]).sum_of_squares
            gains.append(n_rows * (before / after - 1) - cost)
        return gains

    def given(self, parent: int) -> "_UnstandardisedBicScore":
        """Return the score with one more parent."""
        return replace(self, parents=[*self.parents, parent])


def _sums_of_squares(nodes: Floats) -> Floats:
    """Return the sum of squares of each node, in an array of shape (n_nodes, n_rows)."""
    return np.einsum("ij,ij->i", nodes, nodes)


def _winsorise(nodes: Floats) -> Floats:
    """Centre each node and cap its outliers, so that one crash neither makes nor hides an edge."""
    centred = nodes - nodes.mean(axis=1, keepdims=True)
    stds = np.sqrt(_sums_of_squares(centred) / centred.shape[1])
    for values, cap in zip(centred, _WINSOR_STDS * stds, strict=True):
        values.clip(-cap, cap, out=values)
    centred -= centred.mean(axis=1, keepdims=True)
    return centred


def _add_switch(
    plain: LinearEdges, nodes: NodeValues, sample: _Sample, settings: SearchSettings
) -> LinearEdges:
    """Return edges with regimes if they clearly beat ``plain``, and otherwise ``plain``."""
    target = sample.target
    residuals = target - plain.predict(nodes)
    is_exact_fit = residuals.std() <= _EXACT_FIT_STD * np.abs(target).mean()
    if sample.n_rows < _MIN_ROWS_FOR_SWITCH or is_exact_fit:
        return plain

    # As in ``LinearEdges.bic``, a threshold costs two parameters and twice the required gain.
    threshold_cost = 2 * (np.log(sample.n_rows) + settings.required_gain(sample.n_rows))
    unstandardised = sample.values * sample.volatility  # A threshold is in the unit of the data.
    switch = find_switch(unstandardised, sample.values, residuals, threshold_cost)
    if switch is None:
        return plain
    switched = _fit_regimes(nodes, sample, switch.node, switch.thresholds.tolist(), settings)

    # A few outliers can fool BIC. They cannot fool a t test on each row's gain in squared error.
    plain_errors = residuals - residuals.mean()
    switched_errors = target - switched.predict(nodes)
    gains = plain_errors**2 - switched_errors**2
    standard_error = gains.std() * np.sqrt(len(gains))  # Of the sum of the gains.
    is_significant = gains.sum() > _MIN_SWITCH_T * standard_error
    has_lower_bic = switched.bic(nodes, target, settings) < plain.bic(nodes, target, settings)
    if is_significant and has_lower_bic:
        return switched
    return plain


def _fit_regimes(
    nodes: NodeValues,
    sample: _Sample,
    switch: int,
    thresholds: list[float],
    settings: SearchSettings,
) -> LinearEdges:
    """Fit slopes and an intercept in each regime of the node at position ``switch``."""
    switch_node = sample.names[switch]
    regimes = _find_regimes(nodes, switch_node, thresholds)
    regime_masks = [regimes == regime for regime in range(len(thresholds) + 1)]

    # A node that matters anywhere gets a slope in every regime: a small regime cannot prove one.
    parents = {switch}
    for rows in regime_masks:
        parents.update(sample.subset(rows).choose_parents(settings))
    slopes = [sample.subset(rows).fit_slopes(sorted(parents)) for rows in regime_masks]

    without_intercepts = LinearEdges(slopes, switch_node, thresholds, [0.0] * len(slopes))
    residuals = sample.target - without_intercepts.predict(nodes)
    intercepts = [float(residuals[rows].mean()) for rows in regime_masks]
    return replace(without_intercepts, intercepts=intercepts)
