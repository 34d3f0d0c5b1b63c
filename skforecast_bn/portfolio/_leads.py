"""Edges from earlier closes to later ones, for markets that close at different hours.

A *session* is the assets that close at one time. Its *news* is the common move of their returns,
less all that earlier closes predicted. With h an asset's recent mean absolute return and h̄ its
usual one, let y = r / √(h h̄) be its scaled return. With U(i, k) the sum of session k's news since
asset i last closed,

    y(i) = Σ_k slope(i, k) × U(i, k) + loading(i) × news of its own session + own move

A market that is shut goes on gathering U, and catches up when it opens. The part of the sum that is
known when a row begins is the asset's *pending* move. The rest of its return is its *innovation*,
and the same-day network is fitted to the innovations.

The news is kept as running totals, of shape (n_rows + 1, n_sessions), whose row j is the sum over
each session's first j closes. Every U is then the difference of two totals.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats, Ints, declare, stored
from skforecast_bn.network import search_parents
from skforecast_bn.portfolio._graph import RegressionScore
from skforecast_bn.portfolio._numeric import RIDGE, past_average, to_correlation, with_positive_sum
from skforecast_bn.portfolio._panel import Panel
from skforecast_bn.portfolio._sessions import NO_SESSION, Sessions

# The weight that the recent mean absolute return keeps from one return to the next.
_VOLATILITY_DECAY = 0.9
# The share of h that is h̄, so that a calm stretch cannot take it to zero.
_USUAL_VOLATILITY_SHARE = 0.2
# In units of h, so that one wrong price is no news.
_LARGEST_RETURN = 5.0
# In units of h̄. It bounds what one return adds to h, or to h̄ itself.
_LARGEST_RETURN_IN_VOLATILITY = 3 * _LARGEST_RETURN
# In standard deviations. It bounds what one return adds to a session's principal component.
_LARGEST_RETURN_IN_COMPONENT = 3
# News depends on the news before it. Each pass reaches a day further back, and what lies further
# has all but died out.
_NEWS_PASSES = 4
# The slopes are fitted so many times, each on the news that the fit before gave.
_SLOPE_FITS = 3
# In rows. An asset that has had no price for longer is halted, and not just shut.
_LONGEST_CLOSURE = 10
# Of the weights of the rows that show how a session follows the others at present.
_DRIFT_DECAY = 0.998
# Large moves come together, which makes a row worth about half an independent one.
_ROW_WORTH = 0.5
# An asset with fewer returns has no slopes of its own, and follows as its session does.
_FEWEST_RETURNS_FOR_SLOPES = 100
# The bound on such an asset's loading, as a multiple of its session's slopes.
_LARGEST_YOUNG_LOADING = 2


@dataclass(frozen=True)
class Decomposition:
    """A panel's returns, split into pending moves and innovations.

    Where all assets close together, nothing is pending and the innovations are the returns.

    Attributes
    ----------
    innovations : Panel
        Each return less its pending move.
    pending : ndarray of shape (n_rows + 1, n_assets)
        Each asset's pending percent return before each row, and after the last.
    news : ndarray of shape (n_rows, n_sessions)
    next_slopes : ndarray of shape (n_assets, n_sessions)
        The percent return that a unit of further news will bring, after the last row.
    """

    innovations: Panel
    pending: Floats
    news: Floats
    next_slopes: Floats

    @property
    def n_sessions(self) -> int:
        """The number of sessions that have news, which may be 0."""
        return self.news.shape[1]


@stored("leads")
@dataclass(frozen=True)
class Leads:
    """The fitted parameters of the equation at the top of this module.

    Attributes
    ----------
    sessions : Sessions
    usual_volatility : ndarray of shape (n_assets,)
        h̄, the mean absolute percent return in training.
    news_weights : ndarray of shape (n_assets,)
        Each asset's weight in its session's news.
    slopes : ndarray of shape (n_assets, n_sessions)
        The slope on an asset's own session is its loading.
    training_moments : ndarray of shape (n_sessions, n_sessions, n_sessions)
        For each session, the second moments of its U in training.
    """

    sessions: Sessions
    usual_volatility: Floats
    news_weights: Floats
    slopes: Floats
    training_moments: Floats

    _saved = declare(
        usual="usual_volatility", weights="news_weights", usual_moments="training_moments"
    )

    @classmethod
    def none(cls, n_assets: int) -> Self:
        """Describe assets that all close together."""
        zeros = np.zeros(n_assets)
        no_slopes = np.empty((n_assets, 0))
        return cls(Sessions.none(n_assets), zeros, zeros, no_slopes, np.empty((0, 0, 0)))

    def decompose(self, panel: Panel) -> Decomposition:
        """Split a panel's returns. No row's pending move depends on that row or on a later one."""
        n_rows, n_assets = panel.returns.shape
        if not len(self.sessions) or not panel.timeline.calendar:
            zeros = np.broadcast_to(0.0, (n_rows + 1, n_assets))
            return Decomposition(panel, zeros, np.empty((n_rows, 0)), np.empty((n_assets, 0)))

        markets = _make_markets(self.sessions, self.usual_volatility, panel)
        totals = _news_totals(self, markets)
        innovations = panel.returns.copy(order="F")
        pending = np.zeros((n_rows + 1, n_assets), order="F")
        next_slopes = np.zeros(self.slopes.shape)
        for market in markets:
            members = market.members
            # A change in the session's slopes reaches each member through its loading.
            drift = _slope_drift(market, self, totals)
            loadings = self.slopes[members, market.session]
            session_move = np.sum(drift * market.accumulated_before_row(totals), axis=1)
            from_drift = np.outer(session_move, loadings) * market.is_following
            from_slopes = market.predict_before_row(self, totals)
            pending[:, members] = market.return_units * (from_slopes + from_drift)

            surprises = panel.returns[:, members] - pending[:-1, members]
            innovations[:, members] = np.where(market.priced, surprises, np.nan)
            latest_slopes = self.slopes[members] + np.outer(loadings, drift[-1])
            next_slopes[members] = market.return_units[-1, :, None] * latest_slopes

        news = np.diff(totals, axis=0)
        return Decomposition(replace(panel, returns=innovations), pending, news, next_slopes)


class _Market:
    """One session's scaled returns, and where its closes fall among those of the other sessions.

    Attributes
    ----------
    session : int
    members : ndarray of shape (n_members,)
    priced : ndarray of shape (n_rows, n_members)
    return_units : ndarray of shape (n_rows + 1, n_members)
        √(h h̄) before each row, and after the last.
    scaled_returns : ndarray of shape (n_rows, n_members)
        y, with 0 where there is no price.
    precisions : ndarray of shape (n_rows, n_members)
        h̄ / h, which is in proportion to the inverse variance of y, or 0 where there is no price.
    is_following : ndarray of shape (n_rows + 1, n_members)
        Whether a member has been listed and is not halted, so that it follows the news.
    row_weights : ndarray of shape (n_rows,)
        The weight of each row in a regression of the whole session.
    """

    def __init__(
        self,
        session: int,
        members: Ints,
        usual_volatility: Floats,
        panel: Panel,
        closing_times: Ints,
    ) -> None:
        self.session = session
        self.members = members
        returns = panel.returns[:, members]
        n_rows, n_sessions = closing_times.shape

        # A row in which no member moved is a holiday with the last prices filled in.
        any_moved = np.nan_to_num(returns).any(axis=1, keepdims=True)
        self.priced = ~np.isnan(returns) & any_moved
        returns = np.where(self.priced, returns, np.nan)

        # Markets move together in percent when calm, and in volatilities when wild. This is midway.
        usual = usual_volatility[members]
        volatility = _recent_volatility(returns, usual)
        self.return_units = np.sqrt(volatility * usual)
        bounds = _LARGEST_RETURN * volatility[:-1]
        self.scaled_returns = (
            np.nan_to_num(np.clip(returns, -bounds, bounds)) / self.return_units[:-1]
        )
        self.precisions = self.priced * usual / volatility[:-1]

        # The row of each member's last price before each row, and before the next. -1 is for none.
        rows = np.arange(n_rows)[:, None]
        last_priced = np.maximum.accumulate(np.where(self.priced, rows, -1), axis=0)
        previous = np.vstack([np.full(len(members), -1), last_priced])
        rows_waited = np.arange(n_rows + 1)[:, None] - previous
        self.is_following = (previous >= 0) & (rows_waited <= _LONGEST_CLOSURE)
        self._members_previous_row = np.maximum(previous, 0)
        self._sessions_previous_row = self._members_previous_row.max(axis=1)

        usable_precisions = self.precisions * self.is_following[:-1]
        self.row_weights = usable_precisions.sum(axis=1) / np.maximum(self.priced.sum(axis=1), 1)

        # For each row and session, the number of its closes: before this session's close; up to and
        # including that instant; and before it as well as in earlier rows.
        own_times = closing_times[:, session]
        self._n_before_close = np.empty((n_rows, n_sessions), dtype=np.int64)
        self._n_up_to_close = np.empty((n_rows, n_sessions), dtype=np.int64)
        for other, other_times in enumerate(closing_times.T):
            self._n_before_close[:, other] = np.searchsorted(other_times, own_times, side="left")
            self._n_up_to_close[:, other] = np.searchsorted(other_times, own_times, side="right")
        after_last_row = np.full(n_sessions, n_rows)
        self._n_before_row = np.vstack([np.minimum(self._n_before_close, rows), after_last_row])

    def accumulated_at_close(self, totals: Floats, member: int | None = None) -> Floats:
        """Return a member's U, or the session's, at each close, in shape (n_rows, n_sessions)."""
        if member is None:
            previous_rows = self._sessions_previous_row[:-1]
        else:
            previous_rows = self._members_previous_row[:-1, member]
        at_last_close = _totals_at(totals, self._n_up_to_close[previous_rows])
        return _totals_at(totals, self._n_before_close) - at_last_close

    def accumulated_before_row(self, totals: Floats) -> Floats:
        """Return the part of the session's U that is known before each row, and after the last."""
        at_last_close = _totals_at(totals, self._n_up_to_close[self._sessions_previous_row])
        return _totals_at(totals, self._n_before_row) - at_last_close

    def predict_at_close(self, leads: Leads, totals: Floats) -> Floats:
        """Return Σ slope × U over all earlier closes, in shape (n_rows, n_members)."""
        return self._predict(leads, totals, self._n_before_close)

    def predict_before_row(self, leads: Leads, totals: Floats) -> Floats:
        """Return Σ slope × U over the closes of earlier rows, in shape (n_rows + 1, n_members)."""
        return self._predict(leads, totals, self._n_before_row)

    def common_move(self, leads: Leads, values: Floats) -> Floats:
        """Return the session's move in each row, by least squares on its open members' values.

        That is Σ weight × value / Σ weight × loading, with both sums over the open members.
        """
        weights = leads.news_weights[self.members]
        shares = weights * leads.slopes[self.members, self.session]
        open_share = self.priced @ shares
        # A few members alone are mostly their own moves, so up to one absent member counts as 0.
        shrinkage = np.minimum(shares.sum() - open_share, shares.mean())
        return (values * self.priced) @ weights / np.maximum(open_share + shrinkage, RIDGE)

    def _predict(self, leads: Leads, totals: Floats, n_closes: Ints) -> Floats:
        """Return Σ slope × U, where U runs from each member's last price up to ``n_closes``."""
        n_origins = len(n_closes)
        slopes = leads.slopes[self.members].T
        level_now = _totals_at(totals, n_closes) @ slopes
        level_at_closes = _totals_at(totals, self._n_up_to_close) @ slopes
        previous_rows = self._members_previous_row[:n_origins]
        level_at_last_price = np.take_along_axis(level_at_closes, previous_rows, axis=0)
        return (level_now - level_at_last_price) * self.is_following[:n_origins]


