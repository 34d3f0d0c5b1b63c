"""The Bayesian-network forecaster."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skforecast_bn._validation import (
    Floats,
    check_choice,
    check_count_or_aic,
    check_flag,
    check_int,
    check_real,
)
from skforecast_bn.base import BaseForecaster, Predictive, Rows
from skforecast_bn.data import lag_names
from skforecast_bn.network import _learn, _scale
from skforecast_bn.network._learn import Choice, Plan
from skforecast_bn.network._linear import Linear
from skforecast_bn.network._nodes import Nodes, lag_of
from skforecast_bn.network._settings import read_settings
from skforecast_bn.network._stage import Stage, mixture_quantiles, quantile_knots

_MOST_LOST_MEMORY = 0.2


class BayesianNetworkForecaster(BaseForecaster):
    """Forecast the distribution of the next return with a Bayesian network.

    The return is centred and divided by a scale made of recent forecast errors. Linear edges
    take out what is linear in the nodes. Ward's method cuts the rest into states, and a table
    gives the states' probabilities from the parents that the K2 score picks among past returns,
    past forecast errors and exogenous columns. ``published()`` gives the paper's plain network.

    Parameters
    ----------
    n_lags : int, default=10
        Past returns and past errors that may become parents.
    n_states : int or "aic", default="aic"
        States of a return, or "aic" to choose from 2 to ``max_states``.
    error_nodes : bool, default=True
        Run the second stage, which offers the first stage's past errors as parents.
    n_error_states : int or "aic", default="aic"
    parents : "k2" or list of str, default="k2"
        Search, or use these nodes, such as ``["lag_5", "error_2"]``.
    inference : {"joint", "naive"}, default="joint"
        One table over all parents, or naive Bayes on them.
    point : {"mean", "mode"}, default="mean"
        What ``predict`` returns: the mean, or the mean of the most probable state.
    scale : bool, default=True
        Centre the returns and divide them by the scale.
    linear : bool, default=True
        Allow linear edges. Their slopes may switch where one node crosses one or two
        thresholds.
    search : {"greedy", "ordered"}, default="greedy"
        Add the best node at each turn, or pass once through lags, exogenous nodes and errors.
    max_parents : int, default=4
        Most parents that one search may add.
    parent_penalty : float, default=2.0
        How much a parent must raise the log score. It keeps noise from finding parents.
    min_gain : float, default=0.005
        How much more it must add for each training row. The default is about 1% of the variance:
        weaker patterns in market returns tend not to last.
    smoothing : float, default=5.0
        Rows of weight given to the estimate without the last parent. An unseen configuration
        gets that estimate.
    criterion : {"likelihood", "residual"}, default="likelihood"
        What the AIC measures: the table's likelihood, or the point forecast's squared error.
    max_states : int, default=10
    bin_edges, error_bin_edges : array-like, optional
        Inner edges to use in place of Ward's, in units of the scale if there is one. They fix
        the number of states. A value on an edge is in the lower state.
    centroids : array-like, optional
        The value of each state of ``bin_edges``, in place of its training mean.
    n_exog : int, default=0
        How many of the last columns are exogenous, when ``X`` has no ``lag_1``.

    Attributes
    ----------
    parents_ : list of str
        Every node with an edge to the return.
    table_parents_ : list of str
        Those in the table, in the order in which they were added.
    slopes_ : list of dict
        The slope of each linear edge. With a switch there is one set for each regime, from the
        lowest.
    switch_ : tuple of (str, list of float) or None
        The node that switches the slopes, and its thresholds in the unit of the data.
    n_states_ : int
    n_error_states_ : int or None
        None if there was no second stage.
    aic_, error_aic_ : dict of int to float
        The AIC of each state count in the first and the second stage.
    k2_score_ : float
    bin_edges_ : ndarray of shape (n_states_ - 1,)
    centroids_ : ndarray of shape (n_states_,)
    parent_edges_ : dict of str to ndarray
        The inner edges of each table parent's states.
    scale_weights_ : dict of str to float
        The weight of each term of the scale.

    References
    ----------
    Zuo, Harada and Kita, "Improvement of Stock Price Forecast Using Bayesian Network", 2011.
    """

    def __init__(
        self,
        n_lags: int = 10,
        n_states: int | str = "aic",
        error_nodes: bool = True,
        n_error_states: int | str = "aic",
        parents: str | Sequence[str] = "k2",
        inference: str = "joint",
        point: str = "mean",
        scale: bool = True,
        *,
        linear: bool = True,
        search: str = "greedy",
        max_parents: int = 4,
        parent_penalty: float = 2.0,
        min_gain: float = 0.005,
        smoothing: float = 5.0,
        criterion: str = "likelihood",
        max_states: int = 10,
        bin_edges: Any = None,
        error_bin_edges: Any = None,
        centroids: Any = None,
        n_exog: int = 0,
    ) -> None:
        self.n_lags = n_lags
        self.n_states = n_states
        self.error_nodes = error_nodes
        self.n_error_states = n_error_states
        self.parents = parents
        self.inference = inference
        self.point = point
        self.scale = scale
        self.linear = linear
        self.search = search
        self.max_parents = max_parents
        self.parent_penalty = parent_penalty
        self.min_gain = min_gain
        self.smoothing = smoothing
        self.criterion = criterion
        self.max_states = max_states
        self.bin_edges = bin_edges
        self.error_bin_edges = error_bin_edges
        self.centroids = centroids
        self.n_exog = n_exog

    @classmethod
    def published(cls, **overrides: Any) -> Self:
        """Return the network as the paper describes it, choosing on training data alone.

        Parameters
        ----------
        **overrides
            Parameters to set otherwise.

        Returns
        -------
        BayesianNetworkForecaster
        """
        paper: dict[str, Any] = {
            "point": "mode",
            "scale": False,
            "linear": False,
            "search": "ordered",
            "parent_penalty": 0.0,
            "min_gain": 0.0,
            "smoothing": 0.0,
            "criterion": "residual",
        }
        return cls(**paper | overrides)

    def predict_state_proba(self, X: Any) -> Floats:
        """Give the probability of each state, in the order of ``centroids_``.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)

        Returns
        -------
        ndarray of shape (n_rows, n_states_)
        """
        nodes = self._nodes(*self._read(X))
        probabilities, places = self._stage.lookup(nodes)
        return probabilities[places]

    def predict_scale(self, X: Any) -> Floats:
        """Give the scale of each row: about its expected absolute error, or 1 without a scale.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)

        Returns
        -------
        ndarray of shape (n_rows,)
        """
        return self._nodes(*self._read(X)).scale

    def probability_table(self) -> pd.DataFrame:
        """Show the states' probabilities under each parent configuration seen in training.

        Returns
        -------
        DataFrame of shape (n_configurations, n_states_)
            Indexed by the states of ``table_parents_``, numbered from the lowest.
        """
        check_is_fitted(self)
        return self._stage.table.to_frame(self.table_parents_).rename_axis(columns="state")

    def _fit(self, rows: Rows) -> None:
        plan = self._plan(len(rows.y))
        self._error_model: Stage | None = None
        self._exog_centres = np.median(rows.exog, axis=0) * plan.linear
        final = first = self._fit_first_stage(plan, rows)
        self.error_aic_, self.n_error_states_ = {}, None
        # Where stage one found no lag, its errors are the lags over again. The paper's search
        # still tries them under their own bins.
        informative = set(first.stage.names()) & set(plan.lag_names)
        if plan.error_names and (informative or plan.settings.pinned or self.search == "ordered"):
            self._error_model = _learn.fit_error_model(plan, first)
            final = _learn.second_stage(plan, first, self._error_model)
            self.error_aic_ = final.aic
            self.n_error_states_ = len(final.bins[plan.error_names[0]])
        self._stage = stage = final.stage
        self._knots = quantile_knots(final.fitter.tree.sorted)
        self.parents_ = plan.settings.pinned or [n for n in plan.node_names() if n in stage.names()]
        self.table_parents_, self.slopes_ = list(stage.parents), stage.linear.slopes
        self.switch_ = self._describe_switch(plan)
        self.n_states_, self.aic_ = len(stage.states), first.aic
        self.k2_score_ = stage.table.k2_score()
        self.bin_edges_, self.centroids_ = stage.states.edges, stage.states.centroids
        self.parent_edges_ = {name: bins.edges for name, bins in stage.parents.items()}
        self._check_memory(plan)

    def _fit_first_stage(self, plan: Plan, rows: Rows) -> Choice:
        self._terms: _scale.Terms | None = None
        self.scale_weights_: dict[str, float] = {}
        self._centre, self._weights = 0.0, np.empty(0)
        if not check_flag("scale", self.scale) or np.ptp(rows.y) == 0:
            nodes = self._nodes(rows.lags, rows.exog)
            return _learn.first_stage(plan, nodes, rows.y, _learn.first_edges(plan, nodes, rows.y))
        self._terms = measure = _scale.Terms.fit(rows.y, rows.exog)
        terms = measure(rows.lags, rows.exog)

        def scaled_by(errors: Floats) -> tuple[Nodes, Floats]:
            sizes, names = np.abs(errors) / measure.unit, _scale.TERM_NAMES + self.exog_names_
            self._weights = _scale.fit_weights(terms, sizes, plan.settings.parent_penalty)
            self.scale_weights_ = dict(zip(names, self._weights.tolist(), strict=True))
            # About this centre the scaled returns average zero, so the scale cannot move the mean.
            self._centre = float(np.average(rows.y, weights=1 / _scale.mix(self._weights, terms)))
            nodes = self._nodes(rows.lags, rows.exog, terms)
            return nodes, (rows.y - self._centre) / nodes.scale

        nodes, target = scaled_by(rows.y - measure.centre)
        linear = _learn.first_edges(plan, nodes, target)
        found: Linear | Stage = linear
        if not linear.names():
            first = _learn.first_stage(plan, nodes, target, linear)
            if not first.stage.names():
                return first
            found = first.stage
        # What the parents predict is no error, so a network with parents refits its scale once.
        nodes, target = scaled_by((target - found(nodes)) * nodes.scale)
        linear = _learn.first_edges(plan, nodes, target, switch=linear.gate is not None)
        return _learn.first_stage(plan, nodes, target, linear)

    def _describe_switch(self, plan: Plan) -> tuple[str, list[float]] | None:
        linear = self._stage.linear
        if linear.gate is None:
            return None
        centres = dict(zip(self.exog_names_, self._exog_centres, strict=True))
        centres |= dict.fromkeys(plan.lag_names, self._centre)
        return linear.gate, [float(at + centres.get(linear.gate, 0)) for at in linear.thresholds]

    def _plan(self, n_rows: int) -> Plan:
        n_lags = min(check_int("n_lags", self.n_lags), self.window_)
        most = check_int("max_states", self.max_states, low=2)
        every_lag = lag_names(self.window_)
        every_error = [name.replace("lag", "error") for name in every_lag]
        settings = read_settings(self, [*every_lag, *every_error, *self.exog_names_])
        min_gain = check_real("min_gain", self.min_gain, low=0, closed=True)
        settings = replace(settings, size_penalty=min_gain * n_rows)
        lags, exog, errors = every_lag[:n_lags], self.exog_names_, every_error[:n_lags]
        if settings.pinned is not None:
            lags = [name for name in settings.pinned if name in every_lag]
            exog = [name for name in settings.pinned if name in exog]
            errors = [name for name in settings.pinned if name in every_error]
        if not check_flag("error_nodes", self.error_nodes):
            if settings.pinned and errors:
                raise ValueError(f"parents names {errors[0]!r}, which needs error_nodes=True.")
            errors = []
        edges, state_counts = _read_bins("", self.bin_edges, self.n_states, most)
        error_edges, error_counts = _read_bins(
            "error_", self.error_bin_edges, self.n_error_states, most
        )
        centroids = None if self.centroids is None else _rising("centroids", self.centroids)
        if centroids is not None and (edges is None or len(centroids) != len(edges) + 1):
            raise ValueError("centroids needs bin_edges, and must be one longer than it.")
        return Plan(
            settings,
            lags,
            exog,
            errors,
            state_counts,
            error_counts,
            edges,
            centroids,
            error_edges,
            linear=check_flag("linear", self.linear),
            mode=check_choice("point", self.point, ("mean", "mode")) == "mode",
            criterion=check_choice("criterion", self.criterion, ("likelihood", "residual")),
        )

    def _check_memory(self, plan: Plan) -> None:
        errors = [lag_of(name) for name in self.parents_ if name in plan.error_names]
        if errors and self._error_model is not None:
            reach = max(errors) + max(map(lag_of, self._error_model.names()), default=0)
            if reach > self.window_:
                self._warn_short_window(f"its error nodes need {reach}")
        if self._terms and _scale.lost_memory(self._weights, self.window_) > _MOST_LOST_MEMORY:
            self._warn_short_window("its scale would draw on older errors")

    def _nodes(self, lags: Floats, exog: Floats, terms: Floats | None = None) -> Nodes:
        scale = np.ones(len(lags))
        if self._terms is not None:
            terms = self._terms(lags, exog) if terms is None else terms
            scale = self._terms.unit * _scale.mix(self._weights, terms)
        named = dict(zip(self.exog_names_, (exog - self._exog_centres).T, strict=True))
        return Nodes(lags, named, self._centre, scale, self._error_model)

    def _point(self, lags: Floats, exog: Floats) -> Floats:
        nodes = self._nodes(lags, exog)
        return nodes.centre + nodes.scale * self._stage(nodes)

    def _predictive(self, lags: Floats, exog: Floats) -> Predictive:
        nodes, stage = self._nodes(lags, exog), self._stage
        probabilities, places = stage.lookup(nodes)
        location = nodes.centre + nodes.scale * stage.linear(nodes)

        def quantile(levels: Floats) -> Floats:
            if len(levels) == 1:
                child = mixture_quantiles(probabilities, stage.states, self._knots, levels)[places]
            else:
                child = mixture_quantiles(probabilities[places], stage.states, self._knots, levels)
            return location[:, None] + nodes.scale[:, None] * child

        mean = (probabilities @ stage.states.centroids)[places]
        return Predictive(location + nodes.scale * mean, quantile)


def _rising(name: str, values: Any) -> Floats:
    array = np.asarray(values)
    usable = array.ndim == 1 and array.size > 0 and array.dtype.kind in "fiu"
    if not usable or not np.isfinite(array).all() or (array[1:] <= array[:-1]).any():
        raise ValueError(f"{name} must be finite numbers in rising order, got {values!r}.")
    return array.astype(np.float64)


def _read_bins(kind: str, edges: Any, count: Any, most: int) -> tuple[Floats | None, range]:
    counts = check_count_or_aic(f"n_{kind}states", count, most)
    if edges is None:
        return None, counts
    edges = _rising(f"{kind}bin_edges", edges)
    if count not in ("aic", len(edges) + 1):
        raise ValueError(f"{kind}bin_edges makes {len(edges) + 1} states, not {count}.")
    return edges, range(len(edges) + 1, len(edges) + 2)
