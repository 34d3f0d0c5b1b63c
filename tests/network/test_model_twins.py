"""The parts of the network, against slow twins of their formulas and against peers."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import softmax

from skforecast_bn.base import fit_factors
from skforecast_bn.discretize import Bins
from skforecast_bn.network import VolatilityPaths, _volatility, fit_marginal_model, k2_score
from skforecast_bn.network._k2 import K2Score, RowGroups, log_k2, log_k2_of_tables
from skforecast_bn.network._residuals import ResidualDistribution, fit_residual_distribution
from skforecast_bn.network._search import search_parents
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


def test_a_constant_sample_has_no_tails():
    assert_allclose(fit_residual_distribution(np.full(50, 0.3), tails=True).knots, 0.3)


def test_reweighted_states_keep_the_distribution_within_each():
    uniform = ResidualDistribution(np.sin(np.linspace(0, np.pi / 2, 513)) ** 2)
    states = Bins(np.array([0.2, 0.2, 0.5]), np.zeros(4), np.array([2, 0, 3, 5]))
    probabilities = np.array([[0.5, 0, 0.25, 0.25], [0, 0, 0.8, 0.2]])
    found = uniform.conditional_quantiles(probabilities, states, np.array([[0.1, 0.6, 0.9]]))
    assert_allclose(found, [[0.04, 0.32, 0.8], [0.2375, 0.425, 0.75]])


@pytest.mark.parametrize(("n_rows", "window"), [(2, 3), (300, 40), (4, 520)])
def test_the_terms_of_windows_and_of_a_series_equal_their_definitions(n_rows, window):
    y = clustered(n_rows + window - 1)
    lags = np.array([y[row : row + window][::-1] for row in range(n_rows)])
    training_exog = np.array([[1.0, 0, -0.2], [-3, 0, 0.1], [2, 0, 0.3], [0, 0, 0]])
    exog = np.resize([[-1.5, 4, 9], [6, 0, -0.03]], (n_rows, 3))
    errors = (lags[:, :500] - np.median(y)) / abs(y - np.median(y)).mean()
    ages = np.arange(errors.shape[1])
    expected = [
        np.ones(n_rows),
        *(np.average(abs(errors), 1, decay**ages) for decay in (0.8, 0.94, 0.99)),
        *(np.average(-2 * errors.clip(max=0), 1, decay**ages) for decay in (0.8, 0.94)),
        -2 * (errors @ 0.93**ages).clip(max=0) / np.linalg.norm(0.93**ages),
        np.sqrt(np.average(2 * errors**2 / np.pi, 1, 0.92**ages)),
        *np.resize([[1, 0, 2], [2, 0, 0.2]], (n_rows, 3)).T,
    ]
    model = _volatility.ConditionalVolatility.unfitted(VolatilityTerms.fit(y, training_exog), {})
    assert_allclose(model.term_values(lags, exog, consecutive=True), expected, atol=1e-9)
    assert_allclose(model.term_values(lags[::-1], exog[::-1])[:, ::-1], expected, atol=1e-9)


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


@pytest.mark.parametrize("size", [0.001, 0.4])
def test_a_scoring_step_is_a_bounded_ridge_regression_that_is_halved_until_it_gains(size):
    rng = np.random.default_rng(0)
    values = rng.exponential(1, (3, 200))
    sizes = size * rng.exponential(values[0])
    prior = np.array([0.3, 0.1, 0.2])
    objective = _volatility._LaplaceLoss(values, sizes, prior)
    current = objective.evaluate(np.array([0.1, 0.3, 0.2]))
    levels = 0.02 + current.weights @ values
    ridge = np.sqrt(50) / max(sizes.mean(), 0.02)
    design = np.vstack([(values / levels).T, ridge * np.eye(3)])
    response = np.append((sizes - 0.02) / levels, ridge * prior * sizes.mean())
    best = optimize.lsq_linear(design, response, (0, np.inf), method="bvls").x
    step = objective.scoring_step(current)
    assert_allclose(current.weights + step, best, atol=1e-9)
    assert_allclose(objective.line_search(current, step).weights, best, atol=1e-9)

    # From weights of zero, only a step of about the errors' size can gain.
    start = objective.evaluate(np.zeros(3))
    gains = size > 0.02
    for n_halvings in (1, 11, 12):
        found = objective.line_search(start, np.array([2.0**n_halvings * 4, 0, 0]))
        trials = [4 * 2.0 ** (n_halvings - count) for count in range(12)]
        better = [w for w in trials if objective.evaluate(np.array([w, 0, 0])).loss < start.loss]
        assert found.weights[0] == (better[0] if better else 0)
        assert gains or found is start


def test_a_level_factor_is_relative_to_the_volatility_and_the_centre_suits_the_factors():
    rng = np.random.default_rng(0)
    event = rng.random(500) < 0.2
    y = 0.5 + clustered(500) * (1 + 2 * event)
    terms = VolatilityTerms.fit(y, np.empty((500, 0)))
    values = terms(windows_before(y, terms)[:-1], np.empty((500, 0)))
    model = _volatility.ConditionalVolatility(terms, PRIOR, 0.0, {})
    base = terms.mean_absolute_error * (0.02 + PRIOR @ values)
    candidates = {"known_event": event.astype(float)}
    fitted, factors = _volatility.fit_volatility_factors(model, values, candidates, y)
    peer = fit_factors(candidates, abs(y - np.median(y)) / base)
    assert_allclose(factors(candidates), peer(candidates), rtol=1e-3)
    assert np.mean((y - fitted.centre) / base / factors(candidates)) == pytest.approx(0, abs=1e-12)

    values[3, 0] = 0  # The long-run error counts as at least 0.001.
    column = rng.uniform(0.1, 0.5, (500, 1))
    implied = model.all_factors(values, y, ["implied"], column)["implied"]
    ratio = np.append(0.001, values[3, 1:]) / (0.02 + PRIOR @ values)
    assert_allclose(implied, column[:, 0] + np.log(ratio))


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
    values = model.terms(windows_before(y, model.terms), np.empty((41, 0)))
    assert_allclose(model.volatility(y), model.usual_volatility * (0.02 + PRIOR @ values))
    faulty = np.append(y, [500, -500, *np.zeros(300)])
    assert_allclose(model.last_window(faulty[:42])[:42], faulty[41::-1])
    assert_allclose(model.last_window(faulty), 0)
    y[35] += 1e-10
    assert_allclose(fit_marginal_model(y).base_volatility.weights, PRIOR)
    y[35] += 1e-8
    assert not np.allclose(fit_marginal_model(y).base_volatility.weights, PRIOR)
    assert fit_marginal_model(np.zeros(9)).usual_volatility == pytest.approx(1.2533e-9, 1e-4, 0)


def test_a_marginal_model_cleans_each_window_from_itself_alone():
    y = clustered(700, seed=2) * np.exp(0.5 * (np.arange(700) % 7 == 0))
    y[1:] *= 0.5 + 0.5 * np.minimum(abs(y[:-1]), 3)
    y[[100, 101]] = 80, -80
    y[680:692] = 0
    model = fit_marginal_model(y)
    base = model.base_volatility
    assert "last_move" in model.factors.names
    windows = model.cleaner.clean_windows(windows_before(y, model.terms))
    assert abs(windows[102:351]).max() < 40 < windows[101, 0]
    values = model.terms(windows, np.empty((701, 0)))
    multiplier = model.factors(base.return_factors(values, windows[:, 0]))
    expected = model.std_ratio * base.predict(values) * multiplier
    assert_allclose(model.volatility(y), expected)
    assert_allclose(model.last_window(y), windows[-1])

    cleaned, is_kept = model.cleaner.clean(y)
    assert not is_kept.all()
    std = model.volatility(cleaned[is_kept])[:-1]
    level = base.level(model.terms.along_series(np.append(windows[0, ::-1], cleaned[is_kept]), 250))
    usual = model.std_ratio * model.terms.mean_absolute_error * np.median(level[:-1])
    assert model.usual_volatility == pytest.approx(usual)
    factors = np.linspace(1, 2, 700)
    residuals = (cleaned[is_kept] - model.mean) / std / factors[is_kept]
    found = model.residual_distribution(y, factors).knots
    assert_allclose(found, fit_residual_distribution(residuals, tails=True).knots)

    history = y[:600]
    draws = np.array([[-3.0, 0.2, 1], [1, 2, -0.5]])
    paths = VolatilityPaths(model, history, steps=3)
    for step in range(2):
        ahead = [model.volatility(np.append(history, path))[-1] for path in draws[: step + 1].T]
        assert_allclose(paths.after(draws[step]), ahead / model.volatility(history)[-1])


@pytest.mark.parametrize(("moves", "n_used"), [([1.0], 31), ([1.0, -2], 2)])
def test_stale_prices_are_kept_if_under_two_returns_would_be_left(moves, n_used):
    model = fit_marginal_model(clustered(300))
    y = np.append(moves, np.zeros(30))
    residuals = (y[:n_used] - model.mean) / model.volatility(y[:n_used])[:-1]
    found = model.residual_distribution(y, np.ones(len(y)))
    assert_allclose(found.knots, fit_residual_distribution(residuals, tails=True).knots)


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


def test_naive_bayes_skips_a_parent_that_rules_out_every_state_that_is_left():
    counts = np.array([[3, 0, 0], [0, 1, 0]])
    table = ProbabilityTable(np.array([[0, 0], [1, 1]]), counts, "naive", 0.0)
    found = table.probabilities(np.array([[0, 1], [1, 0], [2, 1], [2, 2]]))
    assert_allclose(found, [[1, 0, 0], [0, 1, 0], [0, 1, 0], [0.75, 0.25, 0]])


def sequential_log_probability(parents, child, n_states):
    """Return the log probability of the child's states, each by Laplace's rule of succession."""
    total = 0.0
    for row, state in enumerate(child):
        earlier = child[:row][(parents[:row] == parents[row]).all(axis=1)]
        total += np.log((np.sum(earlier == state) + 1) / (len(earlier) + n_states))
    return total


@pytest.mark.parametrize("n_values", [[1, 2, 3], [2, 3, 2], [3, 40, 9], [30, 25, 2]])
def test_each_gain_in_the_search_is_that_of_the_rule_of_succession(n_values):
    rng = np.random.default_rng(0)
    parents = rng.integers(n_values, size=(50, 3))
    child = rng.integers(3, size=50)
    scores = [sequential_log_probability(parents[:, :count], child, 4) for count in range(4)]
    score = K2Score(dict(enumerate(parents.T)), child, 4, 0.3, RowGroups.by_parents([], 50))
    for count in range(3):
        assert k2_score(7 - 3 * parents[:, :count], child, 4) == pytest.approx(scores[count])
        assert list(score.gains([count])) == pytest.approx([np.diff(scores)[count] - 0.3])
        score = score.given(count)
    configurations, ids = np.unique(parents, axis=0, return_inverse=True)
    assert score.groups.n_groups == len(configurations)
    assert score.groups.ids.tolist() == ids.ravel().tolist()
    # A parent that is offered twice adds nothing, whatever the rounding.
    assert max(replace(score, required_gain=0).gains([0, 1, 2])) < -1e-9


@pytest.mark.parametrize(
    ("parents", "child", "message"),
    [
        ([[0]], [-1], "from 0 to n_states - 1 = 2"),
        ([[0]], [3], "from 0 to n_states - 1 = 2"),
        ([[0]], [[0]], "shapes"),
        ([0], [0], "shapes"),
        ([[0]], [0, 1], "shapes"),
        (np.empty((0, 1)), [], "shapes"),
        ([[np.inf]], [0], "parents must hold integer codes"),
        ([[0]], [0.5], "child must hold integer codes"),
        ([["a"]], [0], "parents must hold integer codes"),
    ],
)
def test_the_k2_score_names_what_is_wrong_with_its_codes(parents, child, message):
    with pytest.raises(ValueError, match=message):
        k2_score(parents, child, 3)
    assert k2_score([[5]], [2.0], 3) == pytest.approx(-np.log(3))


class ListedGains:
    """A score whose gains are listed for each sequence of parents."""

    def __init__(self, table, parents=""):
        self.table = table
        self.parents = parents

    def gains(self, candidates):
        return [self.table[self.parents][name] for name in candidates]

    def given(self, parent):
        return ListedGains(self.table, self.parents + parent)


@pytest.mark.parametrize(
    ("search", "most", "expected"),
    [("greedy", 9, "cad"), ("greedy", 2, "ca"), ("ordered", 9, "bd"), ("ordered", 1, "b")],
)
def test_the_searches_worked_by_hand(search, most, expected):
    table = {
        "": {"a": 0, "b": 0.1, "c": 0.5, "d": 0.5},
        "b": {"a": 9, "c": -0.5, "d": 0.2},
        "c": {"a": 0.3, "b": -0.5, "d": 0.2},
        "ca": {"b": 0, "d": 0.1},
        "cad": {"b": 0},
    }
    assert search_parents(ListedGains(table), "abcd", most, search) == list(expected)
