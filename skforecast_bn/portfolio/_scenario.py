"""A scenario, by inference in a small network with explaining away.

    turbulence τ ─▶ market m ─▶ each given asset ─▶ every other asset ◀─ m, τ

The market is the mean move of the given assets' peers. Given τ it is normal, so that it has
Student's tails. What it leaves of a given asset's move is either ordinary, and normal with the same
τ, or the asset's own news, which has a fat tail and tells nothing of τ. So a crash or news may
explain a large fall, and the posterior of (m, τ) weighs the two. How often an asset has news is
measured on its history: an index hardly has any.

The slopes come from recent simple returns, so they are the present betas, and funds that track an
index follow it exactly.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri, softmax

from skforecast_bn._utils import Floats, Ints
from skforecast_bn.portfolio._betas import fit_betas, simple
from skforecast_bn.portfolio._correlations import CLIP, same_step
from skforecast_bn.portfolio._marginals import Marginal, standardise, without_ticks
from skforecast_bn.portfolio._panel import Panel
from skforecast_bn.portfolio._tails import log_density

_HISTORY_ROWS = 2500
_TWIN = 0.9  # A peer this closely correlated shares the asset's news, and cannot show the market.
_LARGEST_MOVE = 6.0  # Standard deviations, so that news does not set the ordinary size.
_SINGULAR = 1e-5  # The share of its variance below which a given asset is a copy of the others.
_STILL = 1e-6  # Percent. An asset that moves by less tells nothing of the others.
_TURBULENCE = np.geomspace(0.05, 5000, 40)
_DEGREES = np.array([4.0, 6.0, 10.0, 30.0])
_NEWS_RATES = np.array([0.0, 0.002, 0.005, 0.012, 0.03, 0.07])
_ORDINARY_SIZES = np.array([0.7, 0.8, 0.9, 1.0])
# News is t with these degrees of freedom and this standard deviation, in the asset's own ones.
_NEWS_DEGREES = 4.0
_NEWS_SIZE = 3.5
_FEWEST_FOR_TAILS = 10
_MARKET_POINTS = 1201


@dataclass(frozen=True)
class Scenario:
    """The assets' next simple returns, in percent, given some of them.

    On a grid, ``market`` and ``turbulence`` have the posterior ``chances``. There an asset's mean
    is ``intercepts`` + ``market_slopes`` × market. ``loadings`` is each one's covariance with the
    unit shock to the rest of the book, and ``leftovers`` the deviation that this leaves.
    ``market_chances`` is, for each given asset, the chance that most of its move is the market's,
    or NaN if there is no peer to show a market.
    """

    market: Floats
    turbulence: Floats
    chances: Floats
    intercepts: Floats
    market_slopes: Floats
    loadings: Floats
    leftovers: Floats
    market_chances: Floats

    @property
    def means(self) -> Floats:
        """Each asset's expected simple return."""
        return self.intercepts + self.market_slopes * (self.chances @ self.market)

    def of(self, rows: Ints, factors: Floats) -> "Scenario":
        """Keep some assets, each with a factor on its variance. A factor of 0 holds it still."""
        moves = factors > 0
        return replace(
            self,
            intercepts=self.intercepts[rows] * moves,
            market_slopes=self.market_slopes[rows] * moves,
            loadings=self.loadings[rows] * np.sqrt(factors),
            leftovers=self.leftovers[rows] * np.sqrt(factors),
        )

    def draw(self, first: Floats, second: Floats) -> Floats:
        """Turn pairs of uniform levels into simple returns as fractions, by asset and draw."""
        points = np.searchsorted(np.cumsum(self.chances), first).clip(max=len(self.chances) - 1)
        shocks = np.sqrt(self.turbulence[points]) * ndtri(second)
        by_market = np.outer(self.market_slopes, self.market[points])
        returns = self.intercepts[:, None] + by_market + np.outer(self.loadings, shocks)
        return np.maximum(returns / 100, -1)