def _totals_at(totals: Floats, n_closes: Ints) -> Floats:
    """Return each session's total news after the numbers of closes in its column."""
    return np.take_along_axis(totals, n_closes, axis=0)


def _make_markets(sessions: Sessions, usual_volatility: Floats, panel: Panel) -> list[_Market]:
    """Split a panel by session."""
    closing_times = sessions.closing_times(panel.timeline)
    return [
        _Market(session, sessions.members(session), usual_volatility, panel, closing_times)
        for session in range(len(sessions))
    ]


def _recent_volatility(returns: Floats, usual: Floats) -> Floats:
    """Return h before each row and after the last: 0.2 h̄ + 0.8 × an average of absolute returns."""
    magnitudes = np.minimum(np.abs(returns), _LARGEST_RETURN_IN_VOLATILITY * usual)
    from_the_usual = pd.DataFrame(np.vstack([usual, magnitudes]))
    window = from_the_usual.ewm(alpha=1 - _VOLATILITY_DECAY, adjust=False, ignore_na=True)
    average = window.mean().to_numpy()
    return _USUAL_VOLATILITY_SHARE * usual + (1 - _USUAL_VOLATILITY_SHARE) * average


def _news_totals(leads: Leads, markets: list[_Market]) -> Floats:
    """Return the running totals of each session's news, by fixed-point passes from zero."""
    n_rows = len(markets[0].scaled_returns)
    totals = np.zeros((n_rows + 1, len(markets)))
    for _ in range(_NEWS_PASSES):
        for market in markets:
            surprises = market.scaled_returns - market.predict_at_close(leads, totals)
            totals[1:, market.session] = np.cumsum(market.common_move(leads, surprises))
    return totals


