import numpy as np
import pandas as pd
import pytest
from scipy.cluster.hierarchy import fcluster, linkage

import skforecast_bn as lib
from benchmarks._simulate import THRESHOLD_MODELS, arma, dated, garch, threshold_autoregression
from skforecast_bn import BayesianNetworkForecaster as Network
from skforecast_bn.network._volatility_terms import VolatilityTerms


@pytest.mark.parametrize("make", [Network, Network.published])
def test_planted_lags_are_recovered(make):
    model = make().fit(*lib.make_windows(arma(8000, [0, 0, 0.45, 0, 0, 0, -0.4])))
    assert [name for name in model.parents_ if "lag" in name] == ["lag_3", "lag_7"]


@pytest.mark.parametrize("make", [Network, Network.published])
def test_an_error_node_is_found_where_the_series_needs_one(make):
    X, y = lib.make_windows(arma(8000, ma=[0.9]))
    one_stage = make(n_lags=1, error_nodes=False).fit(X, y)
    two_stages = make(n_lags=1, error_nodes=True).fit(X, y)
    assert "error_1" in two_stages.parents_
    assert two_stages.score(X, y) > one_stage.score(X, y) + 0.03
    assert len(two_stages.aic_) == len(two_stages.error_aic_) == 9


@pytest.mark.parametrize("kind", THRESHOLD_MODELS)
def test_threshold_autoregressions_near_the_noise_floor(kind):
    series, noise = threshold_autoregression(kind, 6000)
    models = [Network(), lib.ARForecaster(), lib.ARMAForecaster(max_order=3)]
    rmse = lib.compare(models, *lib.make_windows(series), train_size=3750)["rmse"]
    noise_floor = np.sqrt(np.mean(noise[4000:] ** 2))
    assert rmse.iloc[0] < 1.03 * noise_floor
    assert (rmse.iloc[0] < rmse.iloc[1:]).all()


def test_the_switch_is_reported_in_the_datas_unit():
    series = 10 * threshold_autoregression("off centre", 6000)[0]
    model = Network().fit(*lib.make_windows(series))
    assert model.switch_ == ("lag_1", [pytest.approx(7, abs=0.5)])
    np.testing.assert_allclose([regime["lag_1"] for regime in model.slopes_], [-0.8, 0.6], atol=0.1)


def test_the_table_finds_a_parent_of_the_variance():
    rng = np.random.default_rng(0)
    other = dated(rng.standard_normal(4000), "other")
    volatility = np.where(other.shift() > 0, 2, 0.5)
    X, y = lib.make_windows(volatility * dated(rng.standard_normal(4000)), exog=other)
    model = Network().fit(X, y)
    width = np.diff(model.predict_interval(X))[:, 0]
    assert model.table_parents_ == ["other"]
    assert width[X["other"] > 0.5].mean() > 3 * width[X["other"] < -0.5].mean()


@pytest.mark.parametrize("noise", [arma, garch])
def test_noise_gets_no_parents(noise):
    fits = [Network().fit(*lib.make_windows(noise(1500, seed=seed))) for seed in range(40)]
    assert sum(bool(model.parents_) for model in fits) <= 4


def test_conditional_volatility_beats_a_constant_and_nears_the_true_model():
    models = {"network": Network(), "truth": lib.GARCHForecaster(gjr=True)}
    X, y = lib.make_windows(garch(6000, alpha=0.03, gamma=0.12))
    ratio = lib.compare(models, X, y)["crps_vs_baseline"]
    assert ratio["network"] < min(0.99, 1.004 * ratio["truth"])


def test_volatility_terms_equal_their_definitions():
    lags = arma(600).reshape(10, 60)
    errors = (lags - 0.1) / 2

    def mean(values, decay):
        return np.average(values, axis=1, weights=decay ** np.arange(60))

    kernel = 0.93 ** np.arange(60)
    expected = [
        np.ones(10),
        *(mean(abs(errors), decay) for decay in (0.8, 0.94, 0.99)),
        *(mean(2 * np.maximum(-errors, 0), decay) for decay in (0.8, 0.94)),
        2 * np.maximum(-errors @ kernel, 0) / np.linalg.norm(kernel),
        np.sqrt(2 / np.pi * mean(errors**2, 0.92)),
    ]
    terms = VolatilityTerms(median=0.1, mean_absolute_error=2.0, exog_units=np.empty((2, 0)))
    np.testing.assert_allclose(terms(lags, exog=np.empty((10, 0))), expected, atol=1e-12)


