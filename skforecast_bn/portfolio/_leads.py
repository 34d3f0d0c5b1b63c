"""Edges from earlier closes to later ones, for markets that close at different hours.

A *session* is the assets that close at one time. Its *news* is what their returns have in common,
once all that earlier closes foretold is taken out. With U(i, k) the sum of session k's news since
asset i last closed, and y the returns on a common scale,

    y(i) = Σ_k slope(i, k) × U(i, k) + loading(i) × news of its own session + own move

A market that is shut goes on gathering U, and catches up when it opens. The part of the sum that is
known when a row begins is the asset's *pending* move. The rest of its return is its *innovation*,
and the same-day network is fitted to the innovations.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from skforecast_bn._utils import Floats, Ints, stored
from skforecast_bn.data import Hours
from skforecast_bn.network import search_parents
from skforecast_bn.portfolio._graph import RIDGE, Regression, normalised
from skforecast_bn.portfolio._panel import Panel
from skforecast_bn.portfolio._schedule import Flags, Timeline

_VOLATILITY_DECAY = 0.9
_USUAL_SHARE = 0.2  # Of a volatility, so that a calm stretch cannot take it to zero.
_LARGEST = 5.0  # Mean absolute returns, so that one wrong price is no news.
# News depends on the news before it. Each pass reaches a day further back, and what lies further
# has all but died out.
_PASSES = 4
_FITS = 3  # Of the slopes, each on the news that the one before gave.
_LONGEST_WAIT = 10  # Rows. An asset that has had no price for longer is halted, and not just shut.
_DRIFT_DECAY = 0.998  # Of the rows that show how a session follows the others now.
_FEWEST_FOR_SLOPES = 100


@stored("sessions")
@dataclass(frozen=True)
class Sessions:
    """The sessions in their order of closing, and each asset's, which is -1 if it is in none."""

    names: list[str]
    hours: list[Hours]
    of_asset: Ints

    def __len__(self) -> int:
        return len(self.hours)

    def members(self, session: int) -> Ints:
        """Return a session's assets."""
        return np.flatnonzero(self.of_asset == session)

    def instants(self, timeline: Timeline) -> Ints:
        """Return the closes in UTC, of shape (n_rows, n_sessions). Summer time moves them."""
        instants = np.empty((len(timeline), len(self)), dtype=np.int64)
        for session, hours in enumerate(self.hours):
            instants[:, session] = hours.instants(timeline.days)
        return instants

    def any_member(self, flags: Flags) -> Flags:
        """Turn flags of shape (..., n_assets) into ones of shape (..., n_sessions)."""
        return np.asarray(flags @ (self.of_asset[:, None] == np.arange(len(self))))


def find_sessions(
    names: list[str], hours: list[Hours | None], alone: Flags, timeline: Timeline
) -> Sessions:
    """Group the assets that always close at one instant. Those that stand ``alone`` are not."""
    closes = {each: each.instants(timeline.days) for each in set(hours) if each is not None}
    members: dict[tuple[bytes, str], list[int]] = {}
    for asset, each in enumerate(hours):
        if each is not None:
            key = closes[each].tobytes(), names[asset] * bool(alone[asset])
            members.setdefault(key, []).append(asset)
    found = []
    for (_, own_name), assets in members.items():
        first = min(filter(None, (hours[asset] for asset in assets)), key=str)
        found.append((float(closes[first].mean()), own_name or str(first), first, assets))
    found.sort(key=lambda session: session[:2])
    of_asset = np.full(len(hours), -1)
    for session, (*_, assets) in enumerate(found):
        of_asset[assets] = session
    return Sessions([each[1] for each in found], [each[2] for each in found], of_asset)


@dataclass(frozen=True)
class Flow:
    """What the closes of a panel have set in motion.

    ``pending`` has each asset's pending percent return before each row, and after the last.
    ``news`` has shape (n_rows, n_sessions). ``slopes`` turns further news into percent returns.
    """

    innovations: Panel
    pending: Floats
    news: Floats
    slopes: Floats


