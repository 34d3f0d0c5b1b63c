"""The parts of the network, against slow twins of their formulas and against peers."""

from itertools import product

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import softmax

from skforecast_bn.network import _edges, _switch, _volatility, fit_marginal_model
from skforecast_bn.network._edges import LinearEdges
from skforecast_bn.network._k2 import log_k2, log_k2_of_tables
from skforecast_bn.network._nodes import NodeValues
from skforecast_bn.network._residuals import fit_residual_distribution
from skforecast_bn.network._settings import NetworkSettings, SearchSettings
from skforecast_bn.network._tables import ProbabilityTable
from skforecast_bn.network._volatility_terms import VolatilityTerms

PRIOR = np.array([0.20, 0.05, 0.22, 0.21, 0.09, 0.02, 0.06, 0.15])
STEADY = np.array([0.45, 0, 0.28, 0.25, 0, 0, 0, 0])


def clustered(n_rows, seed=0):
    noise = np.random.default_rng(seed).standard_t(5, n_rows)
    return 0.1 + noise * np.exp(0.6 * np.sin(np.arange(n_rows) / 20))


def lower_tail(sample, levels, deviation):
    """Return the lower of the sample's quantiles, extended, and those of a fitted Pareto tail."""
    n_rows = len(sample)
    count = int(min(2 * np.sqrt(n_rows), n_rows / 10))
    threshold = np.sort(sample)[count]
    excesses = threshold - np.sort(sample)[:count]
    mean = np.append(excesses, [0.75 * deviation] * 30).mean()
    shapes = np.arange(1, 46) / 100
    log_densities = stats.genpareto.logpdf(excesses[:, None], shapes, scale=mean * (1 - shapes))
    shape = softmax(log_densities.sum(axis=0) + stats.norm.logpdf(shapes, 0.15, 0.08)) @ shapes
    share = (count + 0.5) / n_rows

    def pareto(u):
        return threshold - stats.genpareto.isf(u / share, shape, scale=mean * (1 - shape))

    empirical = np.quantile(sample, levels, method="hazen")
    extended = empirical + np.minimum(pareto(levels) - pareto(0.5 / n_rows), 0)
    return np.where(levels < share, np.minimum(extended, pareto(levels)), empirical)


@pytest.mark.parametrize("n_rows", [61, 901])
def test_the_residuals_quantiles_are_hazens_with_pareto_tails(n_rows):
    sample = np.append(clustered(n_rows - 1), -25)
    deviation = np.abs(sample - np.median(sample)).mean()
    inner = np.sin(np.arange(257) * np.pi / 1024) ** 2
    levels = np.append(np.geomspace(1e-12, 0.002, 130), inner[inner > 0.002])
    distribution = fit_residual_distribution(sample, tails=True)
    assert_allclose(distribution.at(levels), lower_tail(sample, levels, deviation), atol=1e-9)
    upper = -lower_tail(-sample, levels, deviation)
    assert_allclose(distribution.at(1 - levels), upper, rtol=1e-6, atol=1e-9)
    assert_allclose(distribution.at(np.array([0, 1])), [distribution.at(1e-12), upper[0]], 1e-6)
    levels = np.append(inner, 1 - inner)
    plain = fit_residual_distribution(sample, tails=False)
    assert_allclose(plain.at(levels), np.quantile(sample, levels, method="hazen"), atol=1e-9)


def laplace_fit(terms, sizes, prior):
    scale = sizes.mean()

    def loss(weights):
        log_prior = stats.norm.logpdf(weights / scale, prior, 50**-0.5).sum()
        levels = 0.02 + weights @ terms
        return np.sum(np.log(levels) + sizes / levels) - log_prior

    return loss, optimize.minimize(loss, prior, bounds=[(0, None)] * len(prior), tol=1e-10)


def windows_before(returns, terms):
    padding = terms.median + terms.mean_absolute_error * np.resize([1, -1], 250)
    padded = np.append(padding, returns)
    return np.array([padded[row : row + 250][::-1] for row in range(len(returns) + 1)])


