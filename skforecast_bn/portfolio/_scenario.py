"""A scenario, by inference in a small network with explaining away.

    turbulence τ ─▶ market m ─▶ each given asset ─▶ every other asset ◀─ m, τ

The market is the mean move of the given assets' peers. What it leaves of a given asset's move is
either ordinary, or the asset's own news, which has a fat tail and tells nothing of τ. In standard
deviations,

    τ ~ inverse gamma, such that m is Student's t with unit variance
    m ~ normal(0, τ)
    own move ~ (1 - news_rate) × normal(0, ordinary_deviation² × τ) + news_rate × 3.5 × t(4)

where t(4) has unit variance. So a crash or news may explain a large fall, and the posterior of
(m, τ), on a grid, weighs the two. How often an asset has news is measured on its history: an index
hardly has any. Every other asset is its regression on m and the given assets, plus a normal
residual whose variance grows with τ. Neither the graph nor the book's node enters this step.

The slopes come from recent simple returns, so they are the present betas, and funds that track an
index follow it exactly.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, softmax

from skforecast_bn._utils import Floats, Ints
from skforecast_bn.portfolio._betas import fit_betas, to_simple_percent
from skforecast_bn.portfolio._correlations import clip_residuals, synchronous_residuals
from skforecast_bn.portfolio._marginals import Marginal, standardise, without_bad_ticks
from skforecast_bn.portfolio._numeric import TINY, Flags, to_log_return, with_positive_sum
from skforecast_bn.portfolio._panel import Panel
from skforecast_bn.portfolio._student_t import t_log_density

# The window of rows from which the betas and the tails are estimated.
_HISTORY_ROWS = 2500
# In percent. An asset with less volatility tells nothing of the others.
_LEAST_VOLATILITY = 1e-6
# A peer this closely correlated shares the asset's news, and cannot show the market.
_TWIN_CORRELATION = 0.9
# Where few peers traded, their mean would be mostly their own moves. A row needs this share of the
# weight of a well-filled row, which is the one at the quantile below.
_LEAST_PEER_SHARE = 0.3
_WELL_FILLED_QUANTILE = 0.75
# The floor of the market's simple return. A total loss has no logarithm.
_WORST_MARKET_RETURN = -0.99

# The share of its variance below which a given asset is a copy of the ones before it.
_COPY_VARIANCE_SHARE = 1e-5
# In standard deviations. A scenario that moves copies further apart is refused.
_COPY_TOLERANCE = 0.05

# The values of τ, a factor on the variance.
_TURBULENCE_GRID = np.geomspace(0.05, 5000, 40)
# The grid of m has so many points over its whole range, and as many again about its mean.
_MARKET_POINTS = 1201
# In standard deviations. The grid reaches so far beyond twice that mean.
_MARKET_REACH = 8

# The three parameters of the tails have a flat prior on these values.
_DEGREES_GRID = np.array([4.0, 6.0, 10.0, 30.0])
_NEWS_RATE_GRID = np.array([0.0, 0.002, 0.005, 0.012, 0.03, 0.07])
_ORDINARY_DEVIATION_GRID = np.array([0.7, 0.8, 0.9, 1.0])
# News is Student's t with these degrees of freedom.
_NEWS_DEGREES = 4.0
# Its standard deviation, in that of the asset's own moves.
_NEWS_DEVIATION = 3.5
# In standard deviations, so that news does not set the standard deviation of the own moves.
_LARGEST_OWN_MOVE = 6.0
# With fewer rows the tails are not fitted, and the market has the degrees of freedom below.
_FEWEST_ROWS_FOR_TAILS = 10
_DEFAULT_DEGREES = 6.0


class MarketPosterior(NamedTuple):
    """The points of the grid of (m, τ) and their probabilities, each of shape (n_points,)."""

    market: Floats
    turbulence: Floats
    probabilities: Floats


@dataclass(frozen=True)
class Scenario:
    """The distribution of some variables' next percent simple returns, given some of them.

    The variables are assets, and after them the sessions' news. With e a standard normal shock to
    the part of the book that is not given,

        return = intercept + market_slope × m + book_loading × √τ × e

    Attributes
    ----------
    posterior : MarketPosterior
    intercepts, market_slopes, book_loadings : ndarray of shape (n_variables,)
    own_deviations : ndarray of shape (n_variables,)
        The standard deviation of what that equation leaves out, which cancels in the book.
    market_probabilities : ndarray of shape (n_given,)
        For each given asset, the probability that most of its move is the market's. It is NaN if
        there is no peer to show a market.
    """

    posterior: MarketPosterior
    intercepts: Floats
    market_slopes: Floats
    book_loadings: Floats
    own_deviations: Floats
    market_probabilities: Floats

    @property
    def means(self) -> Floats:
        """Each variable's expected percent simple return."""
        expected_market = self.posterior.probabilities @ self.posterior.market
        return self.intercepts + self.market_slopes * expected_market

    def select(self, variables: Ints) -> "Scenario":
        """Keep some variables."""
        return replace(
            self,
            intercepts=self.intercepts[variables],
            market_slopes=self.market_slopes[variables],
            book_loadings=self.book_loadings[variables],
            own_deviations=self.own_deviations[variables],
        )

    def over_spans(self, spans: Floats) -> "Scenario":
        """Multiply each variable's residual variance by its span. A span of 0 holds it still."""
        moves = spans > 0
        return replace(
            self,
            intercepts=self.intercepts * moves,
            market_slopes=self.market_slopes * moves,
            book_loadings=self.book_loadings * np.sqrt(spans),
            own_deviations=self.own_deviations * np.sqrt(spans),
        )

    def draw(self, market_levels: Floats, shock_levels: Floats) -> Floats:
        """Turn pairs of uniform levels into simple returns as fractions, by variable and draw."""
        posterior = self.posterior
        points = np.searchsorted(np.cumsum(posterior.probabilities), market_levels)
        points = np.minimum(points, len(posterior.probabilities) - 1)
        shocks = np.sqrt(posterior.turbulence[points]) * ndtri(shock_levels)
        from_market = np.outer(self.market_slopes, posterior.market[points])
        returns = self.intercepts[:, None] + from_market + np.outer(self.book_loadings, shocks)
        return np.maximum(returns / 100, -1)