@stored("leads")
@dataclass(frozen=True)
class Leads:
    """The slopes on each session's news, of shape (n_assets, n_sessions), and what measures it.

    ``usual`` is each asset's usual volatility, and ``weights`` its weight in its session's news.
    Its slope on that news is its loading. ``usual_moments`` holds the training moments of each
    session's U, of shape (n_sessions, n_sessions, n_sessions).
    """

    sessions: Sessions
    usual: Floats
    weights: Floats
    slopes: Floats
    usual_moments: Floats

    @classmethod
    def none(cls, n_assets: int) -> "Leads":
        """Describe assets that all close together."""
        sessions = Sessions([], [], np.full(n_assets, -1))
        nothing = np.zeros(n_assets)
        return cls(sessions, nothing, nothing, np.empty((n_assets, 0)), np.empty((0, 0, 0)))

    def flow(self, panel: Panel) -> Flow:
        """Follow the news through a panel. No row's pending move depends on that row or a later."""
        n_rows, n_assets = panel.returns.shape
        if not len(self.sessions) or not panel.timeline.calendar:
            nothing = np.broadcast_to(0.0, (n_rows + 1, n_assets))
            return Flow(panel, nothing, np.empty((n_rows, 0)), np.empty((n_assets, 0)))
        markets = _markets(self.sessions, self.usual, panel)
        totals = _follow(self, markets)
        innovations = panel.returns.copy(order="F")
        pending = np.zeros((n_rows + 1, n_assets), order="F")
        slopes = np.zeros(self.slopes.shape)
        for market in markets:
            members = market.members
            loadings = self.slopes[members, market.session]
            drift = _drift(market, self, totals)
            by_drift = np.sum(drift * market.gathered_before_the_row(totals), axis=1)
            on_its_way = (
                market.pending(self, totals) + np.outer(by_drift, loadings) * market.follows
            )
            pending[:, members] = market.scales * on_its_way
            surprises = panel.returns[:, members] - pending[:-1, members]
            innovations[:, members] = np.where(market.priced, surprises, np.nan)
            now = self.slopes[members] + np.outer(loadings, drift[-1])
            slopes[members] = market.scales[-1, :, None] * now
        news = np.diff(totals, axis=0)
        return Flow(replace(panel, returns=innovations), pending, news, slopes)


class _Market:
    """One session's returns on the common scale, and where its closes fall among the others'."""

    def __init__(self, session: int, members: Ints, usual: Floats, panel: Panel, instants: Ints):
        self.session = session
        self.members = members
        returns = panel.returns[:, members]
        # A row in which no member moved is a holiday with the last prices filled in.
        self.priced = ~np.isnan(returns) & np.nan_to_num(returns).any(axis=1, keepdims=True)
        returns = np.where(self.priced, returns, np.nan)
        volatility = _volatility(returns, usual[members])
        # Markets move together in percent when calm, and in volatilities when wild. This is midway.
        self.scales = np.sqrt(volatility * usual[members])
        bound = _LARGEST * volatility[:-1]
        self.values = np.nan_to_num(np.clip(returns, -bound, bound)) / self.scales[:-1]
        self.precisions = self.priced * usual[members] / volatility[:-1]

        rows = np.arange(len(returns))[:, None]
        last_priced = np.maximum.accumulate(np.where(self.priced, rows, -1), axis=0)
        previous = np.vstack([np.full(len(members), -1), last_priced])
        waited = np.arange(len(previous))[:, None] - previous
        self.follows = (previous >= 0) & (waited <= _LONGEST_WAIT)
        self._previous = np.maximum(previous, 0)
        self._previous_open = self._previous.max(axis=1)
        # The weight of each row in a regression of the whole session.
        usable = self.precisions * self.follows[:-1]
        self.row_weights = usable.sum(axis=1) / np.maximum(self.priced.sum(axis=1), 1)
        own = instants[:, session]
        # How many closes of each session lie before each of ours, and how many up to it.
        self._before = np.column_stack([np.searchsorted(x, own, "left") for x in instants.T])
        self._up_to = np.column_stack([np.searchsorted(x, own, "right") for x in instants.T])
        every_row = np.full(instants.shape[1], len(rows))
        self._in_earlier_rows = np.vstack([np.minimum(self._before, rows), every_row])

    def gathered(self, totals: Floats, member: int | None = None) -> Floats:
        """Return a member's U at each close, or the session's, from the news' running totals."""
        previous = self._previous_open if member is None else self._previous[:, member]
        at_close = np.take_along_axis(totals, self._before, axis=0)
        return at_close - np.take_along_axis(totals, self._up_to[previous[:-1]], axis=0)

    def gathered_before_the_row(self, totals: Floats) -> Floats:
        """Return the part of the session's U that earlier rows hold, for each row and the next."""
        known = np.take_along_axis(totals, self._in_earlier_rows, axis=0)
        return known - np.take_along_axis(totals, self._up_to[self._previous_open], axis=0)

    def foretold(self, leads: Leads, totals: Floats) -> Floats:
        """Return what all earlier closes say of each return, of shape (n_rows, n_members)."""
        return self._since_last_close(leads, totals, self._before)

    def pending(self, leads: Leads, totals: Floats) -> Floats:
        """Return what the closes of earlier rows say of each return, and of the next."""
        return self._since_last_close(leads, totals, self._in_earlier_rows)

    def _since_last_close(self, leads: Leads, totals: Floats, counts: Ints) -> Floats:
        slopes = leads.slopes[self.members].T
        now = np.take_along_axis(totals, counts, axis=0) @ slopes
        at_closes = np.take_along_axis(totals, self._up_to, axis=0) @ slopes
        then = np.take_along_axis(at_closes, self._previous[: len(counts)], axis=0)
        return (now - then) * self.follows[: len(counts)]

    def common(self, leads: Leads, values: Floats) -> Floats:
        """Return the session's move in each row, by least squares on its open members."""
        weights = leads.weights[self.members]
        shares = weights * leads.slopes[self.members, self.session]
        present = self.priced @ shares
        # A few members alone are mostly their own moves.
        absent = np.minimum(shares.sum() - present, shares.mean())
        return (values * self.priced) @ weights / np.maximum(present + absent, RIDGE)