def test_the_volatilitys_weights_are_a_general_optimisers():
    y = clustered(600)
    terms = VolatilityTerms.fit(y, np.empty((600, 0)))
    values = terms(windows_before(y, terms)[:-1], np.empty((600, 0)))
    unfitted = _volatility.ConditionalVolatility.unfitted(terms, {})
    for errors in (None, 0.3 * y):
        fitted = _volatility.fit_volatility(unfitted, values, y, errors)
        sizes = abs(y - np.median(y) if errors is None else errors)
        loss, best = laplace_fit(values, sizes / abs(y - np.median(y)).mean(), PRIOR)
        assert loss(fitted.weights) == pytest.approx(best.fun, abs=0.005)
        levels = 0.02 + fitted.weights @ values
        assert np.mean((y - fitted.centre) / levels) == pytest.approx(0, abs=1e-12)
        assert fitted.median_level == pytest.approx(np.median(levels))

    decays = np.array([0, 0.8, 0.94, 0.99, 0.8, 0.94, 0.93, 0.92])
    beyond = fitted.weights @ decays**20 / (0.02 + fitted.weights.sum())
    assert fitted.share_beyond_window(20) == pytest.approx(beyond)
    errors = (windows_before(y, terms)[:-1] - terms.median) / fitted.predict(values)[:, None]
    factors = fitted.return_factors(values, windows_before(y, terms)[:-1, 0])
    assert_allclose(factors["last_move"], abs(errors[:, 0]))
    assert_allclose(factors["recent_trend"], np.average(errors, 1, 0.8 ** np.arange(250)))


def test_an_exogenous_term_must_pay_for_itself_under_bic():
    rng = np.random.default_rng(0)
    exog = rng.standard_normal((400, 1))
    y = rng.standard_normal(400) * (0.5 + abs(exog[:, 0]))
    terms = VolatilityTerms.fit(y, exog)
    values = terms(windows_before(y, terms)[:-1], exog)
    assert_allclose(values[-1], abs(exog[:, 0]) / abs(exog).mean())
    sizes = abs(y - terms.median) / terms.mean_absolute_error
    without = laplace_fit(values[:-1], sizes, PRIOR)[1].fun
    with_exog = laplace_fit(values, sizes, np.append(PRIOR, 0))[1].fun
    # The loss of the larger model holds the constant of one more normal prior.
    margin = without - with_exog - stats.norm.logpdf(0, 0, 50**-0.5) - np.log(400) / 2
    unfitted = _volatility.ConditionalVolatility.unfitted(terms, {"x": 0.0})
    for excess in (-0.1, 0.1):
        fitted = _volatility.fit_volatility(unfitted, values, y, parent_penalty=margin + excess)
        assert (fitted.weights[-1] > 0) == (excess < 0)


@pytest.mark.parametrize("span", [3.9, 4])
def test_a_marginal_model_is_scaled_to_unit_residuals(span):
    y = clustered(500)
    y[300] = -14
    model = fit_marginal_model(y, span)
    base = model.base_volatility
    windows = windows_before(y, model.terms)
    values = model.terms(windows, np.empty((501, 0)))
    assert np.array_equal(base.weights, STEADY) == (span == 4)
    expected = abs(y - np.median(y)).mean() * (0.02 + base.weights @ values)
    if model.factors is not None:
        expected *= model.factors(base.return_factors(values, windows[:, 0]))
    sizes = abs(y - model.mean) / expected[:-1]
    expected *= np.sqrt(np.mean(np.minimum(sizes, 8 * sizes.mean()) ** 2))
    assert_allclose(model.volatility(y), expected)
    assert_allclose(model.volatility(y, last=3), expected[-3:])
    factors = np.linspace(1, 2, 500)
    residuals = fit_residual_distribution((y - model.mean) / expected[:-1] / factors, tails=True)
    assert_allclose(model.residual_distribution(y, factors).knots, residuals.knots)


def test_a_series_with_under_five_moves_keeps_the_prior_weights():
    y = np.full(40, 0.25)
    y[[3, 9, 20, 30]] = 1, -1, 2, -0.5
    model = fit_marginal_model(y)
    assert_allclose(model.base_volatility.weights, PRIOR)
    assert model.mean == 0.25
    assert model.usual_volatility == pytest.approx(y.std() / stats.halfnorm.mean())