def infer(
    marginals: list[Marginal], panel: Panel, given: dict[int, float], weights: Floats, news: Floats
) -> Scenario:
    """Infer all the assets' moves from the ``given`` percent log returns of some of them.

    The sessions' ``news``, of shape (n_rows, n_sessions), is inferred too, and follows the assets.
    """
    fixed = np.array(list(given))
    moves = simple(np.array(list(given.values())))
    volatility, residuals = standardise(marginals, panel, _HISTORY_ROWS)
    recent = without_ticks(panel[-len(residuals) :], marginals)
    # The most surprising move comes first, and is the parent of the others.
    order = np.argsort(-np.abs(moves) / volatility[-1, fixed], kind="stable")
    telling = order[volatility[-1, fixed[order]] > _STILL]
    others = np.setdiff1d(np.arange(len(marginals)), fixed)
    market = _market_returns(recent.returns, residuals, volatility[-1], others, fixed[telling])
    has_market = market is not None

    drivers = recent.returns[:, fixed[telling]]
    if market is not None:
        drivers = np.column_stack([market, drivers])
    followers = replace(recent, returns=np.hstack([recent.returns, news[-len(recent) :]]))
    free = np.zeros(followers.returns.shape[1])
    free[others] = weights[others]
    regression = fit_betas(followers, drivers, free)
    shocks = _Innovations.of(regression.covariance, moves[telling], has_market)
    # Crashes have fatter tails than rallies, so each side is fitted on its own days.
    side = -1.0 if shocks.market_loadings @ moves[telling] <= 0 else 1.0
    of_market = regression.market_residuals
    on_that_side = np.where(side * of_market >= 0, of_market, np.nan)
    tails = [_fit_tails(on_that_side, residuals[:, asset], has_market) for asset in fixed[telling]]
    grid, turbulence, chances = _posterior(shocks, tails)

    intercepts = regression.slopes[:, int(has_market) :] @ moves[telling]
    market_slopes = np.zeros(len(free))
    market_chances = np.full(len(fixed), np.nan)
    if has_market:
        market_slopes = regression.slopes[:, 0] * np.sqrt(regression.covariance[0, 0])
        for place, loading in zip(telling, shocks.market_loadings, strict=True):
            if moves[place]:
                market_chances[place] = chances[loading * grid / moves[place] > 0.5].sum()
    loadings = regression.loadings
    intercepts[fixed] = moves
    market_slopes[fixed] = 0
    loadings[fixed] = 0
    leftovers = np.sqrt(np.maximum(regression.leftovers**2 - loadings**2, 0))
    return Scenario(
        grid, turbulence, chances, intercepts, market_slopes, loadings, leftovers, market_chances
    )


def _market_returns(
    returns: Floats, residuals: Floats, volatility: Floats, others: Ints, fixed: Ints
) -> Floats | None:
    """Return the log returns of the mix of peers that goes most with the given assets, if any."""
    if not len(fixed):  # Only still assets were given, and the market goes its usual way.
        return np.nan_to_num(returns).mean(axis=1)
    clipped = np.clip(same_step(residuals), -CLIP, CLIP)
    priced = ~np.isnan(clipped)
    values = np.where(priced, clipped, 0.0)
    products = values[:, others].T @ values[:, fixed]
    of_others = values[:, others].T ** 2 @ priced[:, fixed]
    of_fixed = priced[:, others].T @ values[:, fixed] ** 2
    correlations = products / np.sqrt(np.maximum(of_others * of_fixed, 1e-300))
    closest = np.abs(correlations).max(axis=1, initial=0)
    usable = (closest > 0) & (closest < _TWIN) & (volatility[others] > _STILL)
    if not usable.any():
        return None
    peers = others[usable]
    mix = np.linalg.svd(correlations[usable], full_matrices=False)[0][:, 0]
    mix *= np.sign(mix.sum()) or 1
    weights = mix / np.nanstd(returns[:, peers], axis=0)
    weights /= np.abs(weights).sum()
    present = priced[:, peers] @ np.abs(weights)
    total = np.where(priced[:, peers], simple(returns[:, peers]), 0.0) @ weights
    mean = np.maximum(total / np.maximum(present, 1e-300), -99)
    # Where few peers traded, their mean would be mostly their own moves.
    enough = present > 0.3 * np.quantile(present[present > 0], 0.75)
    return np.where(enough, 100 * np.log1p(mean / 100), np.nan)


@dataclass(frozen=True)
class _Innovations:
    """What is new in each given move, given the market's shock m and the moves before it.

    In standard deviations that is ``values`` - ``slopes`` × m. ``kept`` is False for a copy of the
    assets before it. ``market_loadings`` is each asset's move for one unit of m.
    """

    values: Floats
    slopes: Floats
    kept: np.ndarray
    market_loadings: Floats

    @classmethod
    def of(cls, covariance: Floats, moves: Floats, has_market: bool) -> "_Innovations":
        """Take the given assets in turn, as a Cholesky decomposition does."""
        loadings = np.zeros(len(moves))
        own = covariance[len(covariance) - len(moves) :, len(covariance) - len(moves) :]
        if has_market:
            loadings = covariance[0, 1:] / np.sqrt(covariance[0, 0])
        left = own - np.outer(loadings, loadings)
        values = moves.copy()
        slopes = loadings.copy()
        kept = np.ones(len(moves), dtype=bool)
        for k in range(len(moves)):
            floor = _SINGULAR * own[k, k]
            if k and left[k, k] < floor and slopes[k] ** 2 < floor:
                if abs(values[k]) > 0.05 * np.sqrt(own[k, k]):
                    raise ValueError(
                        "The scenario cannot happen: it moves assets apart that always move "
                        "together. Give only one of them."
                    )
                kept[k] = False
                continue
            deviation = np.sqrt(max(left[k, k], floor))
            values[k] /= deviation
            slopes[k] /= deviation
            links = left[k + 1 :, k] / deviation
            values[k + 1 :] -= links * values[k]
            slopes[k + 1 :] -= links * slopes[k]
            left[k + 1 :, k + 1 :] -= np.outer(links, links)
        return cls(values, slopes, kept, loadings)