def infer_scenario(
    marginals: list[Marginal], panel: Panel, given: dict[int, float], weights: Floats, news: Floats
) -> Scenario:
    """Infer all the assets' moves from the ``given`` percent log returns of some of them.

    ``weights`` are the book's, of shape (n_assets,). The sessions' ``news``, of shape
    (n_rows, n_sessions), is inferred too, as more variables after the assets.
    """
    given_assets = np.array(list(given))
    given_moves = to_simple_percent(np.array(list(given.values())))
    other_assets = np.setdiff1d(np.arange(len(marginals)), given_assets)
    volatility, residuals = standardise(marginals, panel, _HISTORY_ROWS)
    next_volatility = volatility[-1]
    returns = without_bad_ticks(panel[-len(residuals) :], marginals).returns

    # The most surprising move comes first, and is the parent of the others.
    given_volatility = next_volatility[given_assets]
    by_surprise = np.argsort(-np.abs(given_moves) / given_volatility, kind="stable")
    informative = by_surprise[given_volatility[by_surprise] > _LEAST_VOLATILITY]
    driver_assets = given_assets[informative]
    driver_moves = given_moves[informative]

    # Regress every variable on the market, if there is one, and on those given assets.
    market = _market_returns(returns, residuals, next_volatility, other_assets, driver_assets)
    has_market = market is not None
    driver_returns = returns[:, driver_assets]
    if market is not None:
        driver_returns = np.column_stack([market, driver_returns])
    variables = np.hstack([returns, news[-len(returns) :]])
    n_variables = variables.shape[1]
    free_weights = np.zeros(n_variables)
    free_weights[other_assets] = weights[other_assets]
    betas = fit_betas(variables, driver_returns, free_weights)

    # Crashes have fatter tails than rallies, so each side is fitted on its own days.
    evidence = _orthogonalise(betas.driver_covariance, driver_moves, has_market)
    if has_market:
        is_a_fall = evidence.market_loadings @ driver_moves <= 0
    else:  # The most surprising asset stands in for the market.
        is_a_fall = driver_moves[0] <= 0
    past_market = betas.standardised_first_driver
    is_same_side = past_market <= 0 if is_a_fall else past_market >= 0
    past_market = np.where(is_same_side, past_market, np.nan)
    tails = [_fit_tails(past_market, residuals[:, asset], has_market) for asset in driver_assets]
    posterior = _market_posterior(evidence, tails)

    market_probabilities = np.full(len(given_assets), np.nan)
    if has_market:
        market_deviation = np.sqrt(betas.driver_covariance[0, 0])
        market_slopes = betas.slopes[:, 0] * market_deviation
        intercepts = betas.slopes[:, 1:] @ driver_moves
        market_probabilities[informative] = _market_probabilities(
            posterior, evidence.market_loadings, driver_moves
        )
    else:
        market_slopes = np.zeros(n_variables)
        intercepts = betas.slopes @ driver_moves

    # The given assets make exactly their moves.
    book_loadings = betas.book_loadings.copy()
    intercepts[given_assets] = given_moves
    market_slopes[given_assets] = 0
    book_loadings[given_assets] = 0
    own_deviations = np.sqrt(np.maximum(betas.residual_deviations**2 - book_loadings**2, 0))
    return Scenario(
        posterior, intercepts, market_slopes, book_loadings, own_deviations, market_probabilities
    )