def search_settings(penalty=2.0, min_gain=0.0):
    return SearchSettings(None, "joint", "greedy", 3, penalty, 1.0, min_gain)


def white_statistic(x, y):
    return (x @ y) ** 2 / np.sum(x**2 * y**2)


def winsorised(values):
    capped = np.clip(values - values.mean(), -5 * values.std(), 5 * values.std())
    return capped - capped.mean()


def test_an_edge_must_pass_whites_test_and_the_first_must_explain_enough():
    rng = np.random.default_rng(0)
    values = rng.standard_t(3, (3, 500))
    values[2] += 0.5 * values[1]
    target = 0.8 * values[1] + 0.3 * values[2] + rng.standard_t(3, 500)
    target[7], values[1, 9] = 30, -30
    volatility = rng.uniform(0.5, 2, 500)
    sample = _edges._Sample(["a", "b", "c"], values, target, volatility)
    y, first, second = map(winsorised, (target, values[1], values[2]))
    statistic = white_statistic(sm.OLS(second, first).fit().resid, sm.OLS(y, first).fit().resid)
    penalty = (statistic - np.log(500)) / 2
    assert sample.choose_parents(search_settings(penalty - 1e-6)) == [1, 2]
    assert sample.choose_parents(search_settings(penalty + 1e-6)) == [1]
    min_gain = sm.OLS(y, first).fit().rsquared / 2
    assert sample.choose_parents(search_settings(0, min_gain - 1e-6)) == [1, 2]
    assert sample.choose_parents(search_settings(0, min_gain + 1e-6)) == []

    both = sm.WLS(target, sm.add_constant(values[1:].T), volatility**2).fit()
    assert_allclose(list(sample.fit_slopes([1, 2]).values()), both.params[1:])
    wald = both.tvalues[2] ** 2 * 500 / both.df_resid
    gains = _edges._UnstandardisedBicScore(sample, [], 1.5).given(1).gains([2])
    assert gains == pytest.approx([wald - np.log(500) - 3])


def explained_by_regimes(switch, thresholds, regressors, residuals):
    standardised = stats.zscore(residuals)
    regimes = np.searchsorted(thresholds, switch)
    totals = np.zeros(len(regressors))
    for (node, x), regime in product(enumerate(regressors), np.unique(regimes)):
        rows = regimes == regime
        line = np.polyfit(x[rows], standardised[rows], 1)
        totals[node] += np.sum(np.polyval(line, x[rows]) ** 2)
    return totals.max()


@pytest.mark.parametrize("cuts", [[0.37], [-0.71, 0.43], [1.45], [-1.5]])
def test_a_switch_finds_planted_thresholds_to_the_row(cuts):
    rng = np.random.default_rng(0)
    nodes = rng.standard_normal((3, 640))
    regimes = np.searchsorted(cuts, nodes[1])
    residuals = (regimes % 2) * (4 + nodes[2]) + 0.05 * rng.standard_normal(640)
    switch = _switch.find_switch(nodes, nodes, residuals, threshold_cost=60)
    midpoints = [(nodes[1][nodes[1] < c].max() + nodes[1][nodes[1] > c].min()) / 2 for c in cuts]
    assert switch.node == 1
    assert_allclose(switch.thresholds, midpoints)

    moments = _switch._Moments(nodes, residuals)
    explained = moments.explained(moments.sums_below(nodes[0], np.array([-0.3, 0.8])))
    expected = explained_by_regimes(nodes[0], [-0.3, 0.8], nodes, residuals)
    assert explained == pytest.approx(expected, rel=1e-4)
    deciles = np.sort(nodes[1])[64::64]
    if len(cuts) == 1:
        best = max(explained_by_regimes(nodes[1], [cut], nodes, residuals) for cut in deciles)
        assert _switch.find_switch(nodes, nodes, residuals, best - 0.1) is not None
        assert _switch.find_switch(nodes, nodes, residuals, best + 0.1) is None


