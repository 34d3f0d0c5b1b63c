"""The linear edges and their switch, against slow twins, statsmodels and planted cases."""

from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from skforecast_bn.network import _edges, _switch
from skforecast_bn.network._edges import LinearEdges
from skforecast_bn.network._nodes import NodeValues
from skforecast_bn.network._settings import NetworkSettings, SearchSettings


def search_settings(penalty=2.0, min_gain=0.0):
    return SearchSettings(None, "joint", "greedy", 3, penalty, 1.0, min_gain)


def network_settings(**search):
    parents = replace(search_settings(), **search)
    return NetworkSettings(parents, [], ["x"], [], None, None, *[True] * 5, "likelihood")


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
    in_small_units = replace(sample, target=1e-6 * target)
    assert in_small_units.choose_parents(search_settings(0)) == [1, 2]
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


def test_one_threshold_is_found_as_one_wherever_it_lies_between_the_deciles():
    rng = np.random.default_rng(0)
    nodes = rng.permutation(1000).astype(float)[None]
    for cut in np.arange(100.5, 900, 7):
        residuals = 10 * (nodes[0] > cut) + rng.standard_normal(1000)
        switch = _switch.find_switch(nodes, nodes, residuals, threshold_cost=30)
        assert switch.thresholds.tolist() == [cut]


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
        settings = network_settings(min_gain=share + excess)
        has_faded = _edges.edges_have_faded(
            edges, nodes.last_rows(n_rows), target[-n_rows:], settings
        )
        assert has_faded == (excess > 0 and n_rows > 1500)

    harmful = LinearEdges([{"lag_1": -1.0}])
    settings = network_settings(min_gain=1e-6)
    assert _edges.edges_have_faded(harmful, nodes, target, settings)
    assert not _edges.edges_have_faded(LinearEdges(), nodes, target, settings)
    for unchecked in (
        network_settings(min_gain=0),
        network_settings(min_gain=0.1, pinned=["lag_1"]),
        replace(settings, use_volatility=False),
    ):
        assert not _edges.edges_have_faded(harmful, nodes, target, unchecked)


def unit_nodes(lags, **exog):
    return NodeValues(lags, 0.0, np.ones(len(lags)), exog)


@pytest.mark.parametrize(
    ("candidates", "options", "expected"),
    [
        (["lag_1", "lag_2"], {"max_parents": 0}, []),
        (["lag_1", "lag_2"], {"max_parents": 1}, ["lag_2"]),
        (["lag_1", "lag_2", "x"], {"max_parents": 1}, ["x", "lag_1"]),
        (["lag_1", "lag_2", "x"], {"max_parents": 1, "parent_penalty": 45}, ["x"]),
        (["lag_1", "lag_2", "x"], {"max_parents": 3}, ["x", "lag_2", "lag_1"]),
        (["lag_2", "x"], {"max_parents": 1}, ["x"]),
        (["lag_3"], {"max_parents": 0, "pinned": ["lag_3"]}, ["lag_3"]),
        ([], {}, []),
    ],
)
def test_lag_1_gets_a_second_test_only_beside_an_exogenous_parent(candidates, options, expected):
    rng = np.random.default_rng(0)
    lags = rng.standard_normal((400, 3))
    x = rng.standard_normal(400)
    target = 2 * x + lags[:, 1] + 0.4 * lags[:, 0] + 0.3 * rng.standard_normal(400)
    edges = _edges.fit_edges(unit_nodes(lags, x=x), target, candidates, network_settings(**options))
    assert edges.parents() == expected