def _market_returns(
    returns: Floats, residuals: Floats, volatility: Floats, other_assets: Ints, driver_assets: Ints
) -> Floats | None:
    """Return the log returns of the mix of peers that goes most with the given assets.

    The mix is the first singular vector of the peers' correlations with them. The result has shape
    (n_rows,), and is None if no other asset can serve as a peer.
    """
    if not len(driver_assets):  # No given asset ever moves, and the market goes its usual way.
        return np.nan_to_num(returns).mean(axis=1)

    residuals = clip_residuals(synchronous_residuals(residuals))
    correlations = _cross_correlations(residuals[:, other_assets], residuals[:, driver_assets])
    closest = np.abs(correlations).max(axis=1, initial=0)
    ever_moves = volatility[other_assets] > _LEAST_VOLATILITY
    is_peer = (closest > 0) & (closest < _TWIN_CORRELATION) & ever_moves
    if not is_peer.any():
        return None

    peers = other_assets[is_peer]
    peer_returns = returns[:, peers]
    left_vectors = np.linalg.svd(correlations[is_peer], full_matrices=False)[0]
    weights = with_positive_sum(left_vectors[:, 0]) / np.nanstd(peer_returns, axis=0)
    weights /= np.abs(weights).sum()

    priced = ~np.isnan(residuals[:, peers])
    priced_weight = priced @ np.abs(weights)
    weighted_sum = np.where(priced, to_simple_percent(peer_returns), 0.0) @ weights
    mean_percent = weighted_sum / np.maximum(priced_weight, TINY)
    log_returns = to_log_return(mean_percent / 100, _WORST_MARKET_RETURN)
    well_filled = np.quantile(priced_weight[priced_weight > 0], _WELL_FILLED_QUANTILE)
    return np.where(priced_weight > _LEAST_PEER_SHARE * well_filled, log_returns, np.nan)


def _cross_correlations(first: Floats, second: Floats) -> Floats:
    """Return each column of ``first``'s correlation with each of ``second``'s, about a mean of 0.

    Each pair uses the rows in which neither is NaN.
    """
    first_is_known = ~np.isnan(first)
    second_is_known = ~np.isnan(second)
    first = np.where(first_is_known, first, 0.0)
    second = np.where(second_is_known, second, 0.0)
    first_squares = (first**2).T @ second_is_known
    second_squares = first_is_known.T @ second**2
    return first.T @ second / np.sqrt(np.maximum(first_squares * second_squares, TINY))


