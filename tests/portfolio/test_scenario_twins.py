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
    is_priced = z[peers].notna().to_numpy()
    well_filled = np.percentile([abs(weights[row]).sum() for row in is_priced if row.any()], 75)
    for row, priced in enumerate(is_priced):
        present = abs(weights[priced]).sum()
        if present > 0.3 * well_filled:
            mean = weights[priced] @ simple(returns[row, peers][priced]) / present
            market[row] = 100 * np.log(max(1 + mean / 100, 0.01))
    return market


def test_the_market_of_thinly_traded_peers_needs_a_share_of_a_well_filled_row():
    rng = np.random.default_rng(0)
    returns = rng.standard_normal((300, 1)) + rng.standard_normal((300, 14))
    returns[rng.random((300, 14)) < np.linspace(0, 0.8, 300)[:, None]] = np.nan
    returns[:, 2:][np.arange(300) % 5 == 4] = np.nan
    returns[1] = -600  # The market keeps a hundredth of its worth.
    peers, given = list(range(2, 14)), [1, 0]
    found = _scenario._market_returns(
        returns, returns, np.ones(14), np.array(peers), np.array(given)
    )
    assert_allclose(found, market_of_peers(returns, returns, peers, given))


@pytest.mark.parametrize(
    ("correlation", "volatility", "is_peer"),
    [
        (0.89, 1, True),
        (0.91, 1, False),
        (-0.89, 1, True),
        (-0.91, 1, False),
        (0.01, 1, True),
        (0, 1, False),
        (0.5, 2e-6, True),
        (0.5, 1e-6, False),
    ],
)
def test_a_peer_moves_and_is_correlated_but_no_twin(correlation, volatility, is_peer):
    given, apart = np.tile([[1.0, 1, -1, -1], [1, -1, 1, -1]], 10)
    other = correlation * given + np.sqrt(1 - correlation**2) * apart
    returns = np.column_stack([given, other])
    market = _scenario._market_returns(
        returns, returns, np.array([1, volatility]), np.array([1]), np.array([0])
    )
    if is_peer:
        assert_allclose(market, other)
    else:
        assert market is None


@pytest.fixture(scope="module")
def model():
    rng = np.random.default_rng(1)
    returns = np.outer(rng.standard_t(6, 400), [1, 0.8, 1.2, 0.9, -0.5, 1, 1])
    returns += rng.standard_t(6, (400, 7)) * [1, 2, 1, 1.5, 1, 1, 1]
    returns[:, 6] = returns[:, 0] + 0.3 * rng.standard_normal(400)  # A twin, which is no peer.
    returns[100:104, 2:5] = returns[200:204, 3] = returns[300:303, 3:6] = np.nan
    return lib.PortfolioNetwork().fit(returns)


@pytest.mark.parametrize(
    "given", [{0: -6.0}, {0: -0.6}, {0: 0.6}, {0: 2.0}, {1: -3.0, 0: -7.0}, {0: 4.0, 1: 5.0}]
)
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


@pytest.mark.parametrize(("margin", "drivers"), [(1.01, [0, 1]), (0.99, [1, 0])])
def test_the_first_driver_is_the_move_that_is_largest_by_its_next_volatility(margin, drivers):
    returns = np.random.default_rng(0).standard_normal((300, 3))
    returns[:, 0] *= np.exp(np.sin(np.arange(300) / 21))
    returns[:, 2] = returns[:, 0] + 0.2 * returns[:, 2]  # A twin, so that there is no market.
    fitted = lib.PortfolioNetwork(recent=0).fit(returns)._model
    volatility = standardise(fitted.marginals, fitted.history).volatility[-1]
    moves = -2 * volatility[:2] * [margin, 1]
    given = dict(enumerate(100 * np.log1p(moves / 100)))
    weights = np.array([0, 0, 1.0])
    scenario = _scenario.infer_scenario(
        fitted.marginals, fitted.history, given, weights, np.empty((300, 0))
    )
    slopes = fit_betas(returns, returns[:, drivers], weights).slopes
    assert_allclose(scenario.means, slopes @ moves[drivers])
    assert_allclose(scenario.own_deviations, 0, atol=1e-6)