def _markets(sessions: Sessions, usual: Floats, panel: Panel) -> list[_Market]:
    instants = sessions.instants(panel.timeline)
    return [_Market(k, sessions.members(k), usual, panel, instants) for k in range(len(sessions))]


def _volatility(returns: Floats, usual: Floats) -> Floats:
    """Return a plain average of absolute returns before each row, and after the last."""
    sizes = np.vstack([usual, np.minimum(np.abs(returns), 3 * _LARGEST * usual)])
    average = pd.DataFrame(sizes).ewm(alpha=1 - _VOLATILITY_DECAY, adjust=False, ignore_na=True)
    return _USUAL_SHARE * usual + (1 - _USUAL_SHARE) * average.mean().to_numpy()


def _follow(leads: Leads, markets: list[_Market]) -> Floats:
    """Return the running totals of each session's news, of shape (n_rows + 1, n_sessions)."""
    totals = np.zeros((len(markets[0].values) + 1, len(markets)))
    for _ in range(_PASSES):
        for market in markets:
            news = market.common(leads, market.values - market.foretold(leads, totals))
            totals[1:, market.session] = np.cumsum(news)
    return totals


def _drift(market: _Market, leads: Leads, totals: Floats) -> Floats:
    """Return how far a session's slopes have moved before each row, and after the last.

    This regresses its news on its U, with moments that are half recent and half the training's.
    """

    def recent(values: Floats) -> Floats:
        padded = np.concatenate([np.zeros((1, *values.shape[1:])), values])
        return lfilter([1 - _DRIFT_DECAY], [1, -_DRIFT_DECAY], padded, axis=0)

    gathered = market.gathered(totals)
    gathered[:, market.session] = 0
    weighted = gathered * market.row_weights[:, None]
    news = np.diff(totals[:, market.session])
    moments = recent(weighted[:, :, None] * gathered[:, None, :])
    moments += leads.usual_moments[market.session] + RIDGE * np.eye(totals.shape[1])
    pull = recent(weighted * news[:, None])
    return np.asarray(np.linalg.solve(moments, pull[:, :, None])[:, :, 0], np.float64)


