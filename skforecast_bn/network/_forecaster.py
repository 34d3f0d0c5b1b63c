"""The Bayesian-network forecaster."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skforecast_bn._utils import Floats, declare
from skforecast_bn.base import BaseForecaster, Predictive, Rows, SimulationStart
from skforecast_bn.data import has_labels, to_pandas
from skforecast_bn.network._k2 import log_k2
from skforecast_bn.network._network import fit_network
from skforecast_bn.network._settings import NetworkSettings
from skforecast_bn.network._simulation import simulate
from skforecast_bn.network._stage import lags_needed

# The fit warns if more than this share of the volatility's weight would fall beyond the window.
_MAX_SHARE_BEYOND_WINDOW = 0.2


class BayesianNetworkForecaster(BaseForecaster):
    r"""Forecast the distribution of the next return with a Bayesian network.

    The network of Zuo, Harada and Kita cuts returns into states, and gives the probability of the
    next state from the states of some past returns and past forecast errors. ``published()`` is
    that network. By default it works on returns that are standardised by a conditional volatility,
    beside a linear regression and with fitted tails. The return at step :math:`t` is

    .. math::

        r_t = \mu + s_t (g_t + u_t)

    where :math:`\mu` is a constant centre, :math:`s_t` the conditional volatility, :math:`g_t` the
    sum of the linear edges, and :math:`u_t` the standardised residual. The Notes define each part.

    Parameters
    ----------
    n_lags : int, default=10
        How many past returns, and past errors, are candidate parents.
    n_states : int or "aic", default="aic"
        The number of states of a return, or "aic" to choose from 2 to ``max_states``.
    error_nodes : bool, default=True
        Run the second stage, which offers the first stage's past errors as parents.
    n_error_states : int or "aic", default="aic"
        The number of states of a past error, or "aic" to choose from 2 to ``max_states``.
    parents : "k2" or list of str, default="k2"
        Search for parents, or use these nodes, such as ``["lag_5", "error_2"]``.
    inference : {"joint", "naive"}, default="joint"
        One table over all parents, or naive Bayes on them, as in equations (16) and (17).
    point : {"mean", "mode"}, default="mean"
        What ``predict`` returns: the mean, or the mean of the most probable state, as in
        equation (24).
    scale : bool, default=True
        Centre the returns and divide them by the conditional volatility. If False, :math:`\mu` is
        0 and :math:`s_t` is 1.
    linear : bool, default=True
        Allow linear edges. If False, :math:`g_t` is 0.
    search : {"greedy", "ordered"}, default="greedy"
        How the table's parents are chosen: add the best node at each turn, or pass once through
        lags, exogenous nodes and errors, as in section 3.3 of the paper.
    max_parents : int, default=4
        The most parents that one search may add.
    parent_penalty : float, default=2.0
        How much a parent must raise the log score. It keeps noise from finding parents.
    min_gain : float, default=0.005
        How much more it must add for each training row. The default is about 1% of the variance:
        weaker patterns in market returns tend not to last. Of the linear edges, only the first must
        add it. With ``scale`` and more than 1,500 rows, they must also have cut the variance of the
        last 750 rows by the share ``min_gain``.
    smoothing : float, default=5.0
        The weight, in rows, of the estimate without the last parent. An unseen configuration of
        the parents gets that estimate.
    criterion : {"likelihood", "residual"}, default="likelihood"
        What the AIC measures: the table's likelihood, or the point forecast's squared error.
    max_states : int, default=10
        The most states that the AIC may choose.
    bin_edges : array-like of shape (n_states - 1,), optional
        Inner edges of the returns' states, in place of Ward's. They are multiples of :math:`s_t`,
        and so in the unit of the returns if ``scale`` is False. They fix the number of states. A
        value on an edge is in the lower state.
    error_bin_edges : array-like of shape (n_error_states - 1,), optional
        The same for the states of a past error.
    centroids : array-like of shape (n_states,), optional
        The value of each state of ``bin_edges``, in place of its training mean.
    n_exog : int, default=0
        How many of the last columns are exogenous, when ``X`` has no ``lag_1``.
    size : bool, default=True
        Search for volatility factors. It needs ``scale``. If False, :math:`F_t` is 1.
    tails : bool, default=True
        Let the tails go on past the training sample, as generalised Pareto distributions.

    Attributes
    ----------
    parents_ : list of str
        Every node that has a linear edge or is in the table.
    table_parents_ : list of str
        Those in the table, in the order in which they were added.
    slopes_ : list of dict of str to float
        The slope of each linear edge. With a switch there is one dict for each regime, from the
        lowest.
    switch_ : tuple of (str, list of float) or None
        The node that switches the slopes, and its thresholds in the unit of the data.
    n_states_ : int
        The number of states of :math:`u_t`.
    n_error_states_ : int or None
        The number of states of a past error, or None if there was no second stage.
    aic_ : dict of int to float
        The first stage's AIC for each number of states that was tried.
    error_aic_ : dict of int to float
        The second stage's AIC for each number of error states. It is empty without that stage.
    k2_score_ : float
        The log K2 score of the table on the training rows.
    bin_edges_ : ndarray of shape (n_states - 1,)
        The inner edges of the states of :math:`u_t`, as multiples of :math:`s_t`.
    centroids_ : ndarray of shape (n_states,)
        The value of each of those states, in the same unit.
    parent_edges_ : dict of str to ndarray
        The inner edges of the states of each parent in the table, in the same unit.
    scale_weights_ : dict of str to float
        The weight :math:`w_j` of each term of the conditional volatility. A key gives the kind of
        term and its decay, or names an exogenous column.
    size_parents_ : dict of str to float
        The volatility factors, in the order in which they were chosen, and the weight :math:`b_i`
        of each on log volatility.
    size_evidence_ : dict of str to float
        Each factor's log Bayes factor against leaving it out. Below 3, it may be there by chance.

    See Also
    --------
    BaseForecaster : The attributes that all forecasters have.
    make_windows : Builds ``X`` and ``y``, with exogenous columns and volatility factors.

    Notes
    -----
    **Conditional volatility.** :math:`s_t` estimates the expected absolute error, and not the
    standard deviation. Let :math:`m` be the median of the training returns and :math:`a` their mean
    absolute distance from it. Then

    .. math::

        s_t = a F_t \left( 0.02 + \sum_j w_j x_{jt} \right)

    The terms :math:`x_{jt}` are computed from the errors :math:`e_k = (r_{t-k} - m) / a` in the
    window, up to lag 500. An average with decay :math:`\lambda` gives lag :math:`k` a weight in
    proportion to :math:`\lambda^{k-1}`. The terms are:

    - ``constant``: 1.
    - ``absolute``: the average of :math:`|e_k|`, with decays of 0.8, 0.94 and 0.99.
    - ``downside``: the average of :math:`2 \max(-e_k, 0)`, with decays of 0.8 and 0.94.
    - ``fall``: :math:`2 \max(-S, 0)`, where :math:`S` is the sum of :math:`e_k` with a decay of
      0.93, under weights whose squares add up to 1.
    - ``root_mean_square``: the root of the average of :math:`2 e_k^2 / \pi`, with a decay of 0.92.
    - For each exogenous column, its absolute value over the training mean of that, capped at the
      training maximum. These terms are kept only if they pass BIC.

    The weights :math:`w_j \ge 0` maximise a Laplace likelihood under a normal prior about fixed
    weights. The centre :math:`\mu` is the mean of the training returns under the weights
    :math:`1 / s_t`.

    **Volatility factors.** The multiplier :math:`F_t` is log-linear in the factors :math:`f_{it}`,
    each centred on its training mean and clipped:

    .. math::

        \ln F_t = b_0 + \sum_i b_i f_{it}

    The candidates are the last absolute error, the recent trend, and the ``size_...`` columns of
    ``X``. A factor is added while its posterior odds are above even. The :math:`b_i` maximise a
    Laplace likelihood under normal priors. In it, an error counts as at most 8 times the
    volatility, and a row's weight is 4/3 for the last row of ``X`` and halves every 1,500 rows
    before it. If no factor is added, :math:`F_t` is 1.

    **Nodes.** The node ``lag_k`` is :math:`(r_{t-k} - \mu) / s_t`. An exogenous node is its column
    over :math:`s_t`, after subtracting its median if ``linear`` is True. The node ``error_k`` is
    the first stage's forecast of ``lag_k`` less ``lag_k``, as in equation (27). For that forecast,
    a first stage with exogenous parents is fitted again without them.

    **Linear edges.** With :math:`z_{it}` the nodes that BIC chooses, by White's statistic,

    .. math::

        g_t = \sum_i \beta_i z_{it}

    The slopes :math:`\beta_i` are fitted by least squares in the unit of the returns, beside a
    constant that is left in :math:`u_t`. They may switch where one node crosses one or two
    thresholds, and each regime then has an intercept too. If the first stage has parents, the
    volatility is fitted once more, to the errors that are left.

    **Probability table.** Ward's method, equations (25) and (26), cuts :math:`u_t` into :math:`L`
    states. It cuts the candidates too: all lags share one set of states, all errors another, and
    each exogenous node has its own. Parents are chosen by the logarithm of the K2 score,
    equation (18):

    .. math::

        K2 = \prod_{j=1}^{M} \frac{(L-1)!}{(N_j + L - 1)!} \prod_{l=1}^{L} N_{jl}!

    The parents' states form :math:`M` configurations. :math:`N_{jl}` counts the rows with
    configuration :math:`j` and state :math:`l`, and :math:`N_j` is its sum over :math:`l`. With
    joint inference, each parent in turn refines the probability of state :math:`l`:

    .. math::

        P_i(l) = \frac{n_{il} + \alpha P_{i-1}(l)}{n_i + \alpha}

    Here :math:`n_i` counts the training rows that match the first :math:`i` parents,
    :math:`n_{il}` those of them in state :math:`l`, :math:`\alpha` is ``smoothing``, and
    :math:`P_0` holds the frequencies of the states.

    **Number of states.** With :math:`T` training rows, :math:`L` minimises

    .. math::

        \mathrm{AIC} = \ln \sigma^2 + \frac{2 (L - G)}{T}

    With ``criterion="residual"`` this is equation (22): :math:`\sigma^2` is the mean squared error
    of the standardised point forecast, and :math:`G` is 0. With ``criterion="likelihood"``,
    :math:`\sigma^2` is the variance of :math:`u_t`, and :math:`G` is what the parents add to the
    table's log likelihood, less the number of parameters that they add. In the second stage,
    :math:`L` counts the states of a past error, and :math:`u_t` keeps its number of states. But if
    the first table has no parents and the likelihood chooses that number, it is :math:`L` too.

    **Quantiles.** Within a state, :math:`u_t` follows the training sample. In each tail, the
    :math:`\min(2 \sqrt{T}, T / 10)` most extreme values are fitted by a generalised Pareto
    distribution under a prior. A quantile is the further out of the fitted one and the sample's.

    **Gaps.** ``X`` and ``y`` may have no missing value. Bad ticks and stale prices are cleaned, as
    ``BaseForecaster`` describes. Where the input of a factor has a gap, ``make_windows`` writes 0
    in its column. A factor that measures a level of volatility then has no effect, and any other
    has the effect of a true 0. A gap in a full record of ``known`` values gets their earlier mean.

    References
    ----------
    Zuo, Harada and Kita, "Improvement of Stock Price Forecast Using Bayesian Network", 2011.

    Examples
    --------
    On an index the network finds no parents, and its forecast comes from the volatility:

    >>> import skforecast_bn as bn
    >>> returns = bn.log_returns(bn.load_sp500()["close"])
    >>> X, y = bn.make_windows(returns)
    >>> model = bn.BayesianNetworkForecaster().fit(X, y)
    >>> model.parents_
    []
    >>> table = model.forecast(returns, steps=10, alpha=0.01)
    >>> round(float(table.loc[1, "value_at_risk"]), 1)
    4.6

    In a simulated autoregression it finds the lag and its slope:

    >>> import numpy as np
    >>> series = np.random.default_rng(0).standard_normal(3000)
    >>> for t in range(3, 3000):
    ...     series[t] += 0.5 * series[t - 3]
    >>> model = bn.BayesianNetworkForecaster().fit(*bn.make_windows(series))
    >>> model.parents_
    ['lag_3']
    >>> round(model.slopes_[0]["lag_3"], 1)
    0.5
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
        """Return the network as the paper describes it.

        It works on raw returns, passes once through the candidates, smooths nothing, and forecasts
        the most probable state. It departs from the paper in four ways:

        - It uses the joint table that equation (18) scores. ``inference="naive"`` gives equations
          (16) and (17).
        - Each stage adds at most four parents.
        - It chooses its numbers of states on all training rows.
        - It cleans bad ticks and stale prices, as every forecaster does.

        Parameters
        ----------
        **overrides
            Parameters to set otherwise.

        Returns
        -------
        BayesianNetworkForecaster
            An unfitted forecaster.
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
        return cls(**(paper | overrides))

    def explain(self, X: Any) -> pd.DataFrame:
        """Split each row's conditional volatility into the shares of its parts.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Windows with the columns that were seen in ``fit``.

        Returns
        -------
        DataFrame
            Rows that add up to 1. ``usual`` is the training period's median volatility, before
            any factors, over this row's volatility. The rest is shared among ``recent_errors`` and
            the factors in ``size_parents_``, in proportion to their effects on log volatility. A
            part that lowers the volatility has a negative share.
        """
        lags, exog = self._validate_rows(X)
        shares = self._network.volatility_shares(lags, exog)
        return pd.DataFrame(shares, index=_row_labels(X))

    def parent_states(self, X: Any) -> pd.DataFrame:
        """Give the state of each of the table's parents, error nodes included.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Windows with the columns that were seen in ``fit``.

        Returns
        -------
        DataFrame of shape (n_rows, n_table_parents)
            States are numbered from 0 for the lowest, as in ``probability_table``. A row is the
            evidence for a query to the network of ``to_pgmpy``.
        """
        lags, exog = self._validate_rows(X)
        nodes = self._network.nodes(lags, exog)
        parent_bins = self._network.stage.parent_bins
        states = {name: bins.encode(nodes[name]) for name, bins in parent_bins.items()}
        return pd.DataFrame(states, index=_row_labels(X), dtype="int64")

    def predict_state_proba(self, X: Any) -> Floats:
        """Forecast the probability of each state.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Windows with the columns that were seen in ``fit``.

        Returns
        -------
        ndarray of shape (n_rows, n_states)
            The columns are in the order of ``centroids_``.
        """
        lags, exog = self._validate_rows(X)
        nodes = self._network.nodes(lags, exog)
        return self._network.stage.state_probabilities(nodes).by_row()

    def predict_scale(self, X: Any) -> Floats:
        """Forecast the conditional volatility, which is about the expected absolute error.

        For the standard deviation, use ``predict_volatility``.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
            Windows with the columns that were seen in ``fit``.

        Returns
        -------
        ndarray of shape (n_rows,)
            In the unit of the returns, or 1 if ``scale`` is False.
        """
        lags, exog = self._validate_rows(X)
        return self._network.nodes(lags, exog).volatility

    def probability_table(self) -> pd.DataFrame:
        """Return the states' probabilities under each parent configuration seen in training.

        Returns
        -------
        DataFrame of shape (n_configurations, n_states)
            Indexed by the states of ``table_parents_``, numbered from the lowest.
        """
        check_is_fitted(self)
        table = self._network.stage.table.to_frame(self.table_parents_)
        return table.rename_axis(columns="state")

    # The hooks of BaseForecaster

    @property
    def _uses_factors(self) -> bool:  # type: ignore[override]
        return bool(self.size and self.scale)

    def _fit(self, rows: Rows) -> None:
        settings = NetworkSettings.from_estimator(self)
        fit = fit_network(rows, self.exog_names_, self.size_names_, settings)
        self._network = fit.network
        self.aic_ = fit.first_stage_aic
        self.n_error_states_ = fit.n_error_states
        self._set_parent_attributes(settings)
        self._set_table_attributes()
        self._set_volatility_attributes()
        self._check_window_length(settings)

    def _point(self, lags: Floats, exog: Floats) -> Floats:
        return self._network.predict(self._network.nodes(lags, exog))

    def _predictive(self, lags: Floats, exog: Floats) -> Predictive:
        return self._network.predictive(self._network.nodes(lags, exog))

    def _simulate(self, start: SimulationStart) -> Iterator[tuple[float, Floats]]:
        return simulate(self._network, start)

    def _forecast_attrs(self, lags: Floats, exog: Floats) -> dict[str, Any]:
        shares = self._network.volatility_shares(lags, exog)
        return {"shares": {name: float(share[0]) for name, share in shares.items()}}

    # The steps that end a fit

    def _set_parent_attributes(self, settings: NetworkSettings) -> None:
        """Set the public attributes that describe the parents and the linear edges."""
        stage = self._network.stage
        if settings.parents.pinned is not None:
            self.parents_ = settings.parents.pinned
        else:
            chosen = stage.parents()
            self.parents_ = [name for name in settings.second_stage_nodes if name in chosen]
        self.table_parents_ = list(stage.parent_bins)
        self.slopes_ = stage.edges.slopes

        self.switch_: tuple[str, list[float]] | None = None
        switch_node = stage.edges.switch_node
        if switch_node is not None:
            # The edges hold the thresholds of the centred node. An error node has no centre.
            if switch_node in settings.lag_nodes:
                centre = self._network.volatility.centre
            else:
                centre = self._network.volatility.exog_centres.get(switch_node, 0.0)
            thresholds = [float(threshold + centre) for threshold in stage.edges.thresholds]
            self.switch_ = (switch_node, thresholds)

    def _set_table_attributes(self) -> None:
        """Set the public attributes that describe the states and their table."""
        stage = self._network.stage
        self.n_states_ = len(stage.states)
        self.bin_edges_ = stage.states.edges
        self.centroids_ = stage.states.centroids
        self.parent_edges_ = {name: bins.edges for name, bins in stage.parent_bins.items()}
        self.k2_score_ = log_k2(stage.table.counts)
        self.error_aic_: dict[int, float] = {}
        if self._network.error_model is not None:
            self.error_aic_ = stage.aic

    def _set_volatility_attributes(self) -> None:
        """Set the public attributes that describe the conditional volatility and its factors."""
        self.scale_weights_ = self._network.volatility.weights_by_name()
        self.size_parents_: dict[str, float] = {}
        self.size_evidence_: dict[str, float] = {}
        factors = self._network.factors
        if factors is not None:
            self.size_parents_ = dict(zip(factors.names, factors.weights.tolist(), strict=True))
            self.size_evidence_ = dict(zip(factors.names, factors.evidence.tolist(), strict=True))

    def _check_window_length(self, settings: NetworkSettings) -> None:
        """Warn if the error nodes or the volatility would use returns from before the window."""
        error_parents = [name for name in self.parents_ if name in settings.error_nodes]
        n_lags = lags_needed(error_parents, self._network.error_model)
        if n_lags > self.window_:
            self._warn_short_window(f"its error nodes need {n_lags}")
        if self._network.volatility.share_beyond_window(self.window_) > _MAX_SHARE_BEYOND_WINDOW:
            self._warn_short_window("its conditional volatility would draw on older errors")


def _row_labels(X: Any) -> pd.Index:
    """Return the labels of some rows, or their numbers if they have none."""
    rows = to_pandas(X)
    if has_labels(X):
        return rows.index
    return pd.RangeIndex(np.shape(rows)[0])
