"""The stages' choice of states, the paths and the shares, against their definitions."""

import re
import warnings
from ast import literal_eval

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils import get_tags

import skforecast_bn as lib
from benchmarks._simulate import arma, dated, threshold_autoregression
from skforecast_bn.base import BaseForecaster, fit_factors
from skforecast_bn.discretize import WardTree
from skforecast_bn.network._discrete import as_discrete
from skforecast_bn.network._edges import _Sample
from skforecast_bn.network._nodes import NodeValues
from skforecast_bn.network._stage import lags_needed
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
    assert_allclose(model.fit(X[::-1], y[::-1]).probability_table(), expected[:2])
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


@pytest.mark.parametrize("estimator", [Network, lib.K2NetworkClassifier])
def test_the_defaults_are_the_documented_ones(estimator):
    documented = dict(re.findall(r"^ *(\w+) : .*default=(.+)$", estimator.__doc__, re.MULTILINE))
    defaults = {
        name: value for name, value in estimator().get_params().items() if value is not None
    }
    assert defaults == {name: literal_eval(text) for name, text in documented.items()}


def test_the_published_network_is_a_classifier_of_raw_states_without_penalty_or_smoothing():
    X, y = lib.make_windows(dated(series(400, 0.3) + 0.2), 6)
    edges = [-0.5, 0.8]
    model = Network.published(bin_edges=edges, error_nodes=False).fit(X, y)
    states = X.apply(np.digitize, bins=edges)
    child = np.digitize(y, edges)
    peer = lib.K2NetworkClassifier(search="ordered", smoothing=0).fit(states, child)
    assert model.table_parents_ == peer.parents_ != []
    assert_allclose(model.predict_state_proba(X), peer.predict_proba(states))
    pd.testing.assert_frame_equal(model.parent_states(X), states[peer.parents_])
    forecast = y.groupby(child).mean().to_numpy()[peer.predict(states)]
    assert_allclose(model.predict(X), forecast)
    assert model.aic_ == {3: pytest.approx(np.log(np.mean((y - forecast) ** 2)) + 6 / len(y))}
    assert_allclose(model.predict_quantiles(X, [1e-9]).min(), y.min())
    assert_allclose(model.predict_scale(X), 1)
    on_arrays = clone(model).fit(X.to_numpy(), y.to_numpy())
    assert on_arrays.parent_states(X.to_numpy()).index.equals(pd.RangeIndex(len(X)))
    assert_allclose(model.explain(X), np.tile([1, 0], (len(X), 1)))
    assert (model.error_aic_, model.n_error_states_, model.switch_) == ({}, None, None)
    assert Network.published(scale=True).get_params()["size"] is False
    assert as_discrete(model).cardinalities == [3] * len(peer.parents_)


@pytest.mark.parametrize("max_states", [2, 4])
def test_a_parent_of_the_table_must_raise_the_score_by_more_than_the_penalty(max_states):
    X, y = lib.make_windows(series(500, 0.4), 3)
    X = X[["lag_1", "lag_2", "lag_3"]]
    options = {"error_nodes": False, "max_parents": 1, "criterion": "likelihood", "point": "mean"}
    gains = {}
    for n_states in range(2, max_states + 1):
        edges = Network.published(n_states=n_states, **options).fit(X, y).bin_edges_
        parent, child = np.digitize(X[["lag_1"]], edges), np.digitize(y, edges)
        scores = [lib.k2_score(codes, child, n_states) for codes in (parent[:, :0], parent)]
        gains[n_states] = scores[1] - scores[0]
    for penalty in np.add.outer(list(gains.values()), [-1e-4, 1e-4]).flat:
        model = Network.published(max_states=max_states, parent_penalty=penalty, **options)
        for n_states, aic in model.fit(X, y).aic_.items():
            parentless = np.log(np.var(y)) + 2 * n_states / len(y)
            assert (aic == pytest.approx(parentless)) == (gains[n_states] < penalty)


