"""The Bayesian-network forecaster."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skforecast_bn._utils import Floats, declare
from skforecast_bn.base import BaseForecaster, Predictive, Rows, Start
from skforecast_bn.data import has_labels, to_pandas
from skforecast_bn.network._chain import fit_network
from skforecast_bn.network._explain import size_shares
from skforecast_bn.network._k2 import log_k2
from skforecast_bn.network._nodes import lag_of
from skforecast_bn.network._options import Options
from skforecast_bn.network._paths import simulate

_MOST_LOST_MEMORY = 0.2


class BayesianNetworkForecaster(BaseForecaster):
    """Forecast the distribution of the next return with a Bayesian network.

    The return is centred and divided by a scale made of recent forecast errors, and by a size
    node whose parents are searched for among the returns and the size columns. Linear edges take
    out what is linear in the nodes. Ward's method cuts the rest into states, and a table gives the
    states' probabilities from the parents that the K2 score picks among past returns, past forecast
    errors and exogenous columns. ``published()`` gives the paper's plain network.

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
        weaker patterns in market returns tend not to last. With a scale, edges must also have
        cut the error by this share in the last 750 rows of a long series.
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
    size : bool, default=True
        Multiply the scale by the size node.
    tails : bool, default=True
        Let the tails go on past the training sample, as generalised Pareto distributions.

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
    size_parents_ : dict of str to float
        The size node's parents, in the order in which they were chosen, and the weight of each on
        the log size.
    size_evidence_ : dict of str to float
        Each one's log Bayes factor against leaving it out. Below 3, it may be there by chance.

    References
    ----------
    Zuo, Harada and Kita, "Improvement of Stock Price Forecast Using Bayesian Network", 2011.
    """

    _saved = declare(network="_network")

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
        size: bool = True,
        tails: bool = True,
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
        self.size = size
        self.tails = tails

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
            "size": False,
            "tails": False,
            "linear": False,
            "search": "ordered",
            "parent_penalty": 0.0,
            "min_gain": 0.0,
            "smoothing": 0.0,
            "criterion": "residual",
        }
        return cls(**paper | overrides)

    @property
    def _reads_factors(self) -> bool:  # type: ignore[override]
        return bool(self.size and self.scale)

    def explain(self, X: Any) -> pd.DataFrame:
        """Give each part's share in each row's forecast size.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)

        Returns
        -------
        DataFrame
            Rows that add up to 1. ``usual`` is the training period's size over this row's. The
            rest is shared among ``recent_errors``, which is the scale, and the size node's
            parents. A part that lowers the size has a negative share.
        """
        rows = self._read(X)
        return pd.DataFrame(
            size_shares(self._network, *rows),
            getattr(to_pandas(X), "index", None) if has_labels(X) else None,
        )

    def predict_state_proba(self, X: Any) -> Floats:
        """Give the probability of each state, in the order of ``centroids_``.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)

        Returns
        -------
        ndarray of shape (n_rows, n_states_)
        """
        rows = self._read(X)
        probabilities, places = self._network.stage.lookup(self._network.nodes(*rows))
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
        rows = self._read(X)
        return self._network.nodes(*rows).scale

    def probability_table(self) -> pd.DataFrame:
        """Show the states' probabilities under each parent configuration seen in training.

        Returns
        -------
        DataFrame of shape (n_configurations, n_states_)
            Indexed by the states of ``table_parents_``, numbered from the lowest.
        """
        check_is_fitted(self)
        return self._network.stage.table.to_frame(self.table_parents_).rename_axis(columns="state")

    def _fit(self, rows: Rows) -> None:
        options = Options.read(self)
        self._network, first, self.n_error_states_ = fit_network(
            rows, self.exog_names_, self.size_names_, options
        )
        scale, stage, errors = self._network.scale, self._network.stage, self._network.errors
        candidates = [*options.candidates, *options.errors]
        self.parents_ = options.rules.pinned or [n for n in candidates if n in stage.names()]
        self.table_parents_, self.slopes_ = list(stage.parents), stage.edges.slopes
        self.switch_: tuple[str, list[float]] | None = None
        if (gate := stage.edges.gate) is not None:
            centre = scale.centre if gate in options.lags else scale.exog_centres.get(gate, 0)
            self.switch_ = gate, [float(at + centre) for at in stage.edges.thresholds]
        self.n_states_, self.k2_score_ = len(stage.states), log_k2(stage.table.counts)
        self.aic_, self.error_aic_ = first.aic, stage.aic if errors else {}
        self.bin_edges_, self.centroids_ = stage.states.edges, stage.states.centroids
        self.parent_edges_ = {name: bins.edges for name, bins in stage.parents.items()}
        self.scale_weights_ = scale.named_weights()
        size = self._network.size
        self.size_parents_ = (
            dict(zip(size.names, size.weights.tolist(), strict=True)) if size else {}
        )
        self.size_evidence_ = (
            dict(zip(size.names, size.evidence.tolist(), strict=True)) if size else {}
        )
        if errors and (used := [lag_of(n) for n in self.parents_ if n in options.errors]):
            reach = max(used) + max(map(lag_of, errors.names()), default=0)
            if reach > self.window_:
                self._warn_short_window(f"its error nodes need {reach}")
        if scale.lost_memory(self.window_) > _MOST_LOST_MEMORY:
            self._warn_short_window("its scale would draw on older errors")

    def _point(self, lags: Floats, exog: Floats) -> Floats:
        return self._network.point(self._network.nodes(lags, exog))

    def _predictive(self, lags: Floats, exog: Floats) -> Predictive:
        return self._network.predictive(self._network.nodes(lags, exog))

    def _simulate(self, start: Start) -> Iterator[tuple[float, Floats]]:
        return simulate(self._network, start)

    def _notes(self, window: Floats, exog: Floats) -> dict[str, Any]:
        shares = size_shares(self._network, window, exog)
        return {"shares": {name: float(share[0]) for name, share in shares.items()}}