def fit_leads(sessions: Sessions, panel: Panel, max_parents: int, penalty: float) -> Leads:
    """Fit to a panel in which every member of a session has moved."""
    usual = np.ones(len(sessions.of_asset))
    members = sessions.of_asset >= 0
    sizes = np.ma.masked_invalid(np.abs(panel.returns[:, members]))
    bounded = np.ma.minimum(sizes, 3 * _LARGEST * sizes.mean(axis=0))
    usual[members] = bounded.mean(axis=0).filled(1.0)
    markets = _markets(sessions, usual, panel)
    weights = np.zeros(len(usual))
    slopes = np.zeros((len(usual), len(sessions)))
    for market in markets:
        weights[market.members], slopes[market.members, market.session] = _first_component(market)
    leads = Leads(sessions, usual, weights, slopes, np.empty(0))
    for _ in range(_FITS):
        totals = _follow(leads, markets)
        slopes = leads.slopes.copy()
        for market in markets:
            slopes[market.members] = _fit_slopes(market, leads, totals, max_parents, penalty)
        leads = replace(leads, slopes=slopes)
    totals = _follow(leads, markets)
    moments = []
    for market in markets:
        gathered = market.gathered(totals)
        moments.append((gathered.T * market.row_weights) @ gathered / len(gathered))
        moments[-1][market.session] = moments[-1][:, market.session] = 0
    return replace(leads, usual_moments=np.array(moments))


def _first_component(market: _Market) -> tuple[Floats, Floats]:
    """Return the members' weights in their first principal component, and their slopes on it."""
    values = market.values * np.sqrt(market.precisions)
    counts = np.maximum(market.priced.sum(axis=0), 1)
    deviations = np.sqrt((values**2).sum(axis=0) / counts + RIDGE)
    standardised = np.clip(values / deviations, -3, 3)
    component = np.linalg.eigh(standardised.T @ standardised)[1][:, -1]
    component *= np.sign(component.sum()) or 1
    common = standardised @ component
    slopes = common @ values / np.maximum(common**2 @ market.priced, RIDGE)
    return component / deviations, slopes / max(np.abs(slopes).mean(), RIDGE)


def _fit_slopes(
    market: _Market, leads: Leads, totals: Floats, max_parents: int, penalty: float
) -> Floats:
    """Search for the sessions that lead this one, and then for those that lead a member besides."""
    session = market.session
    n_sessions = totals.shape[1]
    slopes = np.zeros((len(market.members), n_sessions))
    slopes[:, session] = leads.slopes[market.members, session]
    counts = np.sum(market.priced & market.follows[:-1], axis=0)
    candidates = [other for other in range(n_sessions) if other != session]

    def moments(member: int, values: Floats, loading: float) -> Floats:
        gathered = market.gathered(totals, member)
        table = np.column_stack([gathered, values - loading * gathered[:, session]])
        weights = market.precisions[:, member] * market.follows[:-1, member]
        return (table.T * weights) @ table + RIDGE * np.eye(n_sessions + 1)

    def search(products: Floats, rows: int, cost: float, known: list[int]) -> list[int]:
        correlation = normalised(products)
        # Large moves come together, which makes a row worth about half.
        worth = np.full(len(correlation), rows / 2)
        score = Regression(correlation, n_sessions, worth, cost, correlation[:0])
        for parent in known:
            score = score.given(parent)
        left = [other for other in candidates if other not in known]
        return known + search_parents(score, left, max_parents - len(known))

    def regress(products: Floats, parents: list[int]) -> Floats:
        return np.asarray(
            np.linalg.solve(products[np.ix_(parents, parents)], products[parents, -1])
        )

    longest = int(counts.argmax())
    of_session = moments(longest, market.common(leads, market.values), 1.0)
    # Sessions are few and their edges likely, so these pay the penalty without BIC's cost.
    shared = search(of_session, counts[longest], penalty, [])
    for member, count in enumerate(counts):
        loading = slopes[member, session]
        if count < _FEWEST_FOR_SLOPES:  # A young asset follows as its session does.
            slopes[member, shared] = np.clip(loading, -2, 2) * regress(of_session, shared)
            continue
        own = moments(member, market.values[:, member], loading)
        parents = search(own, count, np.log(count) / 2 + penalty, shared)
        slopes[member, parents] = regress(own, parents)
    return slopes