@pytest.mark.parametrize(
    ("options", "n_states_follow"),
    [
        ({"parents": ["error_1"]}, True),
        ({"parents": ["error_1"], "max_states": 3}, True),
        ({"parents": ["error_1"], "n_states": 2}, False),
        ({"parents": ["error_1"], "criterion": "residual"}, False),
        ({"parents": ["lag_1", "error_1"]}, False),
    ],
)
def test_the_child_takes_the_errors_number_of_states_only_after_an_empty_table(
    options, n_states_follow
):
    X, y = lib.make_windows(series(400, ma=0.6), 4)
    model = Network(scale=False, linear=False, n_error_states=12, **options).fit(X, y)
    assert model.n_error_states_ == 12
    assert model.n_states_ == (12 if n_states_follow else min(model.aic_, key=model.aic_.get))


@pytest.mark.parametrize(
    ("ar", "options", "has_second_stage"),
    [
        (0, {}, False),
        (0, {"search": "ordered"}, True),
        (0, {"parents": ["error_1"]}, True),
        (0.6, {}, True),
        (0.6, {"error_nodes": False}, False),
    ],
)
def test_errors_are_tried_after_a_lag_or_in_the_papers_search(ar, options, has_second_stage):
    model = Network(scale=False, **options).fit(*lib.make_windows(arma(400, [ar]), 25))
    assert (model.n_error_states_ is not None) == has_second_stage


def test_an_error_is_that_of_the_lags_alone_and_gets_an_edge_if_that_lowers_the_bic():
    rng = np.random.default_rng(0)
    other = dated(rng.standard_normal(1500), "other")
    returns = dated(arma(1500, ma=[0.9], seed=1)) + 0.5 * other.shift(fill_value=0)
    X, y = lib.make_windows(returns, 4, other)
    model = Network(n_lags=1, scale=False).fit(X, y)
    slope, intercept = np.polyfit(X["lag_1"], y, 1)
    X = X.assign(error_1=intercept + slope * X["lag_2"] - X["lag_1"])
    names = ["other", "error_1"]
    design = np.column_stack([X[names], np.ones(len(y))])
    slopes = dict(zip(names, np.linalg.lstsq(design, y)[0][:2], strict=True))
    assert model.slopes_ == [pytest.approx(slopes)]


def ward_edges(values, n_states):
    return WardTree(np.asarray(values)).cut(n_states).edges


@pytest.mark.parametrize("exog_parents", [[], ["other"]])
def test_states_cut_what_the_edges_leave_the_returns_and_the_errors_of_the_lags(exog_parents):
    other = dated(arma(500, seed=1), "other")
    X, y = lib.make_windows(dated(series(500, 0.6)) + other.shift(fill_value=0), 4, other)
    X["other"] -= X["other"].median()
    options = {"scale": False, "n_states": 4, "n_error_states": 3}
    lags_alone = Network(parents=["lag_1"], **options).fit(X, y)
    slope = np.polyfit(X["lag_1"], y, 1)[0]
    assert_allclose(lags_alone.bin_edges_, ward_edges(y - slope * X["lag_1"], 4))

    model = Network(parents=["lag_1", "error_1", *exog_parents], **options).fit(X, y)
    assert_allclose(model.parent_edges_["lag_1"], ward_edges(y, 4))
    assert_allclose(model.parent_edges_["error_1"], ward_edges(lags_alone.predict(X) - y, 3))
    nodes = X.assign(error_1=lags_alone.predict(X.assign(lag_1=X["lag_2"])) - X["lag_1"])
    linear = sum(slope * nodes[name] for name, slope in model.slopes_[0].items())
    assert_allclose(model.bin_edges_, ward_edges(y - linear, 4))


def test_the_residual_criterion_scores_each_number_of_states_without_parents_too():
    X, y = lib.make_windows(series(300), 3)
    model = Network.published(max_states=5, parent_penalty=50, error_nodes=False).fit(X, y)
    expected = {}
    for n_states in range(2, 6):
        states = np.digitize(y, ward_edges(y, n_states))
        forecast = y[states == np.bincount(states).argmax()].mean()
        expected[n_states] = np.log(np.mean((y - forecast) ** 2)) + 2 * n_states / len(y)
    assert model.aic_ == pytest.approx(expected)


