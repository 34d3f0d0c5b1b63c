"""The assets' dependence, against slow twins of the formulas in docs/models/portfolio.md."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.correlation_tools import corr_clipped

import skforecast_bn as lib
from skforecast_bn.portfolio import _correlations, _dispersion, _graph, _numeric, _student_t
from skforecast_bn.portfolio._correlations import Settings, fit_correlations
from skforecast_bn.portfolio._imputation import GaussianImputer

SETTINGS = Settings(max_parents=2, parent_penalty=2.0, recent=0.7, decay=0.97, graph_weight=0.3)


def residuals(n_rows, n_assets=5, seed=0, persistence=0.9):
    """One factor, fat tails, and specific moves that are wild for a while."""
    rng = np.random.default_rng(seed)
    level = np.zeros(n_rows)
    for row in range(1, n_rows):
        level[row] = persistence * level[row - 1] + 0.25 * rng.standard_normal()
    common = np.outer(rng.standard_t(4, n_rows), np.linspace(0.3, 0.8, n_assets))
    return common + 0.5 * np.exp(level)[:, None] * rng.standard_t(4, (n_rows, n_assets))


def unit_diagonal(matrix):
    scale = np.diag(np.diag(matrix) ** -0.5)
    return scale @ matrix @ scale


def pair_correlation(first, second):
    """Share each residual out among the rows that it covers, and compare where both live."""
    frames = []
    for column in (first, second):
        rows = {}
        previous = None
        for row in np.flatnonzero(~np.isnan(column)):
            covered = range(row if previous is None else previous + 1, row + 1)
            for day in covered:
                rows[day] = np.clip(column[row], -3, 3) / np.sqrt(len(covered)), 1 / len(covered)
            previous = row
        frames.append(pd.DataFrame.from_dict(rows, orient="index", columns=["z", "share"]))
    x, y = frames[0].align(frames[1], join="inner", axis=0)
    n_shared = min(x["share"].sum(), y["share"].sum())
    if not n_shared:
        return 0.0, 0.0
    variances = [(frame["z"] ** 2).sum() / frame["share"].sum() for frame in (x, y)]
    return x["z"] @ y["z"] / n_shared / np.sqrt(np.prod(variances)), n_shared


def test_training_correlations_equal_those_of_each_pair_and_guess_the_unknown():
    z = residuals(300)
    z[np.arange(300) % 7 != 3, 0] = np.nan
    z[:140, 1] = np.nan
    z[169:, 2] = np.nan
    z[50:53, 3] = np.nan
    pairs = np.array([[pair_correlation(x, y) for y in z.T] for x in z.T])
    found, n_shared = _correlations._pairwise_correlations(z)
    assert_allclose(found, pairs[..., 0], atol=1e-12)
    assert_allclose(n_shared, pairs[..., 1])

    # Assets 1 and 2 share 29 returns, one too few.
    known = pd.DataFrame(pairs[..., 0]).mask(np.eye(5, dtype=bool))
    known.iloc[1, 2] = known.iloc[2, 1] = np.nan
    overall = np.nanmean(known)
    loadings = (known.sum() + overall) / (known.count() + 1) / np.sqrt(overall)
    expected = pairs[..., 0]
    expected[1, 2] = expected[2, 1] = loadings[1] * loadings[2]
    assert_allclose(fit_correlations(z, SETTINGS).target, expected, atol=1e-9)


@pytest.mark.parametrize(("correlation", "guess"), [(0.95, 0.81), (-0.1, 0.2), (-0.5, 0.81)])
def test_a_guessed_correlation_has_bounds(correlation, guess):
    known = np.ones((3, 3), dtype=bool)
    assert_allclose(_correlations._one_factor_correlations(correlation * known, known), guess)


def test_the_returns_that_a_pair_must_share():
    for fewer, shared, n_rows in product([12, 40, 99], [9, 10, 19, 20, 29, 30], [40, 500]):
        counts = np.array([[fewer, shared], [shared, 200]], dtype=float)
        needed = min({12: 10, 40: 20, 99: 30}[fewer], n_rows / 2)
        assert _correlations._has_too_few_shared_returns(counts, n_rows)[0, 1] == (shared < needed)


@pytest.mark.parametrize("share_moving", [1, 0.5, 0.05])
def test_fat_tails_inflate_a_correlations_variance(share_moving):
    z = residuals(400) * (np.arange(400) < 400 * share_moving)[:, None]
    correlation = np.corrcoef(z.T)
    squares = np.minimum(z**2, 9)
    joint = np.mean([squares[:, asset] * squares[:, asset - 1] for asset in range(5)])
    ratio = joint / squares.mean() ** 2 / (1 + 2 * np.mean(correlation**2))
    assert _correlations._variance_inflation(z, correlation) == pytest.approx(np.clip(ratio, 1, 3))


def likelihood_gain_of_recent_rows(z, decay):
    gain = 0.0
    for first, second in product(range(z.shape[1]), repeat=2):
        if not 1 <= second - first <= 3:
            continue
        pair = np.clip(z[:, [first, second]], -3, 3)
        pair = pair[~np.isnan(pair).any(axis=1)]
        pair /= np.sqrt(np.mean(pair**2, axis=0))
        products = np.column_stack([pair**2, pair.prod(axis=1)])
        training = products.mean(axis=0)
        recent = pd.DataFrame(np.vstack([training, products[:-1]]))
        recent = recent.ewm(alpha=1 - decay, adjust=False).mean().to_numpy()
        blend = 0.8 * training + 0.2 * recent
        moving = blend[:, 2] / np.sqrt(blend[:, 0] * blend[:, 1])
        x, y = pair.T
        gain += stats.norm.logpdf(y, moving * x, np.sqrt(1 - moving**2)).sum()
        gain -= stats.norm.logpdf(y, training[2] * x, np.sqrt(1 - training[2] ** 2)).sum()
    return gain


def test_correlations_are_taken_to_move_just_where_that_raises_the_likelihood():
    steady = residuals(150, persistence=0, seed=2)
    steady[:20, 0] = np.nan

    def turning(share):
        z = steady.copy()
        z[75:, ::2] = (1 - share) * z[75:, ::2] - share * z[75:, [1, 3, 1]]
        return z

    low, high = 0.0, 1.0
    for _ in range(11):
        middle = (low + high) / 2
        if likelihood_gain_of_recent_rows(turning(middle), 0.9) > 0:
            high = middle
        else:
            low = middle
    assert not _correlations._correlations_move(turning(low - 0.001), 0.9)
    assert _correlations._correlations_move(turning(high + 0.001), 0.9)
    automatic = Settings(2, 2.0, None, 0.9, 0.5)
    assert fit_correlations(turning(0.9), automatic).recent == 0.7
    assert fit_correlations(steady, automatic).recent == 0


def greedy_graph(correlation, n_rows, order, most, penalty):
    def log_likelihood(child, parents):
        family = [child, *parents]
        return n_rows / 2 * np.log(np.linalg.inv(correlation[np.ix_(family, family)])[0, 0])

    graph = {child: [] for child in order}
    total = 0.0
    for rank, child in enumerate(order):
        parents = graph[child]
        for _ in range(min(most, rank)):
            left = [asset for asset in order[:rank] if asset not in parents]
            best = max(left, key=lambda asset: log_likelihood(child, [*parents, asset]))
            gain = log_likelihood(child, [*parents, best]) - log_likelihood(child, parents)
            gain -= np.log(n_rows) / 2 + penalty
            if gain > 0:
                parents.append(best)
                total += gain
    return total, graph


@pytest.mark.parametrize("seed", range(10))
def test_the_graph_is_the_better_of_two_greedy_searches(seed):
    rng = np.random.default_rng(seed)
    mixing = np.eye(8) + 0.3 * rng.standard_normal((8, 8))
    correlation = unit_diagonal(mixing @ mixing.T)
    strength = np.abs(correlation)
    central = sorted(range(8), key=lambda asset: -strength[asset].sum())
    near = central[:1]
    while len(near) < 8:
        near.append(max(set(central) - set(near), key=lambda asset: strength[asset, near].max()))
    ranks = np.arange(8) // 4 * (seed % 2)
    orders = [sorted(order, key=ranks.__getitem__) for order in (central, near)]
    searches = [greedy_graph(correlation, 120, order, 3, 1.5) for order in orders]
    _, expected = max(searches, key=lambda search: search[0])
    graph = _graph.fit_graph(correlation, np.full((8, 8), 120.0), ranks, 3, 1.5)
    assert {child: graph.parents_of(child).tolist() for child in range(8)} == expected


def dispersion_by_row(z, correlations):
    target, component = correlations.target, correlations.component
    betas = target @ component / (component @ target @ component)
    remainder = np.eye(len(betas)) - np.outer(betas, component)
    deviations = np.sqrt(np.diag(remainder @ target @ remainder.T))
    dispersion = np.full(len(z), np.nan)
    for row, values in enumerate(np.clip(z, -6, 6)):
        priced = ~np.isnan(values)
        if priced.sum() >= 2:
            common = component[priced] @ values[priced] / (component[priced] @ betas[priced])
            specific = (values - betas * common) / deviations
            dispersion[row] = np.minimum(abs(specific[priced]), 3).mean()
    return dispersion


def past_excess(dispersion, usual):
    averages = [0.0]
    for excess in np.nan_to_num(dispersion / usual - 1):
        averages.append(0.8 * averages[-1] + 0.2 * excess)
    return np.array(averages)


@pytest.mark.parametrize(
    ("n_rows", "persistence"), [(100, 0.9), (101, 0.9), *product([300], np.linspace(0, 0.9, 10))]
)
def test_the_dispersions_slope_and_factors(n_rows, persistence):
    z = residuals(n_rows, persistence=persistence)
    correlations = fit_correlations(z, SETTINGS)
    z[10, 1:] = z[20, 2:] = z[30, 0] = np.nan
    z[40, 3], z[50, 4] = 9, -9
    dispersion = dispersion_by_row(z, correlations)
    known = ~np.isnan(dispersion)
    usual = np.nanmean(dispersion)
    averages = past_excess(dispersion, usual)
    (slope, _), covariance = np.polyfit(
        averages[:-1][known], dispersion[known] / usual, 1, cov=True
    )
    if known.sum() < 100 or slope < 2 * np.sqrt(covariance[0, 0]):
        slope = 0
    fitted = _dispersion.fit_dispersion(z, correlations)
    assert fitted.slope == pytest.approx(min(slope, 1))
    assert_allclose(fitted.factors(z, correlations), np.maximum(1 + fitted.slope * averages, 0.5))
    calm = _dispersion.Dispersion(3.0, 1.0).factors(z, correlations)
    assert_allclose(calm, np.maximum(1 + past_excess(dispersion, 3.0), 0.5))


@pytest.mark.parametrize("degrees", [2.5, 4, 8, 500])
def test_the_degrees_of_freedom_maximise_scipys_likelihood(degrees):
    rng = np.random.default_rng(1)
    z = rng.standard_normal((200, 3)) / np.sqrt(rng.chisquare(degrees, (200, 1)) / degrees)
    z[5] = z[6:60, 0] = np.nan
    weights = np.random.default_rng(0).standard_normal((3, 40))
    books = np.zeros((200, 40))
    for row, values in enumerate(np.clip(z, -10, 10)):
        priced = ~np.isnan(values)
        if priced.any():
            books[row] = values[priced] @ weights[priced] / np.linalg.norm(weights[priced], axis=0)
    books = np.delete(books / np.sqrt(np.mean(books**2, axis=0)), 5, axis=0)
    grid = np.geomspace(2.6, 200, 60)
    best = max(grid, key=lambda nu: stats.t.logpdf(books, nu, scale=np.sqrt(1 - 2 / nu)).sum())
    assert _student_t.fit_degrees_of_freedom(z) == pytest.approx(best)


@pytest.mark.parametrize("g", [0.3, 1])
def test_the_covariances_and_the_score_equal_the_documented_matrices(g):
    returns = residuals(400, seed=3)
    model = lib.PortfolioNetwork(2, recent=0.6, graph_weight=g).fit(returns)
    fitted = model._model
    marginals = [marginal.volatility_model for marginal in fitted.marginals]
    sigma = np.transpose([m.volatility(r) for m, r in zip(marginals, returns.T, strict=True)])
    z = (returns - [marginal.mean for marginal in marginals]) / sigma[:-1]
    clipped = np.clip(z, -3, 3)
    target = unit_diagonal(clipped.T @ clipped)
    v = np.linalg.svd(target)[0][:, 0]
    dispersion = dispersion_by_row(z, fitted.correlations)
    factors = 1 + fitted.dispersion.slope * past_excess(dispersion, dispersion.mean())
    assert np.ptp(factors) > 0.5

    average = target
    expected = []
    for row in range(401):
        dense = unit_diagonal(0.4 * target + 0.6 * average)
        slopes = np.zeros((5, 5))
        for child, parents in model.parents_.items():
            among_parents = dense[np.ix_(parents, parents)]
            slopes[child, parents] = np.linalg.solve(among_parents, dense[child, parents])
        inverse = np.linalg.inv(np.eye(5) - slopes)
        graph = inverse @ np.diag(1 - np.diag(slopes @ dense)) @ inverse.T
        common = np.outer(dense @ v, dense @ v) / (v @ dense @ v)
        m = np.eye(5) - np.outer(dense @ v, v) / (v @ dense @ v)
        specific = (1 - g) * (dense - common) + g * m @ graph @ m.T
        scale = np.diag(sigma[row])
        expected.append(scale @ (common + max(factors[row], 0.5) ** 2 * specific) @ scale)
        if row < 400:
            average = 0.99 * average + 0.01 * np.outer(clipped[row], clipped[row])
    assert_allclose(model.predict_covariances(returns), expected[:-1], rtol=1e-5, atol=1e-6)
    assert_allclose(model.covariance_, expected[-1], rtol=1e-5)

    nu = model.degrees_of_freedom_
    densities = [
        stats.multivariate_t.logpdf(returns[row], model.location_, expected[row] * (1 - 2 / nu), nu)
        for row in range(350, 400)
    ]
    assert model.score(returns[350:]) == pytest.approx(np.mean(densities), rel=1e-5)


def test_without_training_rows_a_books_graph_rests_on_a_thousand_nominal_rows():
    model = lib.PortfolioNetwork().fit(residuals(100, 3))._model
    # At this correlation an edge gains just its cost under BIC.
    threshold = np.sqrt(1 - np.exp(-(np.log(1000) + 2 * 2.0) / 1000))
    for excess in (-1e-6, 1e-6):
        target = np.eye(3)
        target[0, 1] = target[1, 0] = threshold + excess
        correlations = replace(model.correlations, target=target)
        bare = replace(model, correlations=correlations, history=model.history[:0])
        graph = bare.restricted_to(np.array([0, 1])).correlations.graph
        assert np.count_nonzero(graph.parents >= 0) == (excess > 0)


def test_a_residual_after_a_gap_is_not_synchronous():
    z = np.array([[np.nan, 1], [2, 3], [4, np.nan], [5, np.nan], [6, 7], [8, 9]])
    expected = [[np.nan, 1], [np.nan, 3], [4, np.nan], [5, np.nan], [6, np.nan], [8, 9]]
    assert_allclose(_correlations.synchronous_residuals(z), expected)


def test_assets_that_share_no_known_correlation_are_taken_as_independent():
    z = residuals(120, 3)
    z[:, 0] = z[60:, 1] = z[:60, 2] = np.nan
    fitted = fit_correlations(z, replace(SETTINGS, recent=None))
    assert_allclose(fitted.target, np.eye(3), atol=1e-12)
    assert fitted.recent == 0
    assert fit_correlations(z[:60, 1:2], replace(SETTINGS, recent=None)).recent == 0


@pytest.mark.parametrize("sign", [1, -1])
def test_a_correlation_of_unlike_steps_stays_within_one(sign):
    # Two equal days add up to √2 standard deviations of their two-day return.
    daily = np.repeat(np.tile([1.0, -1], 20), 2)
    every_other_day = np.where(np.arange(80) % 2, sign * daily, np.nan)
    found, _ = _correlations._pairwise_correlations(np.column_stack([daily, every_other_day]))
    assert found[0, 1] == sign


def test_impossible_correlations_are_mended_as_by_statsmodels():
    pairwise = np.array([[1, 0.9, 0.7], [0.9, 1, -0.4], [0.7, -0.4, 1]])
    fitted = _correlations.correlations_from_target(pairwise, np.full((3, 3), 99.0), 0, SETTINGS)
    assert_allclose(fitted.target, corr_clipped(pairwise, threshold=1e-8), atol=1e-12)


def test_the_test_of_moving_correlations_takes_the_200_closest_pairs():
    every_pair = sorted(combinations(range(80), 2), key=lambda pair: pair[1] - pair[0])
    assert _correlations._neighbouring_pairs(80) == every_pair[:200]


@pytest.mark.parametrize(("noise", "is_a_copy"), [(0.05, True), (0.08, False)])
def test_copies_have_no_correlation_to_move(noise, is_a_copy):
    first, own = np.random.default_rng(0).uniform(-1, 1, (2, 400))
    own[200:] /= 20
    z = np.column_stack([first, first + noise * own])
    assert (np.corrcoef(z.T)[0, 1] > 0.999) == is_a_copy
    assert likelihood_gain_of_recent_rows(z, 0.9) > 0
    assert _correlations._correlations_move(z, 0.9) != is_a_copy


def test_an_edge_rests_on_the_shared_rows_less_what_fat_tails_take():
    z = residuals(300, 2) * np.where(np.arange(300) < 150, 1, 0.2)[:, None]
    clipped = np.clip(z, -3, 3)
    rho = unit_diagonal(clipped.T @ clipped)[0, 1]
    cokurtosis = np.mean(clipped.prod(axis=1) ** 2) / np.mean(clipped**2) ** 2
    inflation = cokurtosis / (2 + rho**2)
    assert 1.1 < inflation < 3
    n_rows = 300 / inflation
    gain = -n_rows / 2 * np.log(1 - rho**2) - np.log(n_rows) / 2
    for margin in (-0.001, 0.001):
        graph = fit_correlations(z, replace(SETTINGS, parent_penalty=gain + margin)).graph
        assert np.count_nonzero(graph.parents >= 0) == (margin < 0)


def test_a_guessed_correlation_makes_no_edge():
    z = residuals(200, 3, persistence=0) * 0.1 + residuals(200, 1, seed=1)
    z[100:, 1] = z[:100, 2] = np.nan
    # The asset that links the other two closes last, and so cannot be their parent.
    graph = fit_correlations(z, replace(SETTINGS, parent_penalty=-1.8), np.array([1, 0, 0])).graph
    assert [len(graph.parents_of(asset)) for asset in range(3)] == [2, 0, 0]


@pytest.mark.parametrize("recent", [0, 0.7])
@pytest.mark.parametrize("start", [0, 25])
def test_a_missing_residual_enters_the_average_by_its_conditional_moments(start, recent):
    z = residuals(40, 4)
    fitted = fit_correlations(z, replace(SETTINGS, recent=recent, graph_weight=0))
    z[[3, 4, 30], 1] = z[[4, 33], 3] = z[35] = np.nan
    target = average = fitted.target
    expected = [target]
    for row in np.clip(z, -3, 3):
        priced = ~np.isnan(row)
        slopes = target[:, priced] @ np.linalg.inv(target[np.ix_(priced, priced)])
        mean = slopes @ row[priced]
        average = 0.97 * average + 0.03 * (np.outer(mean, mean) + target - slopes @ target[priced])
        expected.append(unit_diagonal((1 - recent) * target + recent * average))
    forecasts = fitted.forecasts(z, start)
    found = [np.outer(loadings, loadings) + specific for loadings, specific in forecasts]
    assert_allclose(found, expected[start:], atol=1e-5)


@pytest.mark.parametrize("decay", [0.5, 0.97, 0.99])
def test_a_row_is_remembered_until_its_weight_is_a_ten_thousandth(decay):
    fitted = fit_correlations(residuals(50), replace(SETTINGS, decay=decay))
    assert decay**fitted.memory >= 1e-4 > decay ** (fitted.memory + 1)


@pytest.mark.parametrize("max_parents", [0, 1, 3])
def test_a_books_variances_equal_those_of_the_covariances_in_any_batches(max_parents, monkeypatch):
    returns = residuals(260, seed=3)
    returns[[240, 250], 1] = np.nan
    model = lib.PortfolioNetwork(max_parents, recent=0.6, graph_weight=0.3).fit(returns)._model
    assert model.dispersion.slope > 0
    state = model.filter(model.history, 30)
    assert_allclose(state.next_covariance(), model.filter(model.history, 0).next_covariance())
    weights = np.array([0.3, -0.1, 0.2, 0.05, -0.25])
    variances = [weights @ covariance @ weights for covariance in state.covariances()]
    forecasts = model.correlations.forecasts(state.residuals, 230)
    loadings = np.array([forecast.loadings for forecast in forecasts])
    common = ((loadings * state.volatility) @ weights) ** 2
    for cells in (1, 560, 10_000):
        monkeypatch.setattr(_correlations, "_BATCH_CELLS", cells)
        parts = state.book_variances(weights)
        assert_allclose(parts.common, common)
        assert_allclose(parts.common + parts.specific, variances, rtol=1e-6)


def test_a_restricted_model_is_that_of_a_fit_on_those_assets():
    returns = residuals(200)
    returns[50, [1, 3, 4]] = np.nan
    restricted = lib.PortfolioNetwork().fit(returns)._model.restricted_to(np.array([1, 3, 4]))
    alone = lib.PortfolioNetwork().fit(returns[:, [1, 3, 4]])
    state = restricted.filter(restricted.history.without_empty_rows(), 0)
    assert_allclose(state.next_covariance(), alone.covariance_)
    assert restricted.degrees_of_freedom == alone.degrees_of_freedom_


def test_a_candidate_gains_by_its_partial_correlation_and_a_copy_gains_nothing():
    z = residuals(200, 4)
    nearly_a_copy = z[:, 1] + 0.02 * residuals(200, 1, seed=1)[:, 0]
    copy = z[:, 1] + 1e-4 * z[:, 0]
    correlation = np.corrcoef(np.column_stack([z, nearly_a_copy, copy]).T)
    n_rows = np.array([200.0, 150, 120, 90, 60, 30])
    score = _graph.RegressionScore.without_parents(correlation, 0, n_rows, 1.5).given(1).given(2)
    expected = []
    for candidate in (3, 4):
        family = [0, candidate, 1, 2]
        partial = unit_diagonal(np.linalg.inv(correlation[np.ix_(family, family)]))[0, 1]
        expected.append(-n_rows[candidate] / 2 * np.log(1 - partial**2) - 1.5)
    assert_allclose(score.gains([3, 4, 5]), [*expected, -1.5])


def test_a_copy_takes_its_original_as_its_only_parent():
    correlation = np.array([[1, 1, 0.3, 0], [1, 1, 0.3, 0], [0.3, 0.3, 1, 0], [0, 0, 0, 1]])
    graph = _graph.fit_graph(correlation, np.full((4, 4), 500.0), np.zeros(4, dtype=int), 3, 2.0)
    assert [graph.parents_of(child).tolist() for child in range(4)] == [[], [0], [0], []]
    assert _graph._order_by_proximity(correlation, first=2).tolist() == [2, 0, 1, 3]
    assert_allclose(graph.implied_covariance(correlation), correlation, atol=1e-7)


def test_one_child_of_three_independent_parents_keeps_all_its_correlations():
    correlation = np.eye(4)
    correlation[3, :3] = correlation[:3, 3] = 0.6, -0.5, 0.4
    closing_ranks = np.array([0, 0, 0, 1])
    graph = _graph.fit_graph(correlation, np.full((4, 4), 500.0), closing_ranks, 6, 2.0)
    assert [graph.parents_of(child).tolist() for child in range(4)] == [[], [], [], [0, 1, 2]]
    assert_allclose(graph.implied_covariance(correlation), correlation, atol=1e-7)


def test_a_dispersion_that_keeps_growing_carries_over_at_most_in_full():
    z = np.random.default_rng(0).standard_normal((120, 30))
    correlations = fit_correlations(z, SETTINGS)
    growing = z * np.geomspace(0.01, 1, 120)[:, None]
    assert _dispersion.fit_dispersion(growing, correlations).slope == 1
    constant = np.tile(z[0], (120, 1))
    assert_allclose(_dispersion.fit_dispersion(constant, correlations).factors(z, correlations), 1)


def test_an_index_of_the_other_assets_has_no_dispersion_of_its_own():
    members = residuals(150, 2)
    members /= members.std(axis=0)
    z = np.column_stack([members, members.sum(axis=1) / members.sum(axis=1).std()])
    correlations = _correlations.correlations_from_target(
        np.corrcoef(z.T), np.full((3, 3), 150.0), 0, SETTINGS
    )
    z = np.array([[1.0, -0.5, 0.4], [0.6, np.nan, -0.2], [np.nan] * 3])
    # A member loads on the index by its correlation with it, and the rest of it is its own.
    rho = correlations.target[0, 2]
    common = [(rho * (1.0 - 0.5) + 0.4) / (2 * rho**2 + 1), (rho * 0.6 - 0.2) / (rho**2 + 1)]
    own = abs(z[:2, :2] - rho * np.array(common)[:, None]) / np.sqrt(1 - rho**2)
    found = _dispersion._measure_dispersion(z, correlations)
    assert_allclose(found, [*np.nanmean(own, axis=1), np.nan], rtol=1e-6)


def test_a_total_loss_has_the_log_return_of_its_floor():
    simple_returns = np.array([-1.5, -1, -0.995, 0.25])
    of_an_asset = _numeric.to_log_return(simple_returns, _numeric.WORST_ASSET_RETURN)
    of_a_book = _numeric.to_log_return(simple_returns, _numeric.WORST_BOOK_RETURN)
    assert_allclose(of_an_asset, 100 * np.log([0.0001, 0.0001, 0.005, 1.25]))
    assert_allclose(of_a_book, 100 * np.log([0.01, 0.01, 0.01, 1.25]))
    assert_allclose(_numeric.to_simple_return(of_a_book), [-0.99, -0.99, -0.99, 0.25])


def test_a_quadratic_form_is_taken_along_the_last_axis():
    rng = np.random.default_rng(0)
    vectors, matrix = rng.random((2, 3, 4)), rng.random((4, 4))
    expected = [[vector @ matrix @ vector for vector in row] for row in vectors]
    assert_allclose(_numeric.quadratic_form(vectors, matrix), expected)


@pytest.mark.parametrize("sign", [1, -1])
def test_an_eigenvector_gets_the_sign_of_a_positive_sum(sign):
    assert _numeric.with_positive_sum(sign * np.array([0.8, -0.6])).tolist() == [0.8, -0.6]


def test_a_past_average_runs_down_the_rows_of_any_array():
    values = np.random.default_rng(0).random((6, 2, 3))
    expected = [np.zeros((2, 3))]
    for row in values:
        expected.append(0.7 * expected[-1] + 0.3 * row)
    assert_allclose(_numeric.past_average(values, 0.7), expected)


def test_a_ridge_shrinks_what_a_missing_copy_takes_from_its_original():
    filled = GaussianImputer(np.ones((2, 2)), ridge=0.25).fill(np.array([[2, np.nan]]))
    assert_allclose(filled, [[2, 2 / 1.25]])
