"""An evaluation is not fooled by overlapping targets, or by the target among the columns."""

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from statsmodels.tsa.stattools import diebold_mariano_test

import skforecast_bn as lib
from benchmarks._simulate import arma, dated, garch, prices_from

RETURNS = dated(garch(1200, seed=5))
CLOSE = prices_from(RETURNS.to_numpy())
X, Y = lib.make_windows(RETURNS, 5)


def ahead(rolled, span):
    y = rolled.shift(1 - span).reindex(X.index).dropna()
    return X.loc[y.index], y


@pytest.mark.parametrize("span", [2, 5, 20, 60])
@pytest.mark.parametrize("kind", ["sum", "simple", "no lags"])
def test_the_overlap_is_found(span, kind):
    rolled = CLOSE.pct_change(span) if kind == "simple" else RETURNS.rolling(span).sum()
    rows, y = ahead(rolled, span)
    rows = np.arange(len(y))[:, None] if kind == "no lags" else rows
    assert lib.compare([Ridge()], rows, y).attrs == {"horizon": span}


def test_the_gap_is_left():
    rows, y = ahead(RETURNS.rolling(20).sum(), 20)
    rows = rows.assign(day=np.arange(len(y)))
    found = lib.walk_forward(KNeighborsRegressor(1), rows, y, refit=5)
    assert found.equals(lib.walk_forward(KNeighborsRegressor(1), rows, y, refit=5, gap=19))
    with pytest.warns(lib.DataWarning, match="20 rows to become known"):
        scores = lib.compare([KNeighborsRegressor(1)], rows, y, refit=5, gap=0)
    assert lib.verdict(scores).startswith("These scores support no claim")


@pytest.mark.parametrize("series", [garch(900), arma(900, [0.95]), arma(900, ma=[0.9])])
def test_plain_windows_have_no_overlap(series):
    assert lib.compare([Ridge()], *lib.make_windows(series, 5)).attrs == {"horizon": 1}


def test_overlapping_noise_is_seldom_called_skill():
    claims = []
    for seed in range(40):
        returns = dated(garch(900, seed))
        rows = lib.make_windows(returns, 5)[0].assign(level=returns.cumsum().shift())[:-19]
        y = returns.rolling(20).sum().shift(-19)[rows.index]
        scores = lib.compare([KNeighborsRegressor(50)], rows, y, refit=80)
        claims.append("forecasts the return better" in lib.verdict(scores))
    assert np.mean(claims) <= 0.05


def test_diebold_mariano_gets_the_horizon():
    rows, y = lib.make_windows(arma(800, [0.95]), 20, horizon=20)
    scores, forecasts = lib.compare({"ar": lib.ARForecaster(1)}, rows, y, return_forecasts=True)
    actual = forecasts["ar"]["actual"]
    forecast = forecasts["ar"]["forecast"]
    test = diebold_mariano_test(actual, forecast, 0 * actual, harvey_adj=True, horizon=20)
    assert scores["dm_zero_p"]["ar"] == pytest.approx(test.pvalue)


@pytest.mark.parametrize(
    "column", [Y, -Y / 100, CLOSE.pct_change(), Y > 0, Y.abs(), CLOSE, np.log(CLOSE)]
)
def test_a_column_that_holds_the_target_withholds_the_claim(column):
    with pytest.warns(lib.DataWarning, match="the column 'extra' of X holds"):
        scores = lib.compare([Ridge()], X.assign(extra=column), Y)
    assert scores["dm_zero_p"].isna().all()
    assert lib.verdict(scores).startswith("These scores support no claim")
    lib.compare([Ridge()], X.assign(extra=column.astype(float).shift(fill_value=1)), Y)


def test_windows_of_rolling_sums_withhold_the_claim():
    with pytest.warns(lib.DataWarning, match="overlaps the 19 before it"):
        lib.compare([Ridge()], *lib.make_windows(CLOSE.pct_change(20), 5))


def test_n_jobs_changes_no_score():
    other = dated(arma(1200, seed=3), "other")
    rows, y = lib.make_windows(RETURNS + other.shift(fill_value=0), 30, other)
    models = {
        "ar": make_pipeline(StandardScaler(), lib.ARForecaster()),
        "unseeded": ExtraTreesRegressor(5),
    }
    with sklearn.config_context(transform_output="pandas"):
        one, two = (lib.compare(models, rows, y, n_jobs=k, refit=200) for k in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)


@pytest.mark.parametrize("unit", ["s", "us", "ns"])
def test_the_same_dates_in_another_unit_are_the_same_rows(unit):
    dates = RETURNS.index.as_unit(unit)
    rows, y = lib.make_windows(RETURNS.to_frame().assign(date=dates), window=3)
    expected = lib.compare([Ridge()], *lib.make_windows(RETURNS, window=3))
    assert lib.compare([Ridge()], rows, y.set_axis(dates[3:])).equals(expected)
