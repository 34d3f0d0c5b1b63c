"""The assets' dependence, against slow twins of the formulas in docs/models/portfolio.md."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skforecast_bn as lib
from skforecast_bn.portfolio import _correlations, _dispersion, _graph, _student_t
from skforecast_bn.portfolio._correlations import Settings, fit_correlations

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