def _slope_drift(market: _Market, leads: Leads, totals: Floats) -> Floats:
    """Return how far a session's slopes have moved, in shape (n_rows + 1, n_sessions).

    Under the right slopes a session's news is uncorrelated with its U. So the drift is

        (recent average of U U' + training average of U U')⁻¹ × recent average of U × news

    which is a regression on the earlier rows, pulled halfway back to zero.
    """
    accumulated = market.accumulated_at_close(totals)
    accumulated[:, market.session] = 0  # The loading does not drift.
    weighted = accumulated * market.row_weights[:, None]
    news = np.diff(totals[:, market.session])

    n_sessions = totals.shape[1]
    moments = past_average(weighted[:, :, None] * accumulated[:, None, :], _DRIFT_DECAY)
    moments += leads.training_moments[market.session] + RIDGE * np.eye(n_sessions)
    with_news = past_average(weighted * news[:, None], _DRIFT_DECAY)
    drift = np.linalg.solve(moments, with_news[:, :, None])[:, :, 0]
    return np.asarray(drift, np.float64)


def fit_leads(sessions: Sessions, panel: Panel, max_parents: int, penalty: float) -> Leads:
    """Fit the edges to a panel in which every member of a session has moved."""
    n_assets = len(sessions.of_asset)
    usual_volatility = np.ones(n_assets)
    in_a_session = sessions.of_asset != NO_SESSION
    usual_volatility[in_a_session] = _mean_absolute_returns(panel.returns[:, in_a_session])
    markets = _make_markets(sessions, usual_volatility, panel)

    # Start without edges, where a session's news is its first principal component.
    news_weights = np.zeros(n_assets)
    slopes = np.zeros((n_assets, len(sessions)))
    for market in markets:
        weights, loadings = _first_component(market)
        news_weights[market.members] = weights
        slopes[market.members, market.session] = loadings
    leads = Leads(sessions, usual_volatility, news_weights, slopes, training_moments=np.empty(0))

    for _ in range(_SLOPE_FITS):
        totals = _news_totals(leads, markets)
        slopes = leads.slopes.copy()
        for market in markets:
            slopes[market.members] = _fit_slopes(market, leads, totals, max_parents, penalty)
        leads = replace(leads, slopes=slopes)

    totals = _news_totals(leads, markets)
    training_moments = np.array([_training_moments(market, totals) for market in markets])
    return replace(leads, training_moments=training_moments)