def test_the_second_stage_adds_to_the_parents_of_the_first():
    X, y = lib.make_windows(arma(2000, ma=[0.9]), 3)
    model = Network(1, 3, scale=False, linear=False, max_parents=1).fit(X, y)
    assert model.table_parents_ == ["lag_1", "error_1"]
    for n_states, aic in model.error_aic_.items():
        fixed = clone(model).set_params(n_error_states=n_states).fit(X, y)
        assert fixed.error_aic_ == {n_states: pytest.approx(aic)}


def test_the_window_must_hold_the_lags_behind_an_error():
    returns = series(300, 0.5)
    model = Network(scale=False, parents=["lag_2", "error_3"])
    model.fit(*lib.make_windows(returns, 5))
    with pytest.warns(lib.DataWarning, match="its error nodes need 5"):
        model.fit(*lib.make_windows(returns, 4))
    model.set_params(parents=["error_3"]).fit(*lib.make_windows(returns, 3))
    assert (lags_needed([], None), lags_needed(["error_3"], None)) == (0, 3)


@pytest.mark.parametrize(("window", "is_short"), [(10, True), (40, False)])
def test_the_window_must_hold_four_fifths_of_the_volatilitys_weight(window, is_short):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = Network(size=False).fit(*lib.make_windows(series(500), window))
    decays = np.array([0, 0.8, 0.94, 0.99, 0.8, 0.94, 0.93, 0.92])
    weights = np.array(list(model.scale_weights_.values()))
    assert (weights @ decays**window / (0.02 + weights.sum()) > 0.2) == is_short
    assert ["older errors" in str(warning.message) for warning in caught] == [True] * is_short


def test_a_switch_is_reported_in_the_unit_of_its_lag_or_its_column():
    returns = 3 + threshold_autoregression("jump", 800)[0]
    model = Network().fit(*lib.make_windows(returns, 100))
    assert model.switch_ == ("lag_1", [pytest.approx(3, abs=0.05)])
    other = dated(5 + arma(800, seed=1), "other")
    returns = dated(arma(800)) + 6 * (other.shift() > 5.9)
    model = Network().fit(*lib.make_windows(returns, 100, other))
    assert model.switch_ == ("other", [pytest.approx(5.9, abs=0.05)])


@pytest.mark.parametrize("linear", [True, False])
def test_an_exogenous_node_is_centred_only_beside_linear_edges(linear):
    other = dated(5 + arma(300, seed=1), "other")
    X, y = lib.make_windows(dated(arma(300)), 3, other)
    model = Network(2, 3, False, parents=["other"], scale=False, linear=linear).fit(X, y)
    centred = X[["other"]] - linear * X["other"].median()
    assert_allclose(model.parent_edges_["other"], WardTree(centred.to_numpy()[:, 0]).cut(3).edges)


def test_the_volatility_is_that_of_what_the_parents_leave():
    X, y = lib.make_windows(5 * arma(1500, [0.9]), 100)
    model = Network(size=False).fit(X, y)
    scale = model.predict_scale(X)
    errors = y - model.predict(X)
    assert np.mean(abs(errors) / scale) == pytest.approx(1, abs=0.03)
    assert errors.std() == pytest.approx(5, rel=0.05)
    lower, upper = model.predict_interval(X).T
    assert y.between(lower, upper).mean() == pytest.approx(0.9, abs=0.005)


def test_a_constant_series_is_forecast_and_a_small_one_is_scaled():
    X, y = lib.make_windows(series(400), 100)
    scale = Network().fit(X, y).predict_scale(X)
    assert_allclose(Network().fit(X / 100, y / 100).predict_scale(X / 100), scale / 100)
    with pytest.warns(lib.DataWarning, match="constant"):
        model = Network().fit(X, 0 * y + 0.5)
    assert_allclose(model.predict(X), 0.5)


