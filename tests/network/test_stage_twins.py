"""The stages' choice of states, the paths and the shares, against their definitions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import skforecast_bn as lib
from skforecast_bn.base import BaseForecaster
from skforecast_bn.network._discrete import as_discrete
from skforecast_bn.network._edges import _Sample
from skforecast_bn.network._nodes import NodeValues
from skforecast_bn.network._volatility import ConditionalVolatility
from skforecast_bn.network._volatility_terms import VolatilityTerms

Network = lib.BayesianNetworkForecaster


def series(n_rows, ar=0.0, ma=0.0):
    noise = np.random.default_rng(0).standard_t(6, n_rows)
    return lfilter([1, ma], [1, -ar], noise * np.exp(0.6 * np.sin(np.arange(n_rows) / 20)))


@pytest.mark.parametrize("ar", [0, 0.25, 0.7])
def test_each_number_of_states_has_the_aic_of_a_fit_with_that_number(ar):
    X, y = lib.make_windows(series(800, ar), 3)
    options = {"scale": False, "linear": False, "error_nodes": False, "max_parents": 1}
    expected = {}
    for n_states in range(2, 7):
        model = Network(n_states=n_states, **options).fit(X, y)
        states = np.digitize(y, model.bin_edges_)
        gain = 0.0
        if model.table_parents_:
            conditional = model.predict_state_proba(X)[np.arange(len(y)), states]
            marginal = np.bincount(states)[states] / len(y)
            gain = np.log(conditional / marginal).sum() - (n_states - 1) ** 2
        expected[n_states] = np.log(np.var(y)) + 2 * (n_states - gain) / len(y)
    model = Network(max_states=6, **options).fit(X, y)
    assert model.aic_ == pytest.approx(expected)
    assert model.n_states_ == min(expected, key=expected.get)


def test_nodes_are_standardised_lags_and_the_errors_of_their_forecasts():
    lags = np.random.default_rng(0).standard_normal((5, 3))
    volatility = np.arange(1.0, 6)
    nodes = NodeValues(lags, 0.2, volatility).with_error_model(lambda past: 0.5 * past["lag_1"])
    expected = (lags.T - 0.2) / volatility
    assert_allclose([nodes[f"lag_{lag}"] for lag in (1, 2, 3)], expected)
    assert_allclose(nodes["lag_4"], 0)
    assert_allclose(nodes["error_2"], 0.5 * expected[2] - expected[1])
    assert_allclose(nodes["error_3"], -expected[2])
    assert_allclose(nodes.last_rows(2)["error_1"], (0.5 * expected[1] - expected[0])[-2:])
    assert_allclose(nodes.unstandardise(expected[0]), lags[:, 0])


class WindowByWindow(Network):
    _simulate = BaseForecaster._simulate


@pytest.mark.parametrize(
    "options", [{}, {"linear": False}, {"scale": False}, {"parents": ["lag_2", "error_1"]}]
)
def test_the_paths_equal_those_that_forecast_every_whole_window(options):
    returns = series(1200, 0.3, 0.5)
    X, y = lib.make_windows(returns, 120)
    fast = Network(**options).fit(X, y).forecast(returns, steps=4, n_paths=200)
    slow = WindowByWindow(**options).fit(X, y).forecast(returns, steps=4, n_paths=200)
    pd.testing.assert_frame_equal(fast, slow, rtol=1e-6)


def test_the_shares_of_the_volatility_follow_its_log_effects():
    X, y = lib.make_windows(series(1200), 120)
    model = Network(size=False).fit(X, y)
    volatility = model.predict_scale(X)
    shares = model.explain(X)
    assert_allclose(shares["usual"], np.median(volatility) / volatility)
    assert_allclose(shares["recent_errors"], 1 - shares["usual"], atol=1e-12)


def test_a_classifier_is_its_smoothed_counts_and_falls_back_on_an_unseen_category():
    X = pd.DataFrame({"sky": ["clear"] * 6 + ["grey"] * 4})
    y = ["dry"] * 5 + ["wet"] * 4 + ["dry"]
    model = lib.K2NetworkClassifier(parents=["sky"]).fit(X, y)
    expected = [[5.6 / 7, 1.4 / 7], [1.6 / 5, 3.4 / 5], [0.6, 0.4]]
    queries = pd.DataFrame({"sky": ["clear", "grey", "green"]})
    assert_allclose(model.predict_proba(queries), expected)
    assert model.predict(queries).tolist() == ["dry", "wet", "dry"]
    assert_allclose(model.probability_table().loc[["clear", "grey"]], expected[:2])
    assert_allclose(as_discrete(model).full_table(), expected[:2])
    assert_allclose(as_discrete(model).parent_distribution("sky"), [7 / 12, 5 / 12])


@pytest.mark.parametrize(("n_rows", "most"), [(120, 100), (300, 150)])
def test_a_feature_with_too_many_values_is_called_continuous(n_rows, most):
    rows = np.arange(n_rows, dtype=float)
    lib.K2NetworkClassifier().fit(rows[:, None] % most, rows % 2)
    with pytest.warns(lib.DataWarning, match="looks continuous"):
        lib.K2NetworkClassifier().fit(rows[:, None] % (most + 1), rows % 2)


def test_an_exogenous_slope_is_that_of_least_squares_in_the_datas_unit():
    rng = np.random.default_rng(0)
    exog = rng.standard_normal((50, 1))
    y = 0.4 * exog[:, 0] + rng.standard_normal(50)
    lags = rng.standard_normal((50, 30))
    terms = VolatilityTerms.fit(y, exog)
    volatility = ConditionalVolatility(terms, np.full(9, 0.2), 0.1, {"x": 0.3})
    nodes = volatility.standardise(lags, exog, terms(lags, exog), None)
    sample = _Sample(["x"], nodes["x"][None], nodes.standardise(y), nodes.volatility)
    design = np.column_stack([exog - 0.3, nodes.volatility])
    assert sample.fit_slopes([0])["x"] == pytest.approx(np.linalg.lstsq(design, y - 0.1)[0][0])
