"""The estimator: it validates its input, calls the parts of the model, and keeps the results."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skforecast_bn._utils import (
    Floats,
    check_flag,
    check_int,
    check_levels,
    check_real,
    choices,
    declare,
    run_jobs,
    unfitted_on_failure,
    warn,
)
from skforecast_bn.base import Training
from skforecast_bn.data import Clock, check_currency, listings_of
from skforecast_bn.portfolio import _checks
from skforecast_bn.portfolio._correlations import Settings
from skforecast_bn.portfolio._fitted import FittedPortfolio, mean_returns, validate_returns
from skforecast_bn.portfolio._forecast import forecast_quantiles
from skforecast_bn.portfolio._marginals import (
    FEWEST_RETURNS,
    Marginal,
    fit_marginal,
    lend_to_short_histories,
)
from skforecast_bn.portfolio._model import fit_asset_model
from skforecast_bn.portfolio._numeric import WORST_ASSET_RETURN, to_log_return, to_simple_return
from skforecast_bn.portfolio._panel import Panel
from skforecast_bn.portfolio._risk import Risk, measure_risk, weighted_quantiles
from skforecast_bn.portfolio._spans import realised_spans
from skforecast_bn.portfolio._student_t import t_log_density
from skforecast_bn.portfolio._timeline import Timeline
from skforecast_bn.portfolio._world import describe_leads, describe_sessions, fit_world

# The limits of the arguments and the parameters.
_MOST_STEPS = 1000
_LOWEST_ALPHA = 1e-4
_HIGHEST_ALPHA = 0.5
_MOST_PARENTS = 100
_HIGHEST_RECENT_WEIGHT = 0.99
_LOWEST_GRAPH_WEIGHT = 1e-3

# A refit is due after so many new rows, which is half a year of days.
_MOST_NEW_ROWS = 125
# It is due sooner if the new rows exceed this share of the training rows.
_MOST_NEW_SHARE = 0.25
# It is due once an asset that borrows its parameters has so many returns.
_RETURNS_TO_STOP_BORROWING = 2 * FEWEST_RETURNS
# Is added to each variance in ``score``, as a share of it, so that copies have a finite density.
_SCORE_RIDGE = 1e-6


class PortfolioNetwork(BaseEstimator):
    r"""Forecast the joint distribution of many assets' next returns, and the risk of a book.

    Each asset has a conditional volatility of its own. The standardised residuals form a sparse
    Gaussian network, whose slopes follow recent correlations. A book is one more node, whose
    volatility lies between what its assets imply and what its own past returns show. The Notes give
    the equations.

    Parameters
    ----------
    max_parents : int, default=6
        The most parents that an asset may have in the graph, and the most sessions that may lead
        it. From 0 to 100.
    parent_penalty : float, default=2.0
        How much a parent must raise the log likelihood, beyond BIC's cost.
    recent : float or "auto", default="auto"
        The weight :math:`w` of recent correlations against the training period's, from 0 to 0.99.
        "auto" is 0.7, or 0 if correlations did not move in training.
    decay : float, default=0.99
        The weight :math:`\delta` that the recent correlations keep from one step to the next.
    graph_weight : float, default=0.5
        The weight :math:`g` of the graph's correlations against the dense ones, from 0.001 to 1.
    n_jobs : int, optional
        The number of assets to fit at once.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then fit the assets.
    assets : DataFrame or dict, optional
        By asset, any of ``currency``, ``exchange`` (a code of exchange_calendars), ``timezone`` and
        ``close`` (a local time such as "15:00"). Stated hours win over the exchange's. Other
        columns are ignored.
    currency : str, optional
        The book's, in which positions, weights and losses are counted. An exchange rate is a column
        of the returns that is named by its pair: ``USDJPY`` is yen per dollar.

    Attributes
    ----------
    assets_ : list
        The columns' names, or their numbers.
    parents_ : dict
        Each asset's parents in the graph, in the order in which they were chosen.
    location_ : ndarray of shape (n_assets,)
        Each asset's expected log return in one trading step, in percent. It is :math:`\mu_i` of
        the Notes: the mean per trading step, shrunk toward zero.
    covariance_ : ndarray of shape (n_assets, n_assets)
        :math:`\Sigma_t` for the trading step after the training data, in percent squared.
    degrees_of_freedom_ : float
        Of Student's t for the standardised residuals. ``score`` uses it, and it is the prior of a
        book's shocks.
    recent_ : float
        The weight :math:`w` that is in use.
    currency_ : str or None
        The code of the book's currency.
    sessions_ : DataFrame
        The closing times in their order, if there are several. ``utc_hour`` is the hour of the
        close on the last training day, and ``assets`` lists those that close then.
    leads_ : dict
        For each asset, and each session that leads it, its percent return for one percent of that
        session's news.
    training_ : Training
        The step, the unit and the end of the training rows, which later input is checked against.
    n_features_in_ : int
        The number of assets.
    feature_names_in_ : ndarray of shape (n_assets,)
        Their names, if these are all strings.

    See Also
    --------
    BookAnalysis : Where a book's risk sits, why it moved, and what a trade would do.

    Notes
    -----
    **Each asset.** The percent log return of asset :math:`i` on row :math:`t` is

    .. math::

        r_{it} = p_{it} + \sqrt{k_{it}} \, (m_i + \sigma_{it} z_{it})

    where :math:`\sigma_{it}` is the conditional volatility of one trading step, :math:`m_i` the
    sample mean of :math:`(r_{it} - p_{it}) / \sqrt{k_{it}}`, and :math:`z_{it}` the standardised
    residual. The volatility model is that of :class:`BayesianNetworkForecaster`, on the asset's own
    returns. The pending move :math:`p_{it}` is 0 unless closing times differ. The span
    :math:`k_{it}` of a return that missed :math:`d` trading steps, and crossed :math:`c` nights or
    days of a weekend, is

    .. math::

        k_{it} = 1 + a_i \min(d, 5) + \max(d - 5, 0) + b_i c

    with weights :math:`a_i` and :math:`b_i` that are estimated for each asset. The mean that is
    forecast for one trading step, from :math:`N` returns whose mean has the t statistic :math:`t_i`
    and whose :math:`\sqrt{k_{it}}` have the mean :math:`q_i`, is

    .. math::

        \mu_i = \frac{m_i}{q_i} \max \left( \frac{N}{N + 1000}, 1 - \frac{9}{t_i^2} \right)

    **Correlations.** Let :math:`T` be the training correlations of :math:`z`. Their recent average
    starts at :math:`T`, and takes each :math:`z_t` clipped at 3:

    .. math::

        A_{t+1} = \delta A_t + (1 - \delta) z_t z_t^\top

    The dense correlation matrix :math:`D_t` is :math:`(1 - w) T + w A_t`, scaled to a unit
    diagonal. The graph is chosen once, from :math:`T`, by a greedy search under BIC. Each asset's
    regression on its parents under :math:`D_t` gives the matrix of slopes :math:`B_t` and the
    diagonal matrix of error variances :math:`\Omega_t`, and so the graph's covariance

    .. math::

        G_t = (I - B_t)^{-1} \Omega_t (I - B_t)^{-\top}

    A few parents cannot carry all that many assets share. So with :math:`v` the first principal
    component of :math:`T`, the loadings on it come from :math:`D_t` alone:

    .. math::

        \ell_t = \frac{D_t v}{\sqrt{v^\top D_t v}}

    The graph counts only in the specific covariance that these leave, where
    :math:`M_t = I - D_t v v^\top / (v^\top D_t v)`:

    .. math::

        R_t = (1 - g) (D_t - \ell_t \ell_t^\top) + g M_t G_t M_t^\top

    With :math:`S_t` the diagonal matrix of the :math:`\sigma_{it}`, a trading step's covariance is

    .. math::

        \Sigma_t = S_t (\ell_t \ell_t^\top + f_t^2 R_t) S_t

    The factor :math:`f_t = \max(1 + \gamma e_t, 0.5)` carries cross-sectional dispersion over.
    Here :math:`e_t` is an exponential average, with a decay of 0.8, of how far the mean absolute
    specific residual of earlier rows exceeded its training mean, as a share of that mean. Each
    such residual is standardised, and clipped at 3. The slope :math:`\gamma` is by least squares.
    It is at most 1, and is 0 below two standard errors.

    **A book.** All of the above is fitted to the held assets alone, so no other column sways a
    book's risk, except through :math:`p_{it}`. With weights :math:`x`, the assets imply the
    volatility :math:`n_t = \sqrt{x^\top \Sigma_t x}`. The book's own past returns show

    .. math::

        s_t = \sigma_{xt} \exp(\theta \tau_t)

    where :math:`\sigma_{xt}` is the same volatility model on those returns, and the trend
    :math:`\tau_t` is an exponential average, with a decay of 0.9, of its earlier standardised
    residuals, clipped at 4. The slope :math:`\theta` is a posterior mean. Over one trading step,
    the book's return is

    .. math::

        r_{xt} = p_{xt} + \mu_x + n_t^{1 - \lambda_t} s_t^{\lambda_t} \varepsilon_t

    with :math:`p_{xt}` its return from the pending moves. Its mean :math:`\mu_x` comes from its
    own returns as :math:`\mu_i` does from an asset's. The weight :math:`\lambda_t` is a posterior
    mean on the grid 0, 0.1, ..., 1. Its prior is a normal curve with a standard deviation of 0.15
    about :math:`0.25 + 0.75 c_t`, where :math:`c_t` is the share of :math:`n_t^2` that comes from
    :math:`\ell_t`, and a further 3% is put at 1. Its likelihood is Laplace's, over the last 250
    rows, and is damped beyond 8 standard deviations.

    The long-run quantiles of the shock :math:`\varepsilon_t` are those of the book's :math:`N`
    training residuals in units of :math:`s_t`, :math:`Q_N`, shrunk toward those of Student's t,
    :math:`Q_\nu`:

    .. math::

        \bar{Q}(u) = \frac{N Q_N(u) + 250 Q_\nu(u)}{N + 250}

    After :math:`J` residuals, of which the last 1,000, clipped at 8 and demeaned, have the
    quantiles :math:`Q_J`, the shock's quantile at the level :math:`u` is

    .. math::

        Q(u) = \bar{Q}(u) + \frac{\min(J, 1000)}{2000} \left( Q_J(u^*) - \bar{Q}(u^*) \right)

    where :math:`u^*` is :math:`u` kept between 0.005 and 0.995. A book with fewer than 30 returns
    of its own has :math:`\lambda_t = 0`, the weighted mean of its assets, and Student's t. Several
    steps are simulated: the book's volatility moves along each path, the correlations stay as they
    are, and the total's variance allows for the autocorrelation of the book's residuals.

    **The mean over a span.** A return over :math:`k` steps has :math:`k` times a step's mean, but
    the model does not hold to that. The residuals take off :math:`\sqrt{k} \, m_i`, while ``score``
    and every forecast count one step's mean once, whatever the span. That hardly matters for daily
    prices.

    **Closing times.** A session is the assets that close at one time, and its news is their common
    move, less what earlier closes predicted. Let :math:`U_{ijt}` be the sum of session :math:`j`'s
    news on earlier rows since asset :math:`i` last closed. Then

    .. math::

        p_{it} = \sqrt{h_{it} \bar{h}_i} \sum_j (\beta_{ij} U_{ijt} + \kappa_i \Delta_{jt} V_{jt})

    where :math:`h_{it}` and :math:`\bar{h}_i` are the asset's recent and usual mean absolute
    return, and the slopes :math:`\beta_{ij}` are by weighted least squares. The second term lets
    them drift: :math:`\kappa_i` is the asset's loading on its own session's news, :math:`V_{jt}`
    is that session's :math:`U`, and :math:`\Delta_{jt}` is a shrunk regression of its recent news
    on :math:`V`. The pending move forecasts stale marks, and cannot be traded.

    **Gaps.** NaN marks a row without a price. The asset's volatility then stays as it is, and its
    next return has a longer span. In :math:`A_t`, a missing residual and the one after it enter by
    their distribution given the others. An asset with fewer than 30 training returns borrows the
    parameters of a riskier one, with a warning.

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> closes = bn.read_panel({"sp500": bn.load_sp500(), "nasdaq": bn.load_nasdaq()})
    >>> returns = bn.log_returns(closes)
    >>> model = bn.PortfolioNetwork().fit(returns)
    >>> alone = model.risk(returns, {"nasdaq": 1e6})
    >>> round(alone.value_at_risk, -3)
    56000.0
    >>> hedged = model.risk(returns, {"nasdaq": 1e6, "sp500": -1e6})
    >>> round(hedged.value_at_risk, -3)
    15000.0

    A scenario fixes the next return of some assets, and the others follow.

    >>> crash = model.risk(returns, {"nasdaq": 1e6}, given={"sp500": -5.0})
    >>> print(round(crash.expected_returns["nasdaq"], 1))
    -6.3
    """

    _saved = declare(model="_model", world="_world")

    def __init__(
        self,
        max_parents: int = 6,
        *,
        parent_penalty: float = 2.0,
        recent: float | str = "auto",
        decay: float = 0.99,
        graph_weight: float = 0.5,
        n_jobs: int | None = None,
        scheduler: str | None = None,
        assets: Any = None,
        currency: str | None = None,
    ) -> None:
        self.max_parents = max_parents
        self.parent_penalty = parent_penalty
        self.recent = recent
        self.decay = decay
        self.graph_weight = graph_weight
        self.n_jobs = n_jobs
        self.scheduler = scheduler
        self.assets = assets
        self.currency = currency

    @unfitted_on_failure
    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit the network.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_assets)
            Percent log returns, oldest first. NaN marks a step on which an asset has no price,
            and its next return then reaches across the gap. At most 2,000 assets.
        y : None
            Ignored.

        Returns
        -------
        self
            The fitted estimator.
        """
        settings = self._validate_settings()
        returns = validate_returns(self, X, reset=True)
        _checks.check_asset_count(returns.shape[1])
        self.assets_ = returns.columns.tolist()
        clock = Clock(returns.index)
        panel = Panel(returns.to_numpy(), Timeline.from_clock(clock, clock.step))
        _checks.check_overlap(panel.priced, returns.columns, all_linked=False)
        currency = None
        if self.currency is not None:
            currency = check_currency("currency", self.currency)[0]

        # The edges between closing times come first, and all else is fitted to what they leave.
        listings = listings_of(self.assets, self.assets_)
        world = fit_world(self.assets_, listings, currency, panel, settings)
        innovations = world.leads.decompose(world.history or panel).innovations

        marginals = self._fit_marginals(innovations, world.closing_ranks(panel.timeline))
        _checks.warn_of_bad_prices(returns)
        _checks.warn_of_inverted_rates(returns)

        history = innovations.without_stale_prices([marginal.schedule for marginal in marginals])
        model, residuals = fit_asset_model(marginals, history, settings)
        _checks.warn_of_lagged_assets(residuals, returns.columns)

        self._model = model
        self._world = world
        self.currency_ = currency
        self.sessions_ = describe_sessions(world.leads.sessions, self.assets_, panel.timeline)
        self.leads_ = describe_leads(world.leads, self.assets_)
        self.parents_ = {}
        for asset, name in enumerate(self.assets_):
            parents = model.correlations.graph.parents_of(asset)
            self.parents_[name] = [self.assets_[parent] for parent in parents]
        self.location_ = model.means
        self.covariance_ = model.filter(history.without_empty_rows(), n_rows=0).next_covariance()
        self.degrees_of_freedom_ = model.degrees_of_freedom
        self.recent_ = model.correlations.recent
        self.training_: Training = Training.of(clock, mean_returns(panel.returns))
        return self

    def predict_quantiles(
        self, returns: Any, weights: Any, quantiles: Any, *, simple: bool = False
    ) -> Floats:
        """Forecast quantiles of the weighted log return on each row, from the rows before it.

        Parameters
        ----------
        returns : DataFrame or array-like of shape (n_rows, n_assets)
            Percent log returns. Rows that follow the training data go on from its end.
        weights : dict, Series or array-like of shape (n_assets,)
            The weight of each asset. A list follows the columns of ``returns``.
        quantiles : array-like of shape (n_quantiles,)
            The levels, between 0 and 1.
        simple : bool, default=False
            Weigh the percent simple returns in place of the log returns, as ``risk`` does. The
            two differ little, except for inverse and leveraged funds.

        Returns
        -------
        ndarray of shape (n_rows, n_quantiles)
            In percent times the weights. NaN until each held asset has had 30 returns. An asset
            does not move on a day of the week on which it never trades, and catches up after a
            holiday.
        """
        levels = check_levels("quantiles", quantiles)
        fitted = fitted_state(self)
        frame = validate_returns(self, returns, reset=False)
        past = fitted.decompose(frame)
        book = fitted.validate_book(weights, "weights", returns, check_flag("simple", simple))
        rows = past.innovations.timeline[-len(frame) :]
        model = self._world.with_holidays(self._model, rows, steps=0)
        return forecast_quantiles(model, past, len(frame), book, levels)

    def book_returns(self, returns: Any, weights: Any, *, simple: bool = False) -> pd.Series:
        """Give the returns that ``predict_quantiles`` forecasts, in the book's currency.

        Parameters
        ----------
        returns : DataFrame or array-like of shape (n_rows, n_assets)
            Percent log returns.
        weights : dict, Series or array-like of shape (n_assets,)
            The weight of each asset. A list follows the columns of ``returns``.
        simple : bool, default=False
            Weigh the percent simple returns in place of the log returns.

        Returns
        -------
        Series of shape (n_rows,)
            In percent times the weights. Each asset is marked at its last close and the last rate.
        """
        fitted = fitted_state(self)
        frame = validate_returns(self, returns, reset=False)
        book = fitted.validate_book(weights, "weights", returns, check_flag("simple", simple))
        column_returns = np.nan_to_num(frame.to_numpy()[:, book.columns])
        if simple:
            percent_returns = 100 * book.simple_return(to_simple_return(column_returns.T))
        else:
            percent_returns = book.log_returns(column_returns)
        return pd.Series(book.signed_gross * percent_returns, frame.index, name="return")

    def predict_total(
        self, returns: Any, weights: Any, quantiles: Any, steps: int = 1, *, random_state: Any = 0
    ) -> Floats:
        """Forecast quantiles of the weighted log return, summed over the steps after the last row.

        Parameters
        ----------
        returns : DataFrame or array-like of shape (n_rows, n_assets)
            Percent log returns up to now. Those since the training data are enough.
        weights : dict, Series or array-like of shape (n_assets,)
            The weight of each asset. A list follows the columns of ``returns``.
        quantiles : array-like of shape (n_quantiles,)
            The levels, between 0 and 1.
        steps : int, default=1
            The number of steps in which any held asset trades, up to 1,000.
        random_state : int, Generator or None, default=0
            The seed of the paths. A single step draws no random numbers.

        Returns
        -------
        ndarray of shape (n_quantiles,)
            In percent times the weights.
        """
        levels = check_levels("quantiles", quantiles)
        steps = check_int("steps", steps, high=_MOST_STEPS)
        fitted = fitted_state(self)
        frame = validate_returns(self, returns, reset=False)
        past = fitted.decompose(frame)
        book = fitted.validate_book(weights, "weights", returns)

        checked = fitted.forecast(frame, past, book, steps, given=None, random_state=random_state)
        draws = checked.forecast.draws
        log_returns = to_log_return(draws.returns, WORST_ASSET_RETURN)
        totals = book.signed_gross * book.weights @ log_returns
        return weighted_quantiles(totals, draws.weights, levels)

    def predict_covariances(self, returns: Any) -> Floats:
        """Forecast the covariance of one trading step's returns for each row, from earlier rows.

        Parameters
        ----------
        returns : DataFrame or array-like of shape (n_rows, n_assets)
            Percent log returns. Rows that follow the training data go on from its end.

        Returns
        -------
        ndarray of shape (n_rows, n_assets, n_assets)
            In percent squared, with each asset in its own currency.
        """
        fitted = fitted_state(self)
        frame = validate_returns(self, returns, reset=False)
        past = fitted.decompose(frame)
        fitted.warn_of_cold_start(frame, past)

        n_traded_to_end = past.innovations.count_traded_rows_to_end(len(frame))
        state = self._model.filter(past.innovations.without_empty_rows(), n_traded_to_end[0])
        covariances = np.array(list(state.covariances()))
        # A row without any price has the forecast of the next row.
        return covariances[-1 - n_traded_to_end]

    def risk(
        self,
        returns: Any,
        positions: Any,
        alpha: float = 0.01,
        steps: int = 1,
        given: Any = None,
        *,
        random_state: Any = 0,
    ) -> Risk:
        """Forecast what positions may lose in the steps after the last row, if they are kept.

        Parameters
        ----------
        returns : DataFrame or array-like of shape (n_rows, n_assets)
            Percent log returns up to now. Those since the training data are enough.
        positions : dict, Series or array-like of shape (n_assets,)
            Money in each asset. A short position is negative. A list follows the columns of
            ``returns``. With a ``currency``, a currency's code stands for cash in it.
        alpha : float, default=0.01
            Tail probability, from 0.0001 to 0.5.
        steps : int, default=1
            Steps in which any held asset trades: days of the week, once a coin is held.
        given : dict, optional
            A scenario: the next step's percent log return of some assets or rates, held or not.
        random_state : int, Generator or None, default=0
            The seed of the paths. A single step draws no random numbers.

        Returns
        -------
        Risk
            The value at risk, the expected shortfall and its parts, in the positions' money.
        """
        alpha = check_real("alpha", alpha, _LOWEST_ALPHA, _HIGHEST_ALPHA, closed=True)
        steps = check_int("steps", steps, high=_MOST_STEPS)
        fitted = fitted_state(self)
        frame = validate_returns(self, returns, reset=False)
        past = fitted.decompose(frame)
        book = fitted.validate_book(positions, "positions", returns)

        checked = fitted.forecast(frame, past, book, steps, given, random_state)
        risk = measure_risk(checked.forecast, book, pd.Index(self.assets_), alpha)
        causes = None
        if checked.given_labels:
            market = pd.Series(checked.forecast.market_probabilities, checked.given_labels)
            causes = pd.DataFrame({"market": market, "own_news": 1 - market})
        return replace(risk, causes=causes, last_prices=checked.last_prices)

    def score(self, X: Any, y: Any = None) -> float:
        """Give the mean log density of each row's returns, forecast from the rows before it.

        The density is Student's t with the forecast covariance, over the assets that have a price.
        The covariance grows with a return's span, and the mean is ``location_`` for any span. A
        row without any price counts as 0.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_assets)
            Percent log returns. Rows that follow the training data go on from its end.
        y : None
            Ignored.

        Returns
        -------
        float
            Higher is better.
        """
        fitted = fitted_state(self)
        frame = validate_returns(self, X, reset=False)
        past = fitted.decompose(frame)
        fitted.warn_of_cold_start(frame, past)

        n_scored = past.innovations.count_traded_rows_to_end(len(frame))[0]
        panel = past.innovations.without_empty_rows()
        scored_rows = slice(len(panel) - n_scored, None)
        root_spans = np.sqrt(realised_spans(panel, self._model.schedules)[scored_rows].total)
        errors_per_step = (panel.returns[scored_rows] - self.location_) / root_spans

        # The sum starts from the Jacobian of that division.
        log_density = -np.log(root_spans[~np.isnan(errors_per_step)]).sum()
        covariances = self._model.filter(panel, n_scored).covariances()
        for errors in errors_per_step:
            log_density += _row_log_density(errors, next(covariances), self.degrees_of_freedom_)
        return float(log_density / len(frame))

    def refit_due(self, returns: Any) -> str | None:
        """Say whether the model should be fitted again, now that it has these rows.

        Volatilities and correlations follow new rows without a refit. Their weights and long-run
        levels, the graph and the trading schedules do not.

        Parameters
        ----------
        returns : DataFrame or array-like of shape (n_rows, n_assets)
            Percent log returns up to now.

        Returns
        -------
        str or None
            The reason, or None if no refit is due.
        """
        fitted = fitted_state(self)
        frame = validate_returns(self, returns, reset=False)
        panel = fitted.decompose(frame).innovations
        history = self._model.history
        if not len(history):
            return "it was saved without its training rows and its assets' trading days"

        n_returns = panel.priced.sum(axis=0)
        ready = []
        for asset, marginal in enumerate(self._model.marginals):
            if marginal.borrowed and n_returns[asset] >= _RETURNS_TO_STOP_BORROWING:
                ready.append(self.assets_[asset])
        if ready:
            return f"there are now enough returns to fit {choices(ready, quoted=False, most=3)}"

        if panel.timeline.dated:
            n_new_rows = int(np.sum(panel.timeline.times > history.timeline.times[-1]))
        else:
            n_new_rows = len(panel) - len(history)
        if n_new_rows > min(_MOST_NEW_ROWS, _MOST_NEW_SHARE * len(history)):
            return f"{self.training_.step.counted(n_new_rows)} have passed since its fit"
        return None

    def _validate_settings(self) -> Settings:
        """Check the parameters of the model."""
        recent = None
        if self.recent != "auto":
            recent = check_real("recent", self.recent, 0, _HIGHEST_RECENT_WEIGHT, closed=True)
        return Settings(
            max_parents=check_int("max_parents", self.max_parents, low=0, high=_MOST_PARENTS),
            parent_penalty=check_real("parent_penalty", self.parent_penalty, 0, closed=True),
            recent=recent,
            decay=check_real("decay", self.decay, 0, 1),
            graph_weight=check_real(
                "graph_weight", self.graph_weight, _LOWEST_GRAPH_WEIGHT, 1, closed=True
            ),
        )

    def _fit_marginals(self, panel: Panel, closing_ranks: list[int]) -> list[Marginal]:
        """Fit each asset's marginal model as a job of its own, and lend to those that need it."""
        columns = np.ascontiguousarray(panel.returns.T)
        tasks = {asset: (column, panel.timeline) for asset, column in enumerate(columns)}
        outcomes = dict(run_jobs(fit_marginal, tasks, self.n_jobs, self.scheduler))

        marginals = []
        borrowers = []
        for asset, name in enumerate(self.assets_):
            outcome = outcomes[asset]
            if outcome.error:
                raise ValueError(f"Cannot fit {name!r}: {outcome.error}. Drop that asset.")
            marginals.append(replace(outcome.value, closing_rank=closing_ranks[asset]))
            if outcome.value.borrowed:
                borrowers.append(name)

        if len(borrowers) == len(marginals):
            raise ValueError(
                f"Too few rows: no asset has {FEWEST_RETURNS} returns, or one on half of the rows."
            )
        if borrowers:
            warn(
                f"Too few returns to fit: {choices(borrowers)}. Each gets the volatility of the "
                "riskier assets and the usual correlation, until it has a history of its own."
            )
        return lend_to_short_histories(marginals)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def fitted_state(network: PortfolioNetwork) -> FittedPortfolio:
    """Return a network's fitted state, or raise ``NotFittedError``."""
    check_is_fitted(network)
    return FittedPortfolio(network.assets_, network.training_, network._model, network._world)


def _row_log_density(errors: Floats, covariance: Floats, degrees_of_freedom: float) -> Floats:
    """Return the log density of the errors that are not NaN, under t with this covariance."""
    priced = np.flatnonzero(~np.isnan(errors))
    covariance = covariance[np.ix_(priced, priced)]
    cholesky = np.linalg.cholesky(covariance + _SCORE_RIDGE * np.diag(np.diag(covariance)))
    whitened = solve_triangular(cholesky, errors[priced], lower=True)
    half_log_determinant = np.log(np.diag(cholesky)).sum()
    return (
        t_log_density(np.sum(whitened**2), len(priced), degrees_of_freedom) - half_log_determinant
    )