@dataclass(frozen=True)
class _Tails:
    """The market's degrees of freedom, an asset's rate of news, and its ordinary own deviation."""

    degrees: float
    news_rate: float
    ordinary_size: float


def _turbulence_prior(degrees: float) -> Floats:
    """Return the inverse gamma chances that make a normal shock t, with unit variance."""
    return softmax(-degrees / 2 * np.log(_TURBULENCE) - (degrees - 2) / (2 * _TURBULENCE))


def _normal(values: Floats, variance: Floats) -> Floats:
    return np.exp(-(values**2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)


def _news(values: Floats) -> Floats:
    return np.exp(log_density((values / _NEWS_SIZE) ** 2, 1, _NEWS_DEGREES)) / _NEWS_SIZE


def _fit_tails(market: Floats, asset: Floats, has_market: bool) -> _Tails:
    """Return the posterior means of the tails' parameters, from standardised residuals."""
    both = ~np.isnan(market + asset)
    if both.sum() < _FEWEST_FOR_TAILS:
        return _Tails(_DEGREES[1], 0.0, 1.0)
    market = market[both] / max(np.sqrt(np.mean(market[both] ** 2)), 1e-300)
    priors = np.array([_turbulence_prior(degrees) for degrees in _DEGREES])
    by_turbulence = _normal(market, _TURBULENCE[:, None])
    of_market = priors @ by_turbulence + 1e-300  # By degrees and row.
    if not has_market:
        return _Tails(float(softmax(np.log(of_market).sum(axis=1)) @ _DEGREES), 0.0, 1.0)
    own = asset[both] - market * np.mean(market * asset[both])
    own /= max(np.sqrt(np.mean(np.minimum(own**2, _LARGEST_MOVE**2 * own.var()))), 1e-300)
    ordinary = np.array(
        [
            priors @ (by_turbulence * _normal(own, size**2 * _TURBULENCE[:, None]))
            for size in _ORDINARY_SIZES
        ]
    )
    rates = _NEWS_RATES[:, None, None, None]
    likelihoods = (1 - rates) * ordinary + rates * of_market * _news(own)
    posterior = softmax(np.log(likelihoods + 1e-300).sum(axis=-1))  # By rate, size and degrees.
    return _Tails(
        degrees=float(posterior.sum(axis=(0, 1)) @ _DEGREES),
        news_rate=float(posterior.sum(axis=(1, 2)) @ _NEWS_RATES),
        ordinary_size=float(posterior.sum(axis=(0, 2)) @ _ORDINARY_SIZES),
    )


def _posterior(shocks: _Innovations, tails: list[_Tails]) -> tuple[Floats, Floats, Floats]:
    """Return a grid of the market's shock and the turbulence, and each point's chance."""
    values = shocks.values[shocks.kept]
    slopes = shocks.slopes[shocks.kept]
    # If no move is news, the market's shock is near this, and known to this precision.
    precision = 1 + slopes @ slopes
    linear = slopes @ values / precision
    reach = 8 + 2 * abs(linear)
    wide = np.linspace(-reach, reach, _MARKET_POINTS)
    close = linear + wide / np.sqrt(precision)
    market = np.union1d(wide, close)[:, None]
    degrees = tails[0].degrees if tails else _DEGREES[-1]
    log_chances = np.log(np.gradient(market, axis=0) * _turbulence_prior(degrees) + 1e-300)
    log_chances -= market**2 / (2 * _TURBULENCE) + np.log(_TURBULENCE) / 2
    kept_tails = [each for each, kept in zip(tails, shocks.kept, strict=True) if kept]
    for value, slope, each in zip(values, slopes, kept_tails, strict=True):
        own = value - slope * market
        ordinary = _normal(own, each.ordinary_size**2 * _TURBULENCE)
        log_chances += np.log(
            (1 - each.news_rate) * ordinary + each.news_rate * _news(own) + 1e-300
        )
    market, turbulence = np.broadcast_arrays(market, _TURBULENCE)
    return market.ravel(), turbulence.ravel(), softmax(log_chances.ravel())
