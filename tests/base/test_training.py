"""A fitted model knows what it was fitted on, also behind scikit-learn's wrappers."""

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skforecast_bn as lib

PRICES = lib.load_sp500()[-1500:]
RETURNS = lib.log_returns(PRICES["close"])
X, Y = lib.make_windows(RETURNS, 40)
WEEKLY = RETURNS.resample("W-FRI").sum()


@pytest.fixture(scope="module", params=["fresh", "loaded"])
def model(request, tmp_path_factory):
    fitted = lib.ARForecaster(1).fit(X, Y)
    if request.param == "fresh":
        return fitted
    path = tmp_path_factory.mktemp("saved") / "model"
    lib.save_model(fitted, path)
    return lib.load_model(path)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.forecast(RETURNS / 100), "times smaller"),
        (lambda m: m.predict(X * 100), "times larger"),
        (lambda m: m.forecast(WEEKLY), "steps of 1 day, and these rows have steps of 1 week"),
        (lambda m: m.predict(lib.make_windows(WEEKLY, 40)[0]), "steps of 1 week"),
        (lambda m: m.forecast(RETURNS[:"2017"]), "up to 2018-12-31, so a forecast from 2017-12-29"),
    ],
)
def test_use_against_the_training_data_warns(model, call, message):
    with pytest.warns(lib.DataWarning, match=message):
        call(model)


def test_thinned_rows_and_bare_arrays_do_not_warn(model):
    np.testing.assert_allclose(model.predict(X[::5]), model.predict(X)[::5])
    pd.testing.assert_frame_equal(model.forecast(RETURNS.to_numpy()), model.forecast(RETURNS))


def test_detectors_and_volatility_know_their_step():
    with pytest.warns(lib.DataWarning, match="1 week"):
        lib.CusumDetector().fit(RETURNS).predict(WEEKLY)
    volatility = lib.StochasticVolatility(n_draws=1500, n_chains=1).fit(RETURNS)
    assert str(volatility.forecast(RETURNS, dated=True).index[0].date()) == "2019-01-02"
    with pytest.warns(lib.DataWarning, match="times smaller"):
        volatility.predict_volatility(RETURNS / 100)


@pytest.mark.parametrize("form", ["frame", "array", "scaled"])
def test_shuffled_rows_keep_their_horizon(form):
    rows, _, y, _ = train_test_split(*lib.make_windows(RETURNS, 40, horizon=20), random_state=0)
    if form == "array":
        rows = rows.to_numpy()
        y = y.to_numpy()
    scaler = StandardScaler() if form == "scaled" else None
    pipeline = make_pipeline(scaler, lib.ARForecaster(1))
    assert pipeline.fit(rows, y)[-1].horizon_ == 20


@pytest.mark.parametrize("output", ["pandas", "default"])
@pytest.mark.parametrize("scaled", [["volume"], ["volume", "lag_7", "lag_2"]])
def test_lags_are_found_behind_a_column_transformer(output, scaled):
    rows, y = lib.make_windows(RETURNS, 40, PRICES["volume"])
    front = ColumnTransformer([("scaled", StandardScaler(), scaled)], remainder="passthrough")
    pipeline = make_pipeline(front, lib.ARForecaster(3)).set_output(transform=output).fit(rows, y)
    expected = lib.ARForecaster(3).fit(rows, y).predict(rows)
    np.testing.assert_allclose(pipeline.predict(rows), expected, atol=1e-8)
    with pytest.raises(ValueError, match="behind a scaler"):
        pipeline[-1].forecast(RETURNS, exog=PRICES["volume"])


@pytest.mark.parametrize(
    "transform",
    [{"transformer": StandardScaler()}, {"func": np.negative, "inverse_func": np.negative}],
)
def test_quantiles_pass_through_a_transformed_target(transform):
    wrapped = TransformedTargetRegressor(lib.RandomWalkForecaster(drift=True), **transform)
    bare = lib.RandomWalkForecaster(drift=True)
    pd.testing.assert_frame_equal(lib.walk_forward(wrapped, X, Y), lib.walk_forward(bare, X, Y))


def test_simple_returns_compound():
    simple = PRICES["close"].pct_change()
    model = lib.RandomWalkForecaster().fit(*lib.make_windows(5 * simple))
    table = model.forecast(5 * simple, 50, unit="simple", last_price=100, n_paths=50_000)
    draws = np.random.default_rng(1).normal(1, model.sigma_, (100_000, 50)).prod(axis=1)
    expected = 100 * np.quantile(draws, [0.05, 0.5, 0.95])
    np.testing.assert_allclose(
        table.loc[50, ["price_q0.05", "price_q0.5", "price_q0.95"]], expected, rtol=0.01
    )
    assert table["price_q0.05"][1] == pytest.approx(100 * (1 + table["q0.05"][1]))


def test_steps_in_place_of_the_returns_are_pointed_out(model):
    with pytest.raises(ValueError, match=r"forecast\(returns, steps=5\)"):
        model.forecast(5)


def test_the_last_price_may_be_the_last_row_of_a_frame(model):
    last = PRICES[["close"]].iloc[-1]
    assert model.forecast(RETURNS, last_price=last).equals(
        model.forecast(RETURNS, last_price=last.item())
    )


@pytest.mark.parametrize("place", [0, 3, 9, 50, 98])
def test_a_missing_value_anywhere_in_a_view_of_windows_is_refused(place):
    series = np.random.default_rng(0).standard_normal(100)
    y = series[10:].copy()
    series[place] = np.nan
    view = np.lib.stride_tricks.sliding_window_view(series[:-1], 10)[:, ::-1]
    X = pd.DataFrame(view, columns=[f"lag_{k}" for k in range(1, 11)], copy=False)
    with pytest.raises(ValueError, match="NaN"):
        lib.ARForecaster().fit(X, y)


def test_windows_of_prices_are_pointed_out():
    windows = pd.concat({name: PRICES["close"].shift(k) for k, name in enumerate(X)}, axis=1)
    with pytest.warns(lib.DataWarning, match="look like prices"):
        lib.GARCHForecaster().fit(X, Y).predict(windows.dropna())


@pytest.mark.parametrize("feature", [PRICES["close"], PRICES["close"].diff() * 1e4])
def test_the_zero_forecast_takes_any_features_in_silence(feature):
    features = feature.shift(3).reindex(Y.index).to_frame("feature")
    assert not lib.RandomWalkForecaster().fit(features, Y).predict(features).any()


def test_the_zero_forecast_still_knows_lags_in_another_unit():
    with pytest.warns(lib.DataWarning, match="times smaller"):
        lib.RandomWalkForecaster().fit(X, Y).predict(X / 100)