def _mean_absolute_returns(returns: Floats) -> Floats:
    """Return h̄ of each column, with outliers capped. It is 1 for a column without returns."""
    magnitudes = np.ma.masked_invalid(np.abs(returns))
    capped = np.ma.minimum(magnitudes, _LARGEST_RETURN_IN_VOLATILITY * magnitudes.mean(axis=0))
    return capped.mean(axis=0).filled(1.0)


def _first_component(market: _Market) -> tuple[Floats, Floats]:
    """Return the members' weights in their first principal component, and their loadings on it.

    The loadings are scaled to a mean absolute value of 1.
    """
    values = market.scaled_returns * np.sqrt(market.precisions)
    n_returns = np.maximum(market.priced.sum(axis=0), 1)
    deviations = np.sqrt((values**2).sum(axis=0) / n_returns + RIDGE)
    standardised = np.clip(
        values / deviations, -_LARGEST_RETURN_IN_COMPONENT, _LARGEST_RETURN_IN_COMPONENT
    )
    _, eigenvectors = np.linalg.eigh(standardised.T @ standardised)
    component = with_positive_sum(eigenvectors[:, -1])

    common_moves = standardised @ component
    loadings = common_moves @ values / np.maximum(common_moves**2 @ market.priced, RIDGE)
    return component / deviations, loadings / max(np.abs(loadings).mean(), RIDGE)