@pytest.fixture(scope="module")
def long_model():
    """One stock with more rows than a scenario looks at, and a fund that never moves."""
    stock = np.random.default_rng(0).standard_t(8, 2520)
    stock[19:23] = -3, 2, -2, -1
    return lib.PortfolioNetwork(recent=0).fit(np.column_stack([stock, np.zeros(2520)]))._model


@pytest.mark.parametrize("move", [-4.0, 0.0, 3.0])
def test_without_a_market_a_move_tells_of_the_turbulence_by_the_last_2500_rows(long_model, move):
    marginals, panel = long_model.marginals, long_model.history
    returns = panel.returns[-2500:]
    betas = fit_betas(returns, returns[:, :1], np.array([0, 0.5]))
    past = betas.standardised_first_driver
    same_side = np.where(past >= 0 if move > 0 else past <= 0, past, np.nan)
    degrees = posterior_tails(same_side, returns[:, 0], has_market=False)[0]
    deviations = np.sqrt(betas.driver_covariance[0, 0] * TURBULENCE)
    expected = turbulence_prior(degrees) * stats.norm.pdf(simple(move), scale=deviations)
    # The market is no part of the evidence, and its grid ends half a cell beyond 8.
    expected *= 1 - 2 * stats.norm.sf(8 + 8 / 1200, scale=np.sqrt(TURBULENCE))

    scenario = _scenario.infer_scenario(
        marginals, panel, {0: move}, np.full(2, 0.5), np.empty((2520, 0))
    )
    found = scenario.posterior.probabilities.reshape(-1, 40).sum(axis=0)
    assert_allclose(found, expected / expected.sum(), atol=1e-7)
    assert not scenario.market_slopes.any()


def test_a_move_of_a_fund_that_never_moves_leaves_the_market_to_its_usual_way():
    returns = np.random.default_rng(0).standard_t(6, (200, 3)) @ [[1, 1, 0], [0, 2, 0], [1, 0, 0]]
    returns[50, 0] = np.nan
    fitted = lib.PortfolioNetwork(recent=0).fit(returns)._model
    weights = np.array([0.5, 0.3, 0.2])
    scenario = _scenario.infer_scenario(
        fitted.marginals, fitted.history, {2: -3.0}, weights, np.empty((200, 0))
    )
    market = np.nansum(returns, axis=1, keepdims=True) / 3
    betas = fit_betas(returns, market, weights * [1, 1, 0])
    market_deviation = np.sqrt(betas.driver_covariance[0, 0])
    assert_allclose(scenario.market_slopes, betas.slopes[:, 0] * market_deviation)
    assert_allclose(scenario.means, [0, 0, simple(-3)], atol=1e-9)
    assert_allclose(scenario.own_deviations[2], 0, atol=1e-9)
    assert np.isnan(scenario.market_probabilities).all()

    # With no evidence, the market is Student's t with the thinnest tails that it may have.
    shocks, _, probabilities = scenario.posterior
    assert probabilities @ shocks**2 == pytest.approx(1, rel=1e-4)
    assert probabilities @ shocks**4 - 3 == pytest.approx(stats.t.stats(30, moments="k"), rel=0.01)


def test_the_markets_grid_on_a_case_worked_by_hand():
    # The precision is 1 + 2² + 2² = 9, and the mean is (2 × -3.1 - 2 × 6.21) / 9.
    mean = -18.62 / 9
    reach = 8 - 2 * mean
    wide = np.linspace(-reach, reach, 1201)
    fine = np.linspace(mean - reach / 3, mean + reach / 3, 1201)
    grid = _scenario._market_grid(np.array([-3.1, 6.21]), np.array([2.0, -2.0]))
    assert_allclose(grid, np.sort([*wide, *fine]), atol=1e-12)


