"""A scenario's betas, tails and posterior, against weighted regressions and scipy's densities."""

from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import softmax

import skforecast_bn as lib
from skforecast_bn.network import fit_marginal_model
from skforecast_bn.portfolio import _scenario
from skforecast_bn.portfolio._betas import _choose_decay, fit_betas
from skforecast_bn.portfolio._marginals import standardise

TURBULENCE = np.geomspace(0.05, 5000, 40)
NEWS = stats.t(4, scale=3.5 / np.sqrt(2))


def simple(log_returns):
    return 100 * (np.exp(log_returns / 100) - 1)


def best_decay(first, second):
    first, second = (np.clip(values / values.std(), -6, 6) for values in (first, second))
    errors = {}
    for decay in (0.97, 0.99, 1.0):
        products = squares = errors[decay] = 0.0
        for y, x in zip(first, second, strict=True):
            errors[decay] += (y - x * products / (squares + 1)) ** 2
            products = decay * products + x * y
            squares = decay * squares + x * x
    return min(errors, key=errors.get)


def test_the_decay_is_the_one_whose_past_betas_forecast_best():
    chosen = set()
    for drift in np.linspace(0, 0.8, 40):
        second, noise = np.random.default_rng(0).standard_t(3, (2, 300))
        first = (1 + drift * np.linspace(-1, 1, 300)) * second + noise
        chosen.add(best_decay(first, second))
        assert _choose_decay(np.column_stack([first, second])) == best_decay(first, second)
    assert len(chosen) == 3


@pytest.mark.parametrize("n_drivers", [1, 2])
def test_betas_equal_weighted_least_squares_between_each_assets_prices(n_drivers):
    rng = np.random.default_rng(0)
    drivers = rng.standard_t(5, (300, 2))
    drivers[:, 0] += np.linspace(-1, 2, 300) * drivers[:, 1]
    drivers[280, 0] = -25
    drivers = drivers[:, :n_drivers]
    returns = drivers @ rng.random((n_drivers, 5)) + rng.standard_normal((300, 5))
    drivers[[100, 250, 251], -1] = np.nan
    returns[np.arange(300) % 3 > 0, 1] = np.nan
    returns[np.arange(300) % 2 > 0, 2] = np.nan
    returns[: -n_drivers - 3, 3] = np.nan
    returns[: -n_drivers - 2, 4] = np.nan  # One price too few for a regression.
    book = np.array([0.4, -0.3, 0.2, 0.1, 0.1])

    def moves(values, rows):
        stretches = pairwise(rows)
        return np.array(
            [simple(np.nansum(values[a + 1 : b + 1], 0)) / np.sqrt(b - a) for a, b in stretches]
        )

    rows = [row for row in range(300) if not np.isnan(drivers[row]).any()]
    x = moves(drivers, rows)
    volatility = fit_marginal_model(x[:, 0]).volatility(x[:, 0])
    x /= volatility[:-1, None]
    decay = best_decay(*x.T) if n_drivers == 2 else 0.97
    damping = np.minimum(1, 36 / ((x / x.std(axis=0)) ** 2).max(axis=1))

    def weights_of(periods, decay):
        weights = damping[periods] / decay ** np.arange(len(periods))
        return weights / weights.sum()

    slopes = np.zeros((5, n_drivers))
    variances = np.zeros(5)
    residuals = np.zeros((len(x), 5))
    for asset in range(4):
        priced = [row for row in rows if not np.isnan(returns[row, asset])]
        periods = [rows.index(row) - 1 for row in priced[1:]]
        weights = weights_of(periods, 1.0 if asset == 1 else decay)
        design = moves(drivers, priced) / volatility[periods, None]
        response = moves(returns[:, asset], priced) / volatility[periods]
        roots = np.sqrt(weights)
        slopes[asset] = np.linalg.pinv(design * roots[:, None]) @ (response * roots)
        residuals[periods, asset] = response - design @ slopes[asset]
        variances[asset] = weights @ residuals[periods, asset] ** 2
    weights = np.diag(weights_of(np.arange(len(x)), decay))
    covariance = residuals.T @ weights @ residuals
    np.fill_diagonal(covariance, np.maximum(np.diag(covariance), variances))
    loadings = covariance @ book / np.sqrt(book @ covariance @ book)

    betas = fit_betas(returns, drivers, book)
    assert_allclose(betas.slopes, slopes)
    assert_allclose(betas.driver_covariance, volatility[-1] ** 2 * x.T @ weights @ x)
    assert_allclose(betas.residual_deviations, volatility[-1] * np.sqrt(variances))
    assert_allclose(betas.book_loadings, volatility[-1] * loadings)
    assert_allclose(betas.standardised_first_driver[rows], [np.nan, *x[:, 0]])