def _training_moments(market: _Market, totals: Floats) -> Floats:
    """Return the weighted mean of U U' for a session, with zeros for its own news."""
    accumulated = market.accumulated_at_close(totals)
    moments = (accumulated.T * market.row_weights) @ accumulated / len(accumulated)
    moments[market.session, :] = 0
    moments[:, market.session] = 0
    return moments


def _fit_slopes(
    market: _Market, leads: Leads, totals: Floats, max_parents: int, penalty: float
) -> Floats:
    """Return the members' slopes, in shape (n_members, n_sessions). The loadings stay as they are.

    One search finds the sessions that lead this one as a whole. Another, for each member, finds
    any that lead it besides.
    """
    n_returns = np.sum(market.priced & market.is_following[:-1], axis=0)
    longest = int(n_returns.argmax())
    common_moves = market.common_move(leads, market.scaled_returns)
    whole = _LeadRegression(market, totals, longest, common_moves, loading=1.0)
    # Sessions are few and their edges likely, so these pay the penalty without BIC's cost.
    shared_parents = whole.search(n_returns[longest], penalty, max_parents, known=[])

    slopes = np.zeros((len(market.members), totals.shape[1]))
    for member, asset in enumerate(market.members):
        loading = leads.slopes[asset, market.session]
        slopes[member, market.session] = loading
        if n_returns[member] < _FEWEST_RETURNS_FOR_SLOPES:
            multiple = np.clip(loading, -_LARGEST_YOUNG_LOADING, _LARGEST_YOUNG_LOADING)
            slopes[member, shared_parents] = multiple * whole.slopes(shared_parents)
            continue
        scaled_returns = market.scaled_returns[:, member]
        regression = _LeadRegression(market, totals, member, scaled_returns, loading)
        cost = np.log(n_returns[member]) / 2 + penalty
        parents = regression.search(n_returns[member], cost, max_parents, known=shared_parents)
        slopes[member, parents] = regression.slopes(parents)
    return slopes


class _LeadRegression:
    """Weighted least squares of scaled returns on the U of other sessions.

    U and the weights are those of one ``member``. What it missed of its own session's news, times
    its ``loading``, is first taken off the returns.
    """

    def __init__(
        self, market: _Market, totals: Floats, member: int, scaled_returns: Floats, loading: float
    ) -> None:
        n_sessions = totals.shape[1]
        self._other_sessions = [other for other in range(n_sessions) if other != market.session]
        self._response = n_sessions  # Its place in the moments, after every session's U.

        accumulated = market.accumulated_at_close(totals, member)
        response = scaled_returns - loading * accumulated[:, market.session]
        variables = np.column_stack([accumulated, response])
        weights = market.precisions[:, member] * market.is_following[:-1, member]
        self._moments = (variables.T * weights) @ variables + RIDGE * np.eye(n_sessions + 1)

    def search(self, n_rows: int, cost: float, max_parents: int, known: list[int]) -> list[int]:
        """Return the ``known`` parents, and any others that gain more than their ``cost``."""
        correlation = to_correlation(self._moments)
        effective_rows = np.full(len(correlation), _ROW_WORTH * n_rows)
        score = RegressionScore.without_parents(correlation, self._response, effective_rows, cost)
        for parent in known:
            score = score.given(parent)
        candidates = [other for other in self._other_sessions if other not in known]
        return known + search_parents(score, candidates, max_parents - len(known))

    def slopes(self, parents: list[int]) -> Floats:
        """Return the slopes on these sessions' U."""
        among_parents = self._moments[np.ix_(parents, parents)]
        with_response = self._moments[parents, self._response]
        return np.asarray(np.linalg.solve(among_parents, with_response))
