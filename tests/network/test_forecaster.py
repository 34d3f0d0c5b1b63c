import numpy as np
import pandas as pd
import pytest
from scipy.cluster.hierarchy import fcluster, linkage

import skforecast_bn as lib
from benchmarks._simulate import THRESHOLD_MODELS, arma, dated, garch, threshold_autoregression
from skforecast_bn import BayesianNetworkForecaster as Network
from skforecast_bn.network._volatility import Terms


@pytest.mark.parametrize("make", [Network, Network.published])
def test_planted_lags_are_recovered(make):
    model = make().fit(*lib.make_windows(arma(8000, [0, 0, 0.45, 0, 0, 0, -0.4])))
    assert [name for name in model.parents_ if "lag" in name] == ["lag_3", "lag_7"]


@pytest.mark.parametrize("make", [Network, Network.published])
def test_an_error_node_is_found_where_the_series_needs_one(make):
    X, y = lib.make_windows(arma(8000, ma=[0.9]))
    both, first = (make(n_lags=1, error_nodes=flag).fit(X, y) for flag in (True, False))
    assert "error_1" in both.parents_
    assert both.score(X, y) > first.score(X, y) + 0.03
    assert len(both.aic_) == len(both.error_aic_) == 9


@pytest.mark.parametrize("kind", THRESHOLD_MODELS)
def test_threshold_autoregressions_near_the_noise_floor(kind):
    series, noise = threshold_autoregression(kind, 6000)
    models = [Network(), lib.ARForecaster(), lib.ARMAForecaster(max_order=3)]
    rmse = lib.compare(models, *lib.make_windows(series), train_size=3750)["rmse"]
    assert rmse.iloc[0] < min(1.03 * np.sqrt(np.mean(noise[4000:] ** 2)), *rmse.iloc[1:])


def test_the_switch_is_reported_in_the_datas_unit():
    series = 10 * threshold_autoregression("off centre", 6000)[0]
    model = Network().fit(*lib.make_windows(series))
    assert model.switch_ == ("lag_1", [pytest.approx(7, abs=0.5)])
    np.testing.assert_allclose([regime["lag_1"] for regime in model.slopes_], [-0.8, 0.6], atol=0.1)


def test_the_table_finds_a_parent_of_the_spread():
    rng = np.random.default_rng(0)
    other = dated(rng.standard_normal(4000), "other")
    X, y = lib.make_windows(
        dated(rng.standard_normal(4000)) * np.where(other.shift() > 0, 2, 0.5), exog=other
    )
    model = Network().fit(X, y)
    width = np.diff(model.predict_interval(X))[:, 0]
    assert model.table_parents_ == ["other"]
    assert width[X["other"] > 0.5].mean() > 3 * width[X["other"] < -0.5].mean()


@pytest.mark.parametrize("noise", [arma, garch])
def test_noise_gets_no_parents(noise):
    fits = [Network().fit(*lib.make_windows(noise(1500, seed=seed))) for seed in range(40)]
    assert sum(bool(model.parents_) for model in fits) <= 4


def test_the_scale_beats_a_constant_spread_and_nears_the_true_model():
    models = {"network": Network(), "truth": lib.GARCHForecaster(gjr=True)}
    X, y = lib.make_windows(garch(6000, alpha=0.03, gamma=0.12))
    ratio = lib.compare(models, X, y)["crps_vs_baseline"]
    assert ratio["network"] < min(0.99, 1.004 * ratio["truth"])


def test_scale_terms_equal_their_definitions():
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
    np.testing.assert_allclose(
        Terms(0.1, 2.0, np.empty((2, 0)))(lags, np.empty((10, 0))), expected, atol=1e-12
    )


def test_both_stages_equal_a_slow_twin():
    X, y = lib.make_windows(arma(1500, [0.3, -0.4]), 6)

    def ward(values, n_bins):
        groups = pd.Series(values).groupby(
            fcluster(linkage(values[:, None], "ward"), n_bins, "maxclust")
        )
        low, high, mean = (np.sort(groups.agg(name)) for name in ("min", "max", "mean"))
        return (low[1:] + high[:-1]) / 2, mean

    edges, centroids = ward(y.to_numpy(), 4)
    lags, child = np.digitize(X, edges), np.digitize(y, edges)
    first = centroids[pd.crosstab(lags[:, 1], child).to_numpy().argmax(axis=1)]
    error_edges = ward(first[lags[:, 1]] - y.to_numpy(), 3)[0]
    error = np.digitize(first[lags[:, 2]] - X["lag_1"], error_edges)
    table = pd.crosstab([lags[:, 1], error], child, normalize="index")
    expected = table.loc[list(zip(lags[:, 1], error, strict=True))].to_numpy()

    model = Network.published(n_states=4, n_error_states=3, parents=["lag_2", "error_1"]).fit(X, y)
    np.testing.assert_allclose(model.predict_state_proba(X), expected)
    np.testing.assert_allclose(model.probability_table(), table)
    np.testing.assert_allclose(model.predict(X), centroids[expected.argmax(axis=1)])
    assert model.k2_score_ == pytest.approx(
        lib.k2_score(np.column_stack([lags[:, 1], error]), child, 4)
    )
    assert model.aic_ == {
        4: pytest.approx(np.log(np.mean((first[lags[:, 1]] - y) ** 2)) + 8 / len(y))
    }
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
    assert (model.n_states_, model.parents_) == (4, ["lag_1"])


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
    pinned = Network.published(bin_edges=edges, parents=["lag_5", "lag_7", "lag_9", "lag_10"]).fit(
        X, y
    )
    assert searched.parents_ == ["lag_1"]
    assert [searched.k2_score_, pinned.k2_score_] == pytest.approx([-8635, -9522], abs=1)