@dataclass(frozen=True)
class _Evidence:
    """The given moves, made independent of each other given the market's shock m.

    Each array has shape (n_moves,). In standard deviations, the own part of a move, given m and
    the moves before it, is ``values`` - ``slopes`` × m.

    Attributes
    ----------
    values, slopes : ndarray
    is_new : ndarray
        False for a copy of the assets before it, which adds no evidence.
    market_loadings : ndarray
        Each asset's percent move for one unit of m.
    """

    values: Floats
    slopes: Floats
    is_new: Flags
    market_loadings: Floats


def _orthogonalise(driver_covariance: Floats, moves: Floats, has_market: bool) -> _Evidence:
    """Take the given assets in turn, as a Cholesky decomposition does.

    If there is a market, it is the first of the drivers.
    """
    if has_market:
        covariance = driver_covariance[1:, 1:]
        market_loadings = driver_covariance[0, 1:] / np.sqrt(driver_covariance[0, 0])
    else:
        covariance = driver_covariance
        market_loadings = np.zeros(len(moves))

    unexplained = covariance - np.outer(market_loadings, market_loadings)
    values = moves.copy()
    slopes = market_loadings.copy()
    is_new = np.ones(len(moves), dtype=bool)
    for asset, variance in enumerate(np.diag(covariance)):
        least_variance = _COPY_VARIANCE_SHARE * variance
        own_variance = unexplained[asset, asset]
        if asset > 0 and own_variance < least_variance and slopes[asset] ** 2 < least_variance:
            if abs(values[asset]) > _COPY_TOLERANCE * np.sqrt(variance):
                raise ValueError(
                    "The scenario cannot happen: it moves assets apart that always move "
                    "together. Give only one of them."
                )
            is_new[asset] = False
            continue

        deviation = np.sqrt(max(own_variance, least_variance))
        values[asset] /= deviation
        slopes[asset] /= deviation
        later = slice(asset + 1, None)
        later_loadings = unexplained[later, asset] / deviation
        values[later] -= later_loadings * values[asset]
        slopes[later] -= later_loadings * slopes[asset]
        unexplained[later, later] -= np.outer(later_loadings, later_loadings)
    return _Evidence(values, slopes, is_new, market_loadings)


@dataclass(frozen=True)
class _Tails:
    """The market's degrees of freedom, and the two parameters of a given asset's own move."""

    market_degrees: float
    news_rate: float = 0.0
    ordinary_deviation: float = 1.0


def _turbulence_prior(degrees: float) -> Floats:
    """Return the probabilities on τ's grid that make a normal shock t, with unit variance.

    τ is inverse gamma, with the shape ν / 2 and the scale (ν - 2) / 2. The grid is even in log τ.
    """
    log_density = -degrees / 2 * np.log(_TURBULENCE_GRID) - (degrees - 2) / (2 * _TURBULENCE_GRID)
    return softmax(log_density)