def test_factors_share_the_volatility_by_their_log_effects_and_set_the_first_step():
    rng = np.random.default_rng(0)
    hidden = dated(np.exp(0.15 * arma(900, [0.96], seed=1)))
    event = dated((rng.random(900) < 0.1).astype(float), "event")
    returns = hidden * (1 + 2 * event) * rng.standard_normal(900)
    other = dated(rng.standard_normal(900), "other")
    inputs = {"exog": other, "implied": 16 * hidden, "known": event}
    X, y = lib.make_windows(returns, 100, **inputs)
    model = Network().fit(X, y)
    assert {"implied", "known_event"} <= set(model.size_parents_)
    shares = model.explain(X)
    scale = model.predict_scale(X)
    usual = np.median(Network(size=False).fit(X, y).predict_scale(X))
    assert_allclose(shares["usual"], usual / scale)
    assert_allclose(shares.sum(axis=1), 1)
    effect = model.size_parents_["known_event"] * (event[X.index] - event[X.index].mean())
    assert_allclose(shares["known_event"], (1 - usual / scale) * effect / np.log(scale / usual))

    model.fit(X[:-5], y[:-5])
    past = inputs | {"exog": other[:-5]}
    table = model.forecast(returns[:-5], 2, n_paths=1000, **past)
    assert_allclose(table.loc[1, ["q0.05", "q0.95"]], model.predict_interval(X)[-5])
    assert table.attrs["shares"] == pytest.approx(model.explain(X).iloc[-5].to_dict())


class KeepsItsDraws(Network):
    def _simulate(self, start):
        steps = list(super()._simulate(start))
        self.draws_ = [draws for _, draws in steps]
        return iter(steps)


def test_the_first_draws_are_the_rows_quantiles_under_every_kind_of_input():
    rng = np.random.default_rng(0)
    hidden = dated(np.exp(0.15 * arma(900, [0.96], seed=1)))
    other = dated(rng.standard_normal(900), "other")
    returns = hidden * (0.5 + abs(other.shift(fill_value=0))) * rng.standard_normal(900)
    X, y = lib.make_windows(returns, 100, other, implied=16 * hidden)
    model = KeepsItsDraws().fit(X[:-1], y[:-1])
    assert model.scale_weights_["other"] > 0
    assert "implied" in model.size_parents_
    past = {"exog": other[:-1], "steps": 2, "n_paths": 100}
    model.forecast(returns[:-1], implied=16 * hidden[:-1], **past)
    quantiles = model.predict_quantiles(X[-1:], (np.arange(100) + 0.5) / 100)
    assert_allclose(np.sort(model.draws_[0]), quantiles[0])

    for option in ("size", "scale"):  # Without either, the factor's input is not used.
        plain = Network(**{option: False}).fit(X[:-1], y[:-1])
        without_column = clone(plain).fit(X[:-1].filter(regex="lag_|other"), y[:-1])
        table = plain.forecast(returns[:-1], **past)
        assert table.equals(without_column.forecast(returns[:-1], implied=hidden[:-1], **past))


def test_the_last_move_is_that_of_lag_1_in_units_of_the_volatility():
    returns = series(900)
    returns[1:] *= 0.5 + 0.5 * np.minimum(abs(returns[:-1]), 3)
    X, y = lib.make_windows(returns, 100)
    model = Network().fit(X, y)
    base = Network(size=False).fit(X, y).predict_scale(X)
    errors = (X - np.median(y)).to_numpy() / base[:, None]
    trend = np.average(errors, 1, 0.8 ** np.arange(100))
    candidates = {"last_move": abs(errors[:, 0]), "recent_trend": trend}
    chosen = {name: candidates[name] for name in model.size_parents_}
    assert "last_move" in chosen
    factors = fit_factors(chosen, abs(y - np.median(y)).to_numpy() / base)
    assert_allclose(model._network.factors.centres, [values.mean() for values in chosen.values()])
    # The two fits start from different weights, and each stops a little short of the mode.
    assert_allclose(list(model.size_parents_.values()), factors.weights, atol=3e-3)


def test_a_classifier_refuses_gaps_and_forgets_its_fit_when_the_next_one_fails():
    X = np.array([["a"], ["b"], ["a"]], dtype=object)
    model = lib.K2NetworkClassifier().fit(X, [0, 1, 0])
    assert get_tags(model).input_tags.categorical
    with pytest.raises(ValueError, match="features"):
        model.predict(np.hstack([X, X]))
    X[1] = None
    with pytest.raises(ValueError, match="missing value"):
        model.fit(X, [0, 1, 0])
    with pytest.raises(NotFittedError):
        model.predict(X[:1])