def test_edges_are_fitted_on_the_last_100_000_rows():
    rng = np.random.default_rng(0)
    lags = rng.standard_normal((100_001, 1))
    target = rng.standard_normal(100_001)
    settings = network_settings(pinned=["lag_1"])
    edges = _edges.fit_edges(unit_nodes(lags), target, ["lag_1"], settings)
    slope = stats.linregress(lags[1:, 0], target[1:]).slope
    assert edges.slopes == [{"lag_1": pytest.approx(slope)}]


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_copies_zeros_and_an_exact_fit_get_no_further_edge(unit):
    rng = np.random.default_rng(0)
    lags = unit * rng.standard_normal((300, 24))
    lags[:, 3:] = lags[:, [0]] * rng.uniform(0.5, 2, 21) + 1e-7 * lags[:, [1]]
    lags[:, 2] = 0
    names = [f"lag_{lag}" for lag in range(1, 25)]
    nodes = unit_nodes(lags)
    settings = network_settings(parent_penalty=0)

    def fit(target, candidates):
        return _edges.fit_edges(nodes, target, candidates, settings)

    # The copies of lag_1 hold a trace of lag_2, too small to tell from rounding.
    target = 2 * lags[:, 0] + lags[:, 1]
    assert len(fit(target, [name for name in names if name != "lag_2"]).parents()) == 1
    nearly_exact = 2 * lags[:, 0] + 1e-12 * np.abs(lags[:, 1]) + 1e-12 * lags[:, 1]
    assert fit(nearly_exact, names[:3]) == LinearEdges([{"lag_1": pytest.approx(2)}])
    assert fit(2 * lags[:, 0] + 1e-7 * lags[:, 1], names[:1]).switch_node is None
    assert fit(0 * target, names[:3]) == LinearEdges()

    sample = _edges._Sample(names[:3], lags.T[:3], target, np.ones(300))
    assert sample.fit_slopes([0, 1, 2]) == pytest.approx({"lag_1": 2, "lag_2": 1, "lag_3": 0})
    # After an exact fit, what is left is rounding error, and no evidence for one more node.
    gains = _edges._UnstandardisedBicScore(sample, [0, 1], 0).gains([2])
    assert gains == pytest.approx([-np.log(300)])
    assert sample.regress([0, 1]).sum_of_squares / (target @ target) == pytest.approx(
        1e-12, 1e-3, 0
    )


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_a_switch_is_sought_in_100_rows_or_more(unit):
    rng = np.random.default_rng(0)
    lags = unit * rng.standard_normal((100, 1))
    target = np.abs(lags[:, 0]) + 0.05 * unit * rng.standard_normal(100)
    arguments = ["lag_1"], network_settings()
    nodes = unit_nodes(lags)
    assert _edges.fit_edges(nodes, target, *arguments).switch_node == "lag_1"
    assert _edges.fit_edges(nodes, target, *arguments, allow_switch=False).switch_node is None
    assert _edges.fit_edges(nodes.last_rows(99), target[1:], *arguments).switch_node is None
    no_parents = network_settings(max_parents=0)
    assert _edges.fit_edges(nodes, target, ["lag_1"], no_parents) == LinearEdges()


def test_a_switch_must_pay_its_cost_lower_the_bic_and_pass_a_t_test():
    rng = np.random.default_rng(0)
    outcomes = set()
    for jump, penalty, degrees in product(np.linspace(0.5, 3, 14), [0, 4, 12], [2, 30]):
        lags = rng.standard_normal((150, 1))
        volatility = rng.uniform(0.5, 2, 150)
        nodes = NodeValues(lags, 0.0, volatility)
        target = 3 + jump * (lags[:, 0] > 0.2) + rng.standard_t(degrees, 150)
        sample = _edges._Sample(["lag_1"], nodes["lag_1"][None], target, volatility)
        settings = search_settings(penalty, 0.005)
        cost = 2 * np.log(150) + 2 * (penalty + 0.005 * 150)
        switch = _switch.find_switch(lags.T, sample.values, target, cost)
        expected = LinearEdges()
        if switch is not None:
            switched = _edges._fit_regimes(nodes, sample, 0, list(switch.thresholds), settings)
            gains = (target - target.mean()) ** 2 - (target - switched.predict(nodes)) ** 2
            passes_t_test = gains.mean() / stats.sem(gains, ddof=0) > 3
            bics = [edges.bic(nodes, target, settings) for edges in (switched, LinearEdges())]
            outcomes.add((passes_t_test, bics[0] < bics[1]))
            if passes_t_test and bics[0] < bics[1]:
                expected = switched
        found = _edges._add_switch(LinearEdges(), nodes, sample, settings)
        assert found.thresholds == pytest.approx(expected.thresholds)
    assert outcomes >= {(True, True), (True, False), (False, True)}