def _normal_density(values: Floats, variance: Floats) -> Floats:
    """Return the density of a normal distribution with a mean of zero."""
    return np.exp(-(values**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)


def _news_density(own_moves: Floats) -> Floats:
    """Return the density of an own move that is news."""
    squares = (own_moves / _NEWS_DEVIATION) ** 2
    return np.exp(t_log_density(squares, 1, _NEWS_DEGREES)) / _NEWS_DEVIATION


def _fit_tails(market: Floats, asset: Floats, has_market: bool) -> _Tails:
    """Return the posterior means of the tails' parameters, with τ summed out on every row.

    ``market`` and ``asset`` are standardised returns of shape (n_rows,), with NaN for a row that is
    not to be used. Without a market, ``market`` is the first given asset, and there is no news.
    """
    is_usable = ~np.isnan(market + asset)
    if is_usable.sum() < _FEWEST_ROWS_FOR_TAILS:
        return _Tails(_DEFAULT_DEGREES)
    asset = asset[is_usable]
    market = market[is_usable]
    market = market / max(np.sqrt(np.mean(market**2)), TINY)

    # The shapes are (n_degrees, n_turbulence), (n_turbulence, n_rows) and (n_degrees, n_rows).
    turbulence = _TURBULENCE_GRID[:, None]
    turbulence_priors = np.array([_turbulence_prior(degrees) for degrees in _DEGREES_GRID])
    market_given_turbulence = _normal_density(market, turbulence)
    market_density = turbulence_priors @ market_given_turbulence + TINY
    if not has_market:
        degrees_posterior = softmax(np.log(market_density).sum(axis=1))
        return _Tails(float(degrees_posterior @ _DEGREES_GRID))

    own_moves = asset - market * np.mean(market * asset)
    capped_squares = np.minimum(own_moves**2, _LARGEST_OWN_MOVE**2 * own_moves.var())
    own_moves /= max(np.sqrt(np.mean(capped_squares)), TINY)

    # The joint density of the market and the own move, in shape (n_deviations, n_degrees, n_rows).
    if_ordinary = np.empty((len(_ORDINARY_DEVIATION_GRID), *market_density.shape))
    for place, deviation in enumerate(_ORDINARY_DEVIATION_GRID):
        own_given_turbulence = _normal_density(own_moves, deviation**2 * turbulence)
        if_ordinary[place] = turbulence_priors @ (market_given_turbulence * own_given_turbulence)
    if_news = market_density * _news_density(own_moves)

    # The posterior has shape (n_rates, n_deviations, n_degrees).
    news_rates = _NEWS_RATE_GRID[:, None, None, None]
    likelihoods = (1 - news_rates) * if_ordinary + news_rates * if_news
    posterior = softmax(np.log(likelihoods + TINY).sum(axis=-1))
    return _Tails(
        market_degrees=float(posterior.sum(axis=(0, 1)) @ _DEGREES_GRID),
        news_rate=float(posterior.sum(axis=(1, 2)) @ _NEWS_RATE_GRID),
        ordinary_deviation=float(posterior.sum(axis=(0, 2)) @ _ORDINARY_DEVIATION_GRID),
    )


def _market_grid(values: Floats, slopes: Floats) -> Floats:
    """Return the values of m: a wide even grid, and a finer one about its posterior mean.

    That mean, and its precision, are what a normal model without news would give.
    """
    precision = 1 + slopes @ slopes
    mean = slopes @ values / precision
    reach = _MARKET_REACH + 2 * abs(mean)
    wide = np.linspace(-reach, reach, _MARKET_POINTS)
    fine = mean + wide / np.sqrt(precision)
    return np.union1d(wide, fine)


def _market_posterior(evidence: _Evidence, tails: list[_Tails]) -> MarketPosterior:
    """Return the posterior of (m, τ), by Bayes' rule on a grid. Each given move has its tails."""
    is_new = evidence.is_new
    market = _market_grid(evidence.values[is_new], evidence.slopes[is_new])[:, None]
    degrees = tails[0].market_degrees if tails else _DEGREES_GRID[-1]

    # The prior, in shape (n_market, n_turbulence). The cells of m's grid differ in width.
    cell_widths = np.gradient(market, axis=0)
    log_posterior = np.log(cell_widths * _turbulence_prior(degrees) + TINY)
    log_posterior -= market**2 / (2 * _TURBULENCE_GRID) + np.log(_TURBULENCE_GRID) / 2

    for move in np.flatnonzero(is_new):
        own_moves = evidence.values[move] - evidence.slopes[move] * market
        ordinary_variances = tails[move].ordinary_deviation ** 2 * _TURBULENCE_GRID
        if_ordinary = _normal_density(own_moves, ordinary_variances)
        news_rate = tails[move].news_rate
        likelihood = (1 - news_rate) * if_ordinary + news_rate * _news_density(own_moves)
        log_posterior += np.log(likelihood + TINY)

    market, turbulence = np.broadcast_arrays(market, _TURBULENCE_GRID)
    return MarketPosterior(market.ravel(), turbulence.ravel(), softmax(log_posterior.ravel()))


def _market_probabilities(posterior: MarketPosterior, loadings: Floats, moves: Floats) -> Floats:
    """Return the probability that the market makes over half of each move, or NaN for no move."""
    probabilities = np.full(len(moves), np.nan)
    for asset in np.flatnonzero(moves):
        market_shares = loadings[asset] * posterior.market / moves[asset]
        probabilities[asset] = posterior.probabilities[market_shares > 0.5].sum()
    return probabilities