def scipy_ward(values, n_bins):
    """Return the inner edges and the means of scipy's Ward clusters."""
    labels = fcluster(linkage(values[:, None], "ward"), n_bins, "maxclust")
    clusters = pd.Series(values).groupby(labels).agg(["min", "max", "mean"]).sort_values("mean")
    edges = (clusters["min"].to_numpy()[1:] + clusters["max"].to_numpy()[:-1]) / 2
    return edges, clusters["mean"].to_numpy()


def test_both_stages_equal_a_slow_twin():
    X, y = lib.make_windows(arma(1500, [0.3, -0.4]), 6)
    edges, centroids = scipy_ward(y.to_numpy(), 4)
    child = np.digitize(y, edges)
    lag_2 = np.digitize(X["lag_2"], edges)
    lag_3 = np.digitize(X["lag_3"], edges)

    # The first stage forecasts the most frequent state under each state of lag_2.
    forecast_by_state = centroids[pd.crosstab(lag_2, child).to_numpy().argmax(axis=1)]
    first_errors = forecast_by_state[lag_2] - y.to_numpy()
    # Its forecast of lag_1 came from what is now lag_3.
    error_edges, _ = scipy_ward(first_errors, 3)
    error_1 = np.digitize(forecast_by_state[lag_3] - X["lag_1"], error_edges)
    table = pd.crosstab([lag_2, error_1], child, normalize="index")
    probabilities = table.loc[list(zip(lag_2, error_1, strict=True))].to_numpy()
    k2_score = lib.k2_score(np.column_stack([lag_2, error_1]), child, 4)
    first_aic = np.log(np.mean(first_errors**2)) + 2 * 4 / len(y)

    model = Network.published(n_states=4, n_error_states=3, parents=["lag_2", "error_1"]).fit(X, y)
    np.testing.assert_allclose(model.predict_state_proba(X), probabilities)
    np.testing.assert_allclose(model.probability_table(), table)
    np.testing.assert_allclose(model.predict(X), centroids[probabilities.argmax(axis=1)])
    assert model.k2_score_ == pytest.approx(k2_score)
    assert model.aic_ == {4: pytest.approx(first_aic)}
    np.testing.assert_allclose(model.set_params(point="mean").fit(X, y).centroids_, centroids)


def test_quantiles_follow_the_state_probabilities():
    X, y = lib.make_windows(arma(3000, [0.6]), 20)
    model = Network.published(n_states=4, point="mean", error_nodes=False).fit(X, y)
    grid = model.predict_quantiles(X[:20], (np.arange(2000) + 0.5) / 2000)
    shares = [np.bincount(row, minlength=4) / 2000 for row in np.digitize(grid, model.bin_edges_)]
    np.testing.assert_allclose(shares, model.predict_state_proba(X[:20]), atol=0.01)
    np.testing.assert_allclose(grid.mean(axis=1), model.predict(X[:20]), atol=0.01)


def test_pinned_bins_and_centroids_are_kept():
    X, y = lib.make_windows(arma(2000, [0.9]), 20)
    model = Network.published(bin_edges=[-1, 1, 99], centroids=[-2, 0, 2, 100], parents=["lag_1"])
    assert set(model.fit(X, y).predict(X)) == {-2, 0, 2}
    assert model.n_states_ == 4
    assert model.parents_ == ["lag_1"]


@pytest.mark.parametrize(
    "options",
    [
        {"n_lags": 0},
        {"n_states": 1},
        {"n_error_states": "bic"},
        {"parents": ["lag_99"]},
        {"parents": "lag_1"},
        {"parents": ["error_1"], "error_nodes": False},
        {"inference": "exact"},
        {"point": "median"},
        {"scale": "yes"},
        {"smoothing": -1},
        {"bin_edges": [1, 0]},
        {"bin_edges": [0], "n_states": 5},
        {"centroids": [0, 1]},
    ],
)
def test_impossible_parameters(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Network(**options).fit(*lib.make_windows(arma(200)))


def test_the_papers_bins_score_as_measured_elsewhere(shared):
    close = lib.read_prices(shared / "data" / "nikkei225.csv")["close"]
    X, y = lib.make_windows(lib.log_returns(close)["1985-02-22":"2008-12-30"], 10)
    edges = [-3, -0.73, -0.065, 0.947, 3.8]
    searched = Network.published(bin_edges=edges, error_nodes=False).fit(X, y)
    papers_parents = ["lag_5", "lag_7", "lag_9", "lag_10"]
    pinned = Network.published(bin_edges=edges, parents=papers_parents).fit(X, y)
    assert searched.parents_ == ["lag_1"]
    assert [searched.k2_score_, pinned.k2_score_] == pytest.approx([-8635, -9522], abs=1)