def turbulence_prior(degrees):
    masses = stats.invgamma.pdf(TURBULENCE, degrees / 2, scale=degrees / 2 - 1) * TURBULENCE
    return masses / masses.sum()


def posterior_tails(market, asset, has_market=True):
    """Return the posterior means of the degrees of freedom, the news rate and the ordinary size."""
    market, asset = pd.DataFrame({"market": market, "asset": asset}).dropna().to_numpy().T
    market = market / np.sqrt(np.mean(market**2))
    own = asset - market * (market @ asset) / (market @ market)
    own /= np.sqrt(np.mean(np.clip(own, -6 * own.std(), 6 * own.std()) ** 2))
    roots = np.sqrt(TURBULENCE)[:, None]
    of_market = stats.norm.pdf(market, scale=roots)
    ordinary = {size: stats.norm.pdf(own, scale=size * roots) for size in (0.7, 0.8, 0.9, 1.0)}
    priors = {degrees: turbulence_prior(degrees) for degrees in (4, 6, 10, 30)}
    news = NEWS.pdf(own)
    grid = list(product(priors, [0, 0.002, 0.005, 0.012, 0.03, 0.07], ordinary))
    log_likelihoods = []
    for degrees, rate, size in grid:
        of_own = (1 - rate) * ordinary[size] + rate * news if has_market else 1
        log_likelihoods.append(np.log(priors[degrees] @ (of_market * of_own)).sum())
    return softmax(log_likelihoods) @ grid


@pytest.mark.parametrize("has_market", [True, False])
@pytest.mark.parametrize("n_rows", [11, 200])
def test_the_tails_are_posterior_means(n_rows, has_market):
    market, own = np.random.default_rng(0).standard_t(5, (2, n_rows))
    own[3], market[4] = 14, np.nan
    asset = market / 2 + own
    degrees, rate, size = posterior_tails(market, asset, has_market)
    tails = _scenario._fit_tails(market, asset, has_market)
    assert tails.market_degrees == pytest.approx(degrees)
    expected = (rate, size) if has_market else (0, 1)
    assert (tails.news_rate, tails.ordinary_deviation) == pytest.approx(expected)
    assert _scenario._fit_tails(market[:10], asset[:10], has_market) == _scenario._Tails(6, 0, 1)


def market_of_peers(returns, residuals, peers, given):
    follows_a_gap = np.vstack([np.zeros(returns.shape[1], bool), np.isnan(residuals[:-1])])
    z = pd.DataFrame(np.clip(residuals, -3, 3)).mask(follows_a_gap)
    correlations = np.empty((len(peers), len(given)))
    for (row, peer), (column, asset) in product(enumerate(peers), enumerate(given)):
        x, y = z[[peer, asset]].dropna().to_numpy().T
        correlations[row, column] = x @ y / np.linalg.norm(x) / np.linalg.norm(y)
    direction = np.linalg.eigh(correlations @ correlations.T)[1][:, -1]
    weights = direction * np.sign(direction.sum()) / np.nanstd(returns[:, peers], axis=0)
    market = np.full(len(returns), np.nan)
    for row, priced in enumerate(z[peers].notna().to_numpy()):
        present = abs(weights[priced]).sum()
        if present > 0.3 * abs(weights).sum():
            mean = weights[priced] @ simple(returns[row, peers][priced]) / present
            market[row] = 100 * np.log(1 + mean / 100)
    return market


@pytest.fixture(scope="module")
def model():
    rng = np.random.default_rng(1)
    returns = np.outer(rng.standard_t(6, 400), [1, 0.8, 1.2, 0.9, -0.5, 1, 1])
    returns += rng.standard_t(6, (400, 7)) * [1, 2, 1, 1.5, 1, 1, 1]
    returns[:, 6] = returns[:, 0] + 0.3 * rng.standard_normal(400)  # A twin, which is no peer.
    returns[100:104, 2:5] = returns[200:204, 3] = returns[300:303, 3:6] = np.nan
    return lib.PortfolioNetwork().fit(returns)


