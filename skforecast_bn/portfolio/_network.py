"""The portfolio network."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from skforecast_bn._utils import (
    Floats,
    Ints,
    check_flag,
    check_int,
    check_levels,
    check_real,
    choices,
    declare,
    label_text,
    make_rng,
    run_jobs,
    warn,
)
from skforecast_bn.base import Training
from skforecast_bn.data import Clock, check_currency, check_order, listings_of, to_pandas
from skforecast_bn.portfolio import _input
from skforecast_bn.portfolio._correlations import Settings
from skforecast_bn.portfolio._forecast import Prospect, book_quantiles, look_ahead
from skforecast_bn.portfolio._leads import Flow, Leads
from skforecast_bn.portfolio._marginals import (
    FEWEST_RETURNS,
    Marginal,
    fit_marginal,
    with_stand_ins,
    without_ticks,
)
from skforecast_bn.portfolio._model import Model, fit_model
from skforecast_bn.portfolio._panel import Panel, spans_of
from skforecast_bn.portfolio._risk import Risk, measure_risk, weighted_quantiles
from skforecast_bn.portfolio._schedule import Timeline
from skforecast_bn.portfolio._tails import log_density
from skforecast_bn.portfolio._valuation import Book, make_book
from skforecast_bn.portfolio._world import describe_leads, describe_sessions, fit_world

_FEWEST_ROWS = 10
_MOST_STEPS = 1000
_MOST_NEW_ROWS = 125  # Half a year of days, or a quarter of the training rows if that is less.
_MOST_NEW_SHARE = 0.25
_SCORE_RIDGE = 1e-6
_UNIT_ROWS = 500  # Enough to show the unit of the returns.


class PortfolioNetwork(BaseEstimator):
    """Forecast the joint distribution of many assets' next returns with a same-day network.

    An asset's return over a span of k sessions is ``r = mean + volatility × √k × z``. The
    volatility is the forecaster's, on the asset's own trading days. Each z takes a few other
    assets' as linear parents, with slopes that follow recent correlations.

    A book is one more node, in the network over the assets that it holds, so no other column sways
    its risk. With n the volatility that those assets imply and s the one that its own past returns
    show, its return is ``mean + n^(1 - λ) × s^λ × shock``. The evidence of the last year sets λ,
    and the shock has the distribution of the book's own standardised residuals.

    Where daily closes lie hours apart, ``r`` also has a pending part: the sum over the sessions of
    ``slope × news since the asset's last close``. Then unheld assets that close later do count.

    Parameters
    ----------
    max_parents : int, default=6
    parent_penalty : float, default=2.0
        How much a parent must raise the log likelihood, beyond BIC's cost.
    recent : float or "auto", default="auto"
        The weight of recent correlations against the training period's, from 0 to below 1. "auto"
        is 0.7, or 0 if correlations did not move in training.
    decay : float, default=0.99
        The weight that the recent correlations keep from one step to the next.
    graph_weight : float, default=0.5
        The weight of the graph's correlations against the dense ones, above 0 and at most 1.
    n_jobs : int, optional
        Assets to fit at once.
    scheduler : str, optional
        Address of a Dask scheduler, whose workers then fit the assets.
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
        Each asset's parents.
    location_ : ndarray of shape (n_assets,)
    covariance_ : ndarray of shape (n_assets, n_assets)
        Of one session after the training data, in percent and percent squared.
    degrees_of_freedom_ : float
        Of Student's t, which ``score`` uses, and so does a book with little history.
    recent_ : float
    currency_ : str or None
    sessions_ : DataFrame
        The closing times in their order, if there are several: ``utc_hour`` and ``assets``.
    leads_ : dict
        For each asset, its slope on the news of each session that leads it.
    training_ : Training

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> closes = bn.read_panel({"sp500": bn.load_sp500(), "nasdaq": bn.load_nasdaq()})
    >>> returns = bn.log_returns(closes)
    >>> model = bn.PortfolioNetwork().fit(returns)
    >>> alone = model.risk(returns, {"nasdaq": 1e6})
    >>> hedged = model.risk(returns, {"nasdaq": 1e6, "sp500": -1e6})
    >>> hedged.value_at_risk < alone.value_at_risk / 2
    True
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
        """
        settings = self._settings()
        returns = self._frame(X, reset=True)
        _input.check_asset_count(returns.shape[1])
        self.assets_ = returns.columns.tolist()
        clock = Clock(returns.index)
        panel = Panel(returns.to_numpy(), Timeline.of(clock, clock.step))
        _input.check_overlap(panel.priced, returns.columns, all_linked=False)
        currency = None if self.currency is None else check_currency("currency", self.currency)[0]
        listings = listings_of(self.assets, self.assets_)
        world = fit_world(self.assets_, listings, currency, panel, settings)
        innovations = world.leads.flow(world.history or panel).innovations
        marginals = self._fit_marginals(innovations, world.turns(panel.timeline))
        _input.check_training(returns)
        _input.check_rates(returns)
        history = innovations.without_repeats([each.schedule for each in marginals])
        model, residuals = fit_model(marginals, history, settings)
        _input.check_closing_hours(residuals, returns)

        self._model = model
        self._world = world
        self.currency_ = currency
        self.sessions_ = describe_sessions(world.leads.sessions, self.assets_, panel.timeline)
        self.leads_ = describe_leads(world.leads, self.assets_)
        self.parents_ = {
            name: [self.assets_[k] for k in row if k >= 0]
            for name, row in zip(self.assets_, model.correlations.graph.parents, strict=True)
        }
        self.location_ = model.means
        self.covariance_ = model.state(history.traded(), 0).next_covariance()
        self.degrees_of_freedom_ = model.degrees
        self.recent_ = model.correlations.recent
        self.training_ = Training.of(clock, _row_means(panel.returns))
        return self

    def predict_quantiles(
        self, returns: Any, weights: Any, quantiles: Any, *, simple: bool = False
    ) -> Floats:
        """Forecast quantiles of the weighted log return on each row, from the rows before it.

        Parameters
        ----------
        returns : DataFrame or array-like of shape (n_rows, n_assets)
            Rows that follow the training data go on from its end.
        weights : dict, Series or array-like of shape (n_assets,)
            A list follows the columns of ``returns``.
        quantiles : array-like of shape (n_quantiles,)
        simple : bool, default=False
            Weigh the percent simple returns in place of the log returns, as ``risk`` does. The
            two differ little, except for inverse and leveraged funds.

        Returns
        -------
        ndarray of shape (n_rows, n_quantiles)
            NaN until each held asset has had 30 returns. An asset does not move on a day of the
            week on which it never trades, and catches up after a holiday.
        """
        levels = check_levels("quantiles", quantiles)
        frame, flow = self._read(returns)
        book = self._book(returns, weights, "weights", check_flag("simple", simple))
        model = self._world.with_holidays(self._model, flow.innovations.timeline[-len(frame) :], 0)
        return book_quantiles(model, flow, len(frame), book, levels)

    def book_returns(self, returns: Any, weights: Any, *, simple: bool = False) -> pd.Series:
        """Give the returns that ``predict_quantiles`` forecasts, in the book's currency.

        Parameters
        ----------
        returns : DataFrame or array-like of shape (n_rows, n_assets)
        weights : dict, Series or array-like of shape (n_assets,)
        simple : bool, default=False
            As in ``predict_quantiles``.

        Returns
        -------
        Series of shape (n_rows,)
            In percent times the weights. Each asset is marked at its last close and the last rate.
        """
        check_is_fitted(self)
        frame = self._frame(returns, reset=False)
        book = self._book(returns, weights, "weights", check_flag("simple", simple))
        moves = book.returns(frame.to_numpy()[:, book.nodes])
        if simple:
            moves = 100 * book.gain(np.expm1(frame.fillna(0).to_numpy()[:, book.nodes].T / 100))
        return pd.Series(book.scale * moves, frame.index, name="return")

    def predict_total(
        self, returns: Any, weights: Any, quantiles: Any, steps: int = 1, *, random_state: Any = 0
    ) -> Floats:
        """Forecast quantiles of the weighted log return, summed over the steps after the last row.

        Parameters
        ----------
        returns : DataFrame or array-like of shape (n_rows, n_assets)
        weights : dict, Series or array-like of shape (n_assets,)
        quantiles : array-like of shape (n_quantiles,)
        steps : int, default=1
        random_state : int, Generator or None, default=0

        Returns
        -------
        ndarray of shape (n_quantiles,)
        """
        levels = check_levels("quantiles", quantiles)
        book, prospect, _ = self._look_ahead(returns, weights, "weights", steps, None, random_state)
        log_returns = 100 * np.log1p(np.maximum(prospect.draws.returns, -0.9999))
        totals = book.scale * book.weights @ log_returns
        return weighted_quantiles(totals, prospect.draws.weights, levels)

    def predict_covariances(self, returns: Any) -> Floats:
        """Forecast the covariance of one session's returns for each row, from earlier rows.

        Parameters
        ----------
        returns : DataFrame or array-like of shape (n_rows, n_assets)

        Returns
        -------
        ndarray of shape (n_rows, n_assets, n_assets)
        """
        frame, flow = self._read(returns)
        panel = flow.innovations
        self._check_continuous(frame, panel)
        traded_since = panel.traded_since(len(frame))
        state = self._model.state(panel.traded(), traded_since[0])
        return np.array(list(state.covariances()))[-1 - traded_since]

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

        Returns
        -------
        Risk
        """
        alpha = check_real("alpha", alpha, 1e-4, 0.5, closed=True)
        book, prospect, late = self._look_ahead(
            returns, positions, "positions", steps, given, random_state
        )
        names = pd.Index(self.assets_)
        risk = replace(measure_risk(prospect, book, names, alpha), last_prices=late)
        if not len(prospect.market_chances):
            return risk
        market = pd.Series(prospect.market_chances, list(_input.read_given(given, names)))
        return replace(risk, causes=pd.DataFrame({"market": market, "own_news": 1 - market}))

    def score(self, X: Any, y: Any = None) -> float:
        """Give the mean log density of each row's returns, forecast from the rows before it.

        The density is Student's t with the forecast covariance. Higher is better.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_rows, n_assets)
        y : None
            Ignored.

        Returns
        -------
        float
        """
        frame, flow = self._read(X)
        panel = flow.innovations
        self._check_continuous(frame, panel)
        n_traded = panel.traded_since(len(frame))[0]
        traded = panel.traded()
        scored = slice(len(traded) - n_traded, None)
        spans = spans_of(traded, self._model.schedules)[scored]
        stretch = np.sqrt(spans.shared + spans.backlog)
        errors = (traded.returns[scored] - self.location_) / stretch
        covariances = self._model.state(traded, n_traded).covariances()
        total = -np.log(stretch[~np.isnan(errors)]).sum()
        for row, covariance in zip(errors, covariances, strict=False):
            priced = np.flatnonzero(~np.isnan(row))
            among = covariance[np.ix_(priced, priced)]
            root = np.linalg.cholesky(among + _SCORE_RIDGE * np.diag(np.diag(among)))
            squares = np.sum(solve_triangular(root, row[priced], lower=True) ** 2)
            total += log_density(squares, len(priced), self.degrees_of_freedom_)
            total -= np.log(np.diag(root)).sum()
        return float(total / len(frame))

    def _book(self, returns: Any, amounts: Any, what: str, revalued: bool) -> Book:
        names = pd.Index(self.assets_)
        base = self._world.currency
        columns = self._columns(returns)
        vector, cash = _input.read_amounts(amounts, names, what, columns, base is not None)
        return make_book(vector, cash, names, self._world.currencies, base, revalued)

    def _look_ahead(
        self, returns: Any, amounts: Any, what: str, steps: Any, given: Any, random_state: Any
    ) -> tuple[Book, Prospect, dict[Any, Any]]:
        """Check the inputs, and return the book, its forecast and the dates of late prices."""
        steps = check_int("steps", steps, high=_MOST_STEPS)
        frame, flow = self._read(returns)
        names = frame.columns
        book = self._book(returns, amounts, what, revalued=True)
        moves = list(_input.read_given(given, names).values())
        used = np.union1d(book.nodes, [asset for each in moves for asset in each.legs]).astype(int)
        panel = flow.innovations
        model = self._world.with_holidays(self._model, panel.timeline[-1:], steps)
        _input.check_enough_returns(panel.columns(used), model.marginals_of(used), names[used])
        _input.check_overlap(panel.columns(used).priced, names[used], all_linked=True)
        _input.check_suspects(frame, names[used])
        _input.check_percent(frame)
        self.training_.check_origin(Clock(frame.index))

        sessions = (
            self._world.leads.sessions if flow.news.shape[1] else Leads.none(len(names)).sessions
        )
        prospect = look_ahead(model, sessions, flow, book, steps, moves, make_rng(random_state))
        late = self._late_prices(frame, panel, model, used[~prospect.still_open[used]])
        if late:
            warn(_input.describe_late(late, frame.index[-1]))
        return book, prospect, late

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
        panel = self._read(returns)[1].innovations
        history = self._model.history
        if not len(history):
            return "it was saved without its training rows and its assets' trading days"
        if panel.timeline.dated:
            n_new = int(np.sum(panel.timeline.ticks > history.timeline.ticks[-1]))
        else:
            n_new = len(panel) - len(history)
        counts = panel.priced.sum(axis=0)
        grown = [
            name
            for name, marginal, count in zip(
                self.assets_, self._model.marginals, counts, strict=True
            )
            if marginal.borrowed and count >= 2 * FEWEST_RETURNS
        ]
        if grown:
            return f"there are now enough returns to fit {choices(grown, quoted=False, most=3)}"
        if n_new > min(_MOST_NEW_ROWS, _MOST_NEW_SHARE * len(history)):
            return f"{self.training_.step.counted(n_new)} have passed since its fit"
        return None

    def _without_faults(self, returns: pd.DataFrame) -> pd.DataFrame:
        """Return validated rows without bad ticks, and with NaN for a price that is repeated."""
        panel = without_ticks(self._panel(returns), self._model.marginals)
        return pd.DataFrame(panel.returns, returns.index, returns.columns)

    def _settings(self) -> Settings:
        recent = None
        if self.recent != "auto":
            recent = check_real("recent", self.recent, 0, 0.99, closed=True)
        return Settings(
            max_parents=check_int("max_parents", self.max_parents, low=0, high=100),
            parent_penalty=check_real("parent_penalty", self.parent_penalty, 0, closed=True),
            recent=recent,
            decay=check_real("decay", self.decay, 0, 1),
            graph_weight=check_real("graph_weight", self.graph_weight, 1e-3, 1, closed=True),
        )

    def _fit_marginals(self, panel: Panel, turns: list[int]) -> list[Marginal]:
        columns = np.ascontiguousarray(panel.returns.T)
        tasks = {asset: (column, panel.timeline) for asset, column in enumerate(columns)}
        outcomes = dict(run_jobs(fit_marginal, tasks, self.n_jobs, self.scheduler))
        for asset, name in enumerate(self.assets_):
            if outcomes[asset].error:
                raise ValueError(f"Cannot fit {name!r}: {outcomes[asset].error}. Drop that asset.")
        fitted = [replace(outcomes[asset].value, turn=turns[asset]) for asset in tasks]
        young = [name for name, each in zip(self.assets_, fitted, strict=True) if each.borrowed]
        if len(young) == len(fitted):
            raise ValueError(
                f"Too few rows: no asset has {FEWEST_RETURNS} returns, or one on half of the rows."
            )
        if young:
            warn(
                f"Too few returns to fit: {choices(young)}. Each gets the volatility of the "
                "riskier assets and the usual correlation, until it has a history of its own."
            )
        return with_stand_ins(fitted)

    def _frame(self, X: Any, reset: bool) -> pd.DataFrame:
        """Validate returns, and put their columns in the order of the fit."""
        X = to_pandas(X)
        if isinstance(X, pd.Series):
            X = X.to_frame()
        index = None
        names = None if reset else self.assets_
        values = X
        if isinstance(X, pd.DataFrame):
            check_order(X.index, "returns")
            if X.columns.has_duplicates:
                twice = X.columns[X.columns.duplicated()][0]
                raise ValueError(f"Two assets are called {twice!r}. Give each a name of its own.")
            if reset:
                names = X.columns
            elif self._has_names() and X.columns.tolist() != self.assets_:
                lost = [name for name in self.assets_ if name not in X.columns]
                if lost:
                    raise ValueError(f"The returns lack {choices(lost)}, which the fit had.")
                X = X[self.assets_]
            index = X.index
            # scikit-learn would check the columns one by one.
            values = X.to_numpy() if (X.dtypes == np.float64).all() else X
        values = check_array(
            values,
            dtype=np.float64,
            ensure_all_finite="allow-nan",
            ensure_min_samples=_FEWEST_ROWS if reset else 1,
            estimator=self,
            input_name="returns",
        )
        validate_data(self, X, reset=reset, skip_check_array=True)
        return pd.DataFrame(values, index, names, copy=False)

    def _has_names(self) -> bool:
        return self.assets_ != list(range(len(self.assets_)))

    def _columns(self, X: Any) -> pd.Index:
        """Return the assets in the order in which they were passed."""
        X = to_pandas(X)
        if isinstance(X, pd.DataFrame) and self._has_names():
            return X.columns
        return pd.Index(self.assets_)

    def _read(self, X: Any) -> tuple[pd.DataFrame, Flow]:
        """Return the validated rows, and their flow from the training rows that lead up to them."""
        check_is_fitted(self)
        frame = self._frame(X, reset=False)
        clock = Clock(frame.index)
        self.training_.check_step(clock)
        self.training_.check_unit(_row_means(frame.to_numpy()[-_UNIT_ROWS:]))
        history = self._world.history or self._model.history
        return frame, self._world.leads.flow(self._panel(frame).after(history))

    def _panel(self, frame: pd.DataFrame) -> Panel:
        timeline = Timeline.of(Clock(frame.index), self.training_.step)
        history = self._model.history
        in_step = timeline.kind == history.timeline.kind and (np.diff(timeline.ticks) > 0).all()
        if not in_step:  # The schedules then say nothing, and each row counts as one step.
            timeline = Timeline.undated(len(frame))
        return Panel(frame.to_numpy(), timeline).without_repeats(self._model.schedules)

    def _check_continuous(self, frame: pd.DataFrame, panel: Panel) -> None:
        """Warn if rows start long after the training data, whose last state is then of no use."""
        end = self.training_.end
        clock = Clock(frame.index)
        if len(panel) == len(frame) and clock.dated and end is not None and clock.wall[0] > end:
            warn(
                f"These rows start on {label_text(clock.wall[0])}, and the model has none that "
                f"lead up to that day, so about the first {FEWEST_RETURNS} forecasts start from "
                "the usual volatility. Give the earlier rows too."
            )

    def _late_prices(
        self, frame: pd.DataFrame, panel: Panel, model: Model, assets: Ints
    ) -> dict[Any, Any]:
        """Return the date of the last new price of each of these assets whose prices stop early."""
        late = _input.late_prices(panel.columns(assets), model.marginals_of(assets))
        n_earlier = len(panel) - len(frame)
        return {
            self.assets_[assets[k]]: frame.index[row - n_earlier]
            if row >= n_earlier
            else panel.timeline.label(row, self.training_.step)
            for k, row in late.items()
        }

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _row_means(returns: Floats) -> Floats:
    """Return the mean of each row that has a return. Its size shows the unit."""
    counts = (~np.isnan(returns)).sum(axis=1)
    return np.nansum(returns, axis=1)[counts > 0] / counts[counts > 0]