def test_each_regime_has_its_own_regression_and_the_bic_counts_them():
    rng = np.random.default_rng(0)
    lags = rng.standard_normal((600, 2))
    volatility = rng.uniform(0.5, 2, 600)
    nodes = NodeValues(lags, 0.1, volatility)
    values = (lags.T - 0.1) / volatility
    is_high = lags[:, 0] - 0.1 > 0.3
    target = np.where(is_high, 3 - values[1], values[1]) + 0.2 * rng.standard_normal(600)
    sample = _edges._Sample(["lag_1", "lag_2"], values, target, volatility)
    settings = search_settings(1.5, 0.01)
    edges = _edges._add_switch(LinearEdges(), nodes, sample, settings)
    assert edges.switch_node == "lag_1"
    expected = np.empty(600)
    for rows in (is_high, ~is_high):
        design = values.T[rows]
        slopes = sm.WLS(target[rows], sm.add_constant(design), volatility[rows] ** 2).fit().params
        linear = design @ slopes[1:]
        expected[rows] = linear + np.mean(target[rows] - linear)
    assert_allclose(edges.predict(nodes), expected)
    penalties = 2 * 1.5 + (1.5 + 0.01 * 600)
    bic = 600 * np.log(np.var(target - expected)) + (4 + 2) * np.log(600) + 2 * penalties
    assert edges.bic(nodes, target, settings) == pytest.approx(bic)


def test_edges_have_faded_if_they_explain_too_little_of_the_last_750_rows():
    rng = np.random.default_rng(0)
    lags = rng.standard_normal((1501, 1))
    target = 0.3 * lags[:, 0] + rng.standard_normal(1501)
    nodes = NodeValues(lags, 0.0, np.ones(1501))
    edges = LinearEdges([{"lag_1": 0.3}])
    share = 1 - np.var((target - 0.3 * lags[:, 0])[-750:]) / np.var(target[-750:])
    for excess, n_rows in product((-1e-9, 1e-9), (1500, 1501)):
        search = search_settings(min_gain=share + excess)
        settings = NetworkSettings(search, [], [], [], None, None, *[True] * 5, "likelihood")
        has_faded = _edges.edges_have_faded(
            edges, nodes.last_rows(n_rows), target[-n_rows:], settings
        )
        assert has_faded == (excess > 0 and n_rows > 1500)


@pytest.mark.parametrize("inference", ["joint", "naive"])
def test_a_table_is_smoothed_and_charged_as_documented(inference):
    configurations = np.array([[0, 0], [0, 1], [1, 0], [2, 1]])
    counts = np.array([[5, 1, 0], [2, 2, 7], [0, 0, 1], [3, 9, 4]])
    marginal = counts.sum(axis=0) / counts.sum()

    def smoothed(query, columns, fallback):
        seen = counts[(configurations[:, columns] == query[columns]).all(axis=1)].sum(axis=0)
        return (seen + 2.5 * fallback) / (seen.sum() + 2.5)

    def probabilities(query):
        by_first = smoothed(query, [0], marginal)
        if inference == "joint":
            return smoothed(query, [0, 1], by_first)
        unnormalised = by_first * smoothed(query, [1], marginal) / marginal
        return unnormalised / unnormalised.sum()

    table = ProbabilityTable(configurations, counts, inference, 2.5)
    queries = np.array(list(product(range(4), range(2))))
    assert_allclose(table.probabilities(queries), [probabilities(query) for query in queries])
    fitted = [probabilities(query) for query in configurations]
    assert table.penalised_gain() == pytest.approx(np.sum(counts * np.log(fitted / marginal)) - 6)

    # The K2 score is the probability of the sequence under a uniform Dirichlet prior.
    score = sum(
        stats.dirichlet_multinomial.logpmf(row, np.ones(3), row.sum())
        - stats.multinomial.logpmf(row, row.sum(), np.ones(3) / 3)
        - row.sum() * np.log(3)
        for row in counts
    )
    assert log_k2(counts) == pytest.approx(score)
    assert_allclose(log_k2_of_tables(np.array([counts, counts[::-1]])), score)