@pytest.mark.parametrize("given", [{0: -6.0}, {0: 2.0}, {1: -3.0, 0: -7.0}, {0: 4.0, 1: 5.0}])
def test_a_scenario_equals_bayes_rule_on_an_even_grid(model, given):
    marginals, panel = model._model.marginals, model._model.history
    returns = panel.returns
    volatility, residuals = standardise(marginals, panel)
    drivers = sorted(given, key=lambda asset: -abs(simple(given[asset])) / volatility[-1, asset])
    moves = simple(np.array([given[asset] for asset in drivers]))
    peers = [asset for asset in range(6) if asset not in given]
    market = market_of_peers(returns, residuals, peers, drivers)
    amounts = np.array([1, 1, 2, 1, -1, 1, 1]) / 8
    free = np.where(np.isin(range(7), drivers), 0, amounts)
    betas = fit_betas(returns, np.column_stack([market, returns[:, drivers]]), free)
    past = betas.standardised_first_driver
    same_side = np.where(past * moves[0] >= 0, past, np.nan)
    tails = [posterior_tails(same_side, residuals[:, asset]) for asset in drivers]

    cholesky = np.linalg.cholesky(betas.driver_covariance)
    m = np.linspace(-12, 12, 4001)
    driver_moves = np.vstack([m * cholesky[0, 0], np.outer(moves, np.ones_like(m))])
    own_moves = np.linalg.solve(cholesky, driver_moves)[1:]
    roots = np.sqrt(TURBULENCE)[:, None]
    posterior = turbulence_prior(tails[0][0])[:, None] * stats.norm.pdf(m, scale=roots)
    for own, (_, rate, size) in zip(own_moves, tails, strict=True):
        posterior *= (1 - rate) * stats.norm.pdf(own, scale=size * roots) + rate * NEWS.pdf(own)
    posterior /= posterior.sum()
    of_market = posterior.sum(axis=0)
    means = betas.slopes @ driver_moves @ of_market

    scenario = _scenario.infer_scenario(marginals, panel, given, amounts, np.empty((400, 0)))
    assert_allclose(scenario.means, means, atol=1e-3)
    variances = scenario.own_deviations**2 + scenario.book_loadings**2
    assert_allclose(variances, betas.residual_deviations**2, atol=1e-9)

    percent_moves = {asset: simple(move) for asset, move in given.items()}
    risk = model.risk(returns, amounts, given=given)
    assert_allclose(simple(risk.expected_returns), means, atol=1e-3)
    for asset, loading in zip(drivers, cholesky[1:, 0], strict=True):
        probability = of_market[loading * m / percent_moves[asset] > 0.5].sum()
        assert risk.causes.loc[asset].tolist() == pytest.approx(
            [probability, 1 - probability], abs=0.01
        )

    # Given the market and the turbulence, the book's gain is normal.
    gains = amounts @ betas.slopes @ driver_moves / 100
    deviations = roots * (free @ betas.book_loadings) / 100
    variance = np.sum(posterior * ((gains - gains @ of_market) ** 2 + deviations**2))
    breach = np.sum(posterior * stats.norm.cdf(-risk.value_at_risk, gains, deviations))
    assert risk.expected_loss == pytest.approx(-gains @ of_market, abs=2e-5)
    assert risk.volatility == pytest.approx(np.sqrt(variance), rel=0.01)
    assert breach == pytest.approx(0.01, rel=0.08)


def test_without_a_peer_the_others_follow_their_regression(model):
    returns = model._model.history.returns[:, [0, 6]]
    risk = lib.PortfolioNetwork().fit(returns).risk(returns, [1, 1], given={0: -5.0})
    slope = fit_betas(returns, returns[:, :1], np.array([0, 0.5])).slopes[1, 0]
    assert_allclose(simple(risk.expected_returns), simple(-5) * np.array([1, slope]))
    assert risk.causes.isna().all(axis=None)


def test_the_evidence_is_the_moves_whitened_by_a_cholesky_factor():
    mixing = np.random.default_rng(0).standard_normal((4, 6))
    covariance = mixing @ mixing.T
    moves = np.array([1.0, -2.0, 3.0])
    cholesky = np.linalg.cholesky(covariance)
    evidence = _scenario._orthogonalise(covariance, moves, has_market=True)
    whitened = np.linalg.solve(cholesky, [0.7 * cholesky[0, 0], *moves])[1:]
    assert_allclose(evidence.values - 0.7 * evidence.slopes, whitened)
    evidence = _scenario._orthogonalise(covariance[1:, 1:], moves, has_market=False)
    assert_allclose(evidence.values, np.linalg.solve(np.linalg.cholesky(covariance[1:, 1:]), moves))

    copies = np.full((2, 2), 4.0)
    evidence = _scenario._orthogonalise(copies, np.array([1, 1.09]), has_market=False)
    assert evidence.is_new.tolist() == [True, False]
    with pytest.raises(ValueError, match="always move together"):
        _scenario._orthogonalise(copies, np.array([1, 1.11]), has_market=False)


def test_a_scenario_over_spans_scales_the_variance_and_holds_a_shut_asset_still():
    point = _scenario.MarketPosterior(np.array([-2.0]), np.array([4.0]), np.array([1.0]))
    ones = np.ones(4)
    scenario = _scenario.Scenario(point, np.array([1, 1, 1, -500]), 3 * ones, 5 * ones, ones, ones)
    scenario = scenario.over_spans(np.array([0, 0.25, 4, 1]))
    drawn = scenario.draw(np.array([0.5]), stats.norm.cdf([1.0]))
    assert_allclose(drawn[:, 0], [0, 0, 0.15, -1], atol=1e-12)
    assert_allclose(scenario.own_deviations, [0, 0.5, 2, 1])