def test_an_index_pins_the_market_down_even_in_a_crash_beyond_the_usual_grid():
    # The index's own move has a 500th of the market's deviation, and the market falls by 20.
    evidence = _scenario._Evidence(
        np.array([-10_000.0]), np.array([500.0]), np.array([True]), np.ones(1)
    )
    market, _, probabilities = _scenario._market_posterior(evidence, [_scenario._Tails(4.0)])
    m = np.linspace(-20.5, -19.5, 5001)
    roots = np.sqrt(TURBULENCE)[:, None]
    densities = stats.norm.pdf(m, scale=roots) * stats.norm.pdf(-10_000, 500 * m, roots)
    of_market = turbulence_prior(4) @ densities
    assert probabilities @ market == pytest.approx(np.average(m, weights=of_market), abs=1e-4)
    deviation = np.sqrt(np.average((m + 20) ** 2, weights=of_market))
    assert np.sqrt(probabilities @ (market + 20) ** 2) == pytest.approx(deviation, rel=0.02)


def test_a_move_is_the_markets_if_the_market_makes_over_half_of_it():
    market = np.array([-3.0, -1, -0.5, 2])
    posterior = _scenario.MarketPosterior(market, np.ones(4), np.array([0.1, 0.2, 0.3, 0.4]))
    loadings, moves = np.array([2.0, 2, -1, 1]), np.array([-4.0, -3.9, -3, 0])
    found = _scenario._market_probabilities(posterior, loadings, moves)
    assert_allclose(found, [0.1, 0.3, 0.4, np.nan])


@pytest.mark.parametrize(
    ("with_market", "on_its_own", "is_new"),
    [
        (0.013, 0, False),
        (-0.013, 0, False),
        (0.014, 0, True),
        (-0.014, 0, True),
        (0, 0.013, False),
        (0, 0.014, True),
    ],
)
def test_a_copy_differs_by_under_a_hundred_thousandth_of_its_variance(
    with_market, on_its_own, is_new
):
    # Both assets have a variance of about 18, so the bound is a deviation of 0.0134.
    mixing = np.array([[2, 0, 0, 0], [3, 3, 0, 0], [3 + with_market, 3, on_its_own, 0], [1] * 4])
    evidence = _scenario._orthogonalise(mixing @ mixing.T, np.array([1.0, 1, 5]), has_market=True)
    assert evidence.is_new.tolist() == [True, is_new, True]


def test_a_given_asset_that_is_the_market_keeps_a_sliver_of_variance_of_its_own():
    evidence = _scenario._orthogonalise(np.full((2, 2), 4.0), np.array([-6.0]), has_market=True)
    assert evidence.is_new.tolist() == [True]
    assert_allclose([evidence.values, evidence.slopes], np.array([[-3], [1]]) / np.sqrt(1e-5))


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


def test_a_level_draws_the_point_of_the_posterior_in_whose_share_it_lies():
    # The probabilities add up to a little under 1, as they may by rounding.
    probabilities = np.array([0.2, 0.5, 0.3 - 1e-9])
    posterior = _scenario.MarketPosterior(
        np.array([-2.0, 0, 3]), np.array([9.0, 1, 4]), probabilities
    )
    ones = np.ones(1)
    scenario = _scenario.Scenario(posterior, ones, 2 * ones, 5 * ones, ones, ones)
    drawn = scenario.draw(np.array([0.19, 0.21, 0.69, 0.71, 1 - 1e-12]), stats.norm.cdf([-1.0] * 5))
    assert_allclose(100 * drawn, [[1 - 4 - 15, 1 - 5, 1 - 5, 1 + 6 - 10, 1 + 6 - 10]])
    assert_allclose(scenario.means, 1 + 2 * (-0.4 + 0.9))