def best_on_the_deciles(nodes, residuals, n_thresholds):
    """Return the most that a split on the grid explains, its node and its thresholds' ranks."""
    deciles = [len(residuals) * decile // 10 for decile in range(1, 10)]
    return max(
        (explained_by_regimes(values, np.sort(values)[list(ranks)], nodes, residuals), node, ranks)
        for node, values in enumerate(nodes)
        for ranks in combinations(deciles, n_thresholds)
    )


def test_a_threshold_costs_two_parameters_and_twice_the_required_gain():
    rng = np.random.default_rng(0)
    lags = rng.standard_normal((203, 1))
    target = 5 * (lags[:, 0] > 0.4) + rng.standard_normal(203)
    explained, _, _ = best_on_the_deciles(lags.T, target, 1)
    for excess in (-0.02, 0.02):
        required_gain = explained / 2 - np.log(203) + excess
        settings = network_settings(parent_penalty=1, min_gain=(required_gain - 1) / 203)
        edges = _edges.fit_edges(unit_nodes(lags), target, ["lag_1"], settings)
        assert len(edges.thresholds) == (excess < 0)


def test_a_switch_is_found_among_many_long_nodes_and_to_the_row_in_few_rows():
    rng = np.random.default_rng(0)
    for n_nodes, n_rows, ranks in [(25, 9000, [2750]), (2, 159, range(46, 52))]:
        nodes = rng.standard_normal((n_nodes, n_rows))
        ordered = np.sort(nodes[-1])
        for rank in ranks:
            residuals = 1.0 * (nodes[-1] > ordered[rank])
            switch = _switch.find_switch(nodes, nodes[:1], residuals, threshold_cost=0.2 * n_rows)
            assert switch.node == n_nodes - 1
            assert_allclose(switch.thresholds, [ordered[rank : rank + 2].mean()])


@pytest.mark.parametrize("seed", range(3))
def test_the_grid_search_equals_a_trial_of_every_split(seed):
    rng = np.random.default_rng(seed)
    nodes = rng.standard_normal((2, 203))
    residuals = rng.standard_normal(203)
    one, two = (best_on_the_deciles(nodes, residuals, count) for count in (1, 2))
    moments = _switch._Moments(nodes, residuals)
    second_gain = two[0] - one[0]
    even_cost = min(second_gain, two[0] / 2)
    for cost in (0, even_cost - 0.01, even_cost + 0.01):
        gain, *expected = max((one[0] - cost, *one[1:]), (two[0] - 2 * cost, *two[1:]))
        found = _switch._search_grid(moments, nodes, cost)
        if gain > 0:
            assert [found[0], tuple(found[1])] == expected
        else:
            assert found is None


@pytest.mark.parametrize(
    ("n_rows", "start"),
    [(650, [325]), (159, [31, 111]), (650, [65, 130]), (333, [266, 299]), (170, [17, 153])],
)
def test_thresholds_are_refined_within_a_tenth_of_the_rows_and_then_by_eighths(n_rows, start):
    for seed in range(3):
        nodes = np.random.default_rng(seed).standard_normal((2, n_rows))
        values, residuals = nodes
        ordered = np.sort(values)
        ranks = list(start)
        radii = [radius for radius in (n_rows // 10, n_rows // 80, n_rows // 640) if radius]
        for radius, moving in product(radii, range(len(ranks))):
            below, above = ranks[:moving], ranks[moving + 1 :]
            lowest = max([0, *below]) + n_rows // 20
            highest = min([n_rows - 1, *above]) - n_rows // 20
            trials = np.unique(
                np.clip(ranks[moving] + np.arange(-8, 9) * radius // 8, lowest, highest)
            )
            scores = [
                explained_by_regimes(values, ordered[[*below, rank, *above]], nodes[:1], residuals)
                for rank in trials
            ]
            ranks[moving] = trials[np.argmax(scores)]
        moments = _switch._Moments(nodes[:1], residuals)
        assert _switch._refine_ranks(moments, values, ordered, np.array(start)).tolist() == ranks


@pytest.mark.parametrize(
    ("jumps", "thresholds"),
    [([3], [10.5]), ([196], [189.5]), ([69], [69.5]), ([49, 151], [49.5, 151.5])],
)
@pytest.mark.parametrize("unit", [1e-40, 1e40])
def test_a_regime_holds_a_twentieth_of_the_rows_in_any_unit(jumps, thresholds, unit):
    values = np.random.default_rng(0).permutation(200).astype(float)
    residuals = np.searchsorted(jumps, values) % 2.0
    nodes = unit * np.array([np.zeros(200), values])
    switch = _switch.find_switch(nodes, nodes[:1], unit * residuals, threshold_cost=12)
    assert switch.node == 1
    assert_allclose(switch.thresholds / unit, thresholds)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_a_threshold_splits_no_values_that_differ_only_by_rounding(unit):
    values = unit * np.array([-1, 0, 0, 1e-12, 2, 2, 5, 5])
    for ranks, expected in [([0], [-0.5]), ([1, 2], [1]), ([3, 4], [1, 3.5]), ([4, 6], [3.5])]:
        assert_allclose(_switch._thresholds_above(values, np.array(ranks)) / unit, expected)
    assert_allclose(_switch._thresholds_above(np.array([0.0, 1, 3]), np.array([1])), [2])


def test_a_node_gets_no_slope_in_a_regime_where_it_hardly_varies():
    rng = np.random.default_rng(0)
    switch = np.arange(120.0)
    residuals = stats.zscore(rng.standard_normal(120))
    x = np.append(0.5 + 1e-3 * residuals[:40], rng.standard_normal(80))
    fitted = np.polyval(np.polyfit(x[40:119], residuals[40:119], 1), x[40:119])
    expected = 40 * residuals[:40].mean() ** 2 + fitted @ fitted + residuals[119] ** 2
    moments = _switch._Moments(x[None], residuals)
    for thresholds in ([39.0, 118], [39.0, 118, 119]):  # The last regime has one row, or none.
        explained = moments.explained(moments.sums_below(switch, np.array(thresholds)))
        assert explained == pytest.approx(expected, rel=1e-4)
