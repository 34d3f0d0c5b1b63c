"""What every forecaster must do."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler, StandardScaler

import skforecast_bn as lib
from benchmarks._simulate import arma, dated, garch

MODELS = {
    "network": lib.BayesianNetworkForecaster(),
    "published": lib.BayesianNetworkForecaster.published(),
    "zero": lib.RandomWalkForecaster(),
    "ar": lib.ARForecaster(),
    "ma": lib.MAForecaster(max_order=3),
    "arma": lib.ARMAForecaster(max_order=2),
    "arch": lib.ARCHForecaster(max_order=3),
    "garch": lib.GARCHForecaster(),
    "gjr": lib.GARCHForecaster(distribution="skewt", gjr=True),
    "factor": lib.FactorGARCHForecaster(),
    "sv": lib.StochasticVolatilityForecaster("normal", leverage=False, n_draws=900, n_burn=200),
}
LEVELS = [0.05, 0.5, 0.95]
NOISE = garch(1201, seed=3, alpha=0.12, beta=0.8)
RETURNS = dated(NOISE[1:] + 0.4 * NOISE[:-1])
X, Y = lib.make_windows(RETURNS, 100)


@pytest.fixture(scope="module", params=MODELS)
def fitted(request):
    return clone(MODELS[request.param]).fit(X, Y)


def test_changing_the_future_leaves_the_past_unchanged(fitted):
    changed = RETURNS.copy()
    changed.iloc[130:] *= -7
    later = lib.make_windows(changed, 100)[0]
    before = fitted.predict_quantiles(X, LEVELS)
    after = fitted.predict_quantiles(later, LEVELS)
    np.testing.assert_array_equal(before[:31], after[:31])
    np.testing.assert_array_equal(fitted.predict(X)[:31], fitted.predict(later)[:31])
    assert isinstance(fitted, lib.RandomWalkForecaster) or not np.allclose(before[31:], after[31:])


def test_a_row_is_forecast_from_itself_alone(fitted):
    # arch's own start-up variance would look 75 rows ahead.
    alone = [fitted.predict_quantiles(X.iloc[[k]], LEVELS)[0] for k in range(3)]
    np.testing.assert_allclose(
        alone, fitted.predict_quantiles(X, LEVELS)[:3], rtol=1e-10, atol=1e-12
    )


def test_decimal_returns_give_the_percent_answer(fitted):
    decimal = clone(fitted).fit(X / 100, Y / 100).predict_quantiles(X / 100, LEVELS)
    np.testing.assert_allclose(100 * decimal, fitted.predict_quantiles(X, LEVELS), atol=2e-3)


@pytest.mark.parametrize("scaler", [StandardScaler(), MinMaxScaler()])
def test_a_scaler_in_front_changes_nothing(fitted, scaler):
    pipeline = make_pipeline(scaler, clone(fitted)).fit(X, Y)
    expected = fitted.predict_quantiles(X, LEVELS)
    np.testing.assert_allclose(lib.predict_quantiles(pipeline, X, LEVELS), expected, atol=0.05)
    pd.testing.assert_frame_equal(
        pipeline[-1].forecast(RETURNS), fitted.forecast(RETURNS), atol=0.1
    )


def test_pickles_are_small_and_whole(fitted):
    saved = pickle.dumps(fitted)
    assert len(saved) < 30_000
    np.testing.assert_array_equal(pickle.loads(saved).predict(X), fitted.predict(X))


def test_columns_are_found_by_name(fitted):
    backward = X[X.columns[::-1]]
    np.testing.assert_allclose(fitted.predict(backward), fitted.predict(X))
    np.testing.assert_allclose(
        clone(fitted).fit(backward, Y).predict(X), fitted.predict(X), atol=1e-6
    )


def test_quantiles_intervals_and_risk_agree(fitted):
    grid = fitted.predict_quantiles(X[:5], (np.arange(4000) + 0.5) / 4000)
    assert (np.diff(grid) >= 0).all()
    interval = fitted.predict_interval(X)
    assert ((interval[:, 0] < Y) & (interval[:, 1] > Y)).mean() == pytest.approx(0.9, abs=0.03)
    np.testing.assert_allclose(fitted.value_at_risk(X), -interval[:, 0])
    np.testing.assert_allclose(
        fitted.expected_shortfall(X[:5]), -grid[:, :200].mean(axis=1), rtol=0.01
    )


def test_volatility_is_the_standard_deviation_of_the_quantiles(fitted):
    grid = fitted.predict_quantiles(X[:5], (np.arange(100_000) + 0.5) / 100_000)
    np.testing.assert_allclose(fitted.predict_volatility(X[:5]), grid.std(axis=1), rtol=0.01)


@pytest.mark.parametrize("name", [name for name in MODELS if name != "sv"])
@pytest.mark.parametrize("window", [12, 100])
@pytest.mark.parametrize("exog", [None, dated(arma(1200, [0.5], seed=8), "other")])
@pytest.mark.filterwarnings("ignore:The window of")
def test_carried_state_equals_forecasting_each_window(name, window, exog, monkeypatch):
    returns = RETURNS if exog is None else RETURNS + exog.shift(fill_value=0)
    model = clone(MODELS[name]).fit(*lib.make_windows(returns, window, exog))
    fast = model.forecast(returns, 30, exog=exog, n_paths=200)
    monkeypatch.setattr(type(model), "_simulate", lib.BaseForecaster._simulate)
    slow = model.forecast(returns, 30, exog=exog, n_paths=200)
    pd.testing.assert_frame_equal(fast, slow, rtol=1e-8, atol=1e-9)


@pytest.mark.filterwarnings("ignore:.*has seen its own future")
def test_the_first_step_is_the_next_row(fitted):
    table = fitted.forecast(RETURNS[:-1], 3, quantiles=LEVELS, last_price=50, n_paths=2000)
    first = table.loc[1, ["q0.05", "q0.5", "q0.95"]]
    np.testing.assert_allclose(first, fitted.predict_quantiles(X[-1:], LEVELS)[0], atol=1e-10)
    np.testing.assert_allclose(table["price_q0.05"], 50 * np.exp(table["cumulative_q0.05"] / 100))
    assert (table["cumulative_q0.95"] - table["cumulative_q0.05"]).is_monotonic_increasing
    assert (table["expected_shortfall"] > table["value_at_risk"]).all()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")  # Short folds.
@pytest.mark.parametrize("name", MODELS)
def test_grid_search_in_parallel(name):
    pipeline = make_pipeline(StandardScaler(), MODELS[name])
    grid = {"standardscaler": [StandardScaler(), "passthrough"]}
    search = GridSearchCV(pipeline, grid, cv=TimeSeriesSplit(2), scoring=lib.crps_scorer, n_jobs=2)
    scores = search.set_params(error_score="raise").fit(X, Y).cv_results_["mean_test_score"]
    assert scores[0] == pytest.approx(scores[1], rel=0.01)


@pytest.mark.parametrize("name", [m for m in MODELS if m != "sv"])
@pytest.mark.parametrize("value", [0.0, 0.3])
@pytest.mark.filterwarnings("ignore:The returns are constant")
def test_a_constant_series_is_forecast_as_it(name, value):
    rows, y = lib.make_windows(np.full(400, value))
    model = clone(MODELS[name]).fit(rows, y)
    np.testing.assert_allclose(model.predict(rows), 0 if name == "zero" else value, atol=1e-9)
    assert np.isfinite(model.forecast(y, 2, n_paths=100)).all(axis=None)


# Tied values suit no density, so a likelihood may have no maximum.
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.filterwarnings("ignore::skforecast_bn.DataWarning")
def test_heavy_ties_and_wild_values_work(name):
    rows, y = lib.make_windows(np.round(RETURNS / 2), 200)
    model = clone(MODELS[name]).fit(rows, y)
    assert np.isfinite(model.predict_quantiles(rows[:50] * 1e3, LEVELS)).all()


@pytest.mark.parametrize("name", [m for m in MODELS if m != "zero"])
def test_exogenous_columns_are_used(name):
    other = dated(arma(1200, seed=8), "other")
    rows, y = lib.make_windows(RETURNS + 2 * other.shift(fill_value=0), 100, exog=other)
    named = clone(MODELS[name])
    if name == "sv":
        named.set_params(n_draws=2500)
    named.fit(rows, y)
    assert named.score(rows, y) > 0.6
    plain = clone(named).set_params(n_exog=1).fit(rows.to_numpy(), y)
    np.testing.assert_allclose(plain.predict(rows.to_numpy()), named.predict(rows), atol=1e-6)


@pytest.mark.parametrize("order", ["shuffled", "thinned", "scaled and shuffled"])
def test_rows_out_of_sequence_give_the_same_model(order):
    rows, y = lib.make_windows(3 * arma(9000, [0.5], [0.4]), 60)
    keep = np.random.default_rng(0).permutation(len(y))
    if order == "thinned":
        keep = slice(None, None, 3)
    scaler = StandardScaler() if "scaled" in order else None
    pipeline = make_pipeline(scaler, lib.ARMAForecaster((1, 1)))
    model = pipeline.fit(rows.iloc[keep], y.iloc[keep])[-1]
    np.testing.assert_allclose([*model.ar_, *model.ma_], [0.5, 0.4], atol=0.05)
    assert pipeline.score(rows, y) > 0.5


def test_later_steps_follow_the_autoregressions_formula():
    series = arma(3000, [0.7])
    model = lib.ARForecaster(1).fit(*lib.make_windows(series))
    table = model.forecast(series, 6, n_paths=40_000)
    slope = model.lag_coef_[0]
    mean = model.intercept_ / (1 - slope)
    powers = slope ** np.arange(6)
    np.testing.assert_allclose(
        table["mean"], mean + slope * powers * (series[-1] - mean), atol=0.01
    )
    z = stats.norm.ppf(0.95)
    step_stds = model.sigma_ * np.sqrt(np.cumsum(powers**2))
    np.testing.assert_allclose(table["q0.95"] - table["mean"], z * step_stds, rtol=0.02)
    cumulative_stds = model.sigma_ * np.sqrt(np.cumsum(np.cumsum(powers) ** 2))
    half_widths = table["cumulative_q0.95"] - table["cumulative_mean"]
    np.testing.assert_allclose(half_widths, z * cumulative_stds, rtol=0.02)


@pytest.mark.filterwarnings("ignore:.*has seen its own future")
def test_forecast_reads_exog_only_up_to_the_next_day():
    other = dated(arma(1200, seed=8), "other")
    rows, y = lib.make_windows(RETURNS, 100, exog=other)
    model = lib.ARForecaster(1).fit(rows, y)
    table = model.forecast(RETURNS[:-10], 2, exog=other)
    assert table["mean"][1] == pytest.approx(model.predict(rows)[-10])
    pd.testing.assert_frame_equal(table, model.forecast(RETURNS[:-10], 2, exog=other[:-10]))
    with pytest.raises(ValueError, match="needs the exogenous columns"):
        model.forecast(RETURNS)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.fit(X[:5], Y[:5]), "Too few rows"),
        (lambda m: m.fit(X.drop(columns="lag_2"), Y), "no lag_2"),
        (lambda m: m.set_params(n_exog=100).fit(X.to_numpy(), Y), "no column for a lag"),
        (lambda m: m.fit(X.mask(X > 2), Y), "NaN"),
        (lambda m: m.predict_quantiles(X, [5, 95]), "between 0 and 1"),
        (lambda m: m.predict_interval(X, 90), "coverage"),
        (lambda m: m.value_at_risk(X, 0.95), "alpha"),
        (lambda m: m.forecast(RETURNS[:20]), "Too few rows"),
        (lambda m: m.forecast(RETURNS, 0), "steps"),
        (lambda m: m.forecast(RETURNS, exog=RETURNS), "fitted without"),
        (lambda m: m.fit(*lib.make_windows(RETURNS, horizon=5)).forecast(RETURNS), "horizon=5"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(lib.ARForecaster().fit(X, Y))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.fit(X.to_numpy()[:, ::-1], Y), "oldest first"),
        (lambda m: m.fit(np.column_stack([X, arma(len(X))]), Y), "n_exog=1"),
        (lambda m: m.fit(X, Y).forecast(100 + RETURNS.cumsum() / 9), "look like prices"),
        (lambda m: m.fit(X / 100, Y / 100).forecast(RETURNS / 100, last_price=1), "set unit"),
        (lambda m: lib.GARCHForecaster().fit(*lib.make_windows(NOISE, 3)), "too short"),
        (lambda m: lib.BayesianNetworkForecaster().fit(X.iloc[:, :5], Y), "too short"),
    ],
)
def test_likely_mistakes_warn(call, message):
    with pytest.warns(lib.DataWarning, match=message):
        call(lib.ARForecaster())
