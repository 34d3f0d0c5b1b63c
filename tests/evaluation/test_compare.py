import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import Ridge
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from statsmodels.tsa.stattools import diebold_mariano_test

import skforecast_bn as lib
from benchmarks._simulate import arma, dated, garch

RETURNS = dated(arma(900, [0.4]))
X, Y = lib.make_windows(RETURNS, 20)


class LastTarget(RegressorMixin, BaseEstimator):
    """Forecasts what it was trained on: the last target, plus a thousandth of the first."""

    def fit(self, X, y):
        self.value_ = y.iloc[-1] + y.iloc[0] / 1000
        return self

    def predict(self, X):
        return np.full(len(X), self.value_)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"refit": 2}, [5, 5, 7, 7]),
        ({"refit": None}, [5, 5, 5, 5]),
        ({"refit": 3, "rolling": True}, [5, 5, 5, 8.003]),
        ({"refit": 2, "gap": 2}, [3, 3, 5, 5]),
    ],
)
def test_each_fit_sees_exactly_its_rows(options, expected):
    result = lib.walk_forward(LastTarget(), np.zeros((10, 1)), np.arange(10.0), **options)
    assert result["forecast"].tolist() == pytest.approx(expected)
    assert result.index.tolist() == result["actual"].tolist() == [6, 7, 8, 9]


@pytest.mark.parametrize("horizon", [1, 5])
@pytest.mark.parametrize("model", [lib.BayesianNetworkForecaster(), Ridge()], ids=repr)
def test_changing_the_future_leaves_earlier_forecasts_unchanged(model, horizon):
    changed = RETURNS.copy()
    changed.iloc[700:] += 5
    options = {"train_size": 600 - horizon, "refit": 1 + 100 * (horizon == 1)}
    runs = [
        lib.walk_forward(model, *lib.make_windows(r[:720], 80, horizon=horizon), **options).drop(
            columns="actual"
        )
        for r in (RETURNS, changed)
    ]
    last = RETURNS.index[699 + horizon]
    pd.testing.assert_frame_equal(runs[0][:last], runs[1][:last], check_exact=True)
    assert not runs[0].equals(runs[1])


def test_a_search_walks_forward_in_parallel_with_quantiles(capsys):
    pipeline = make_pipeline(StandardScaler(), lib.ARForecaster())
    grid = {"arforecaster__order": [0, 1]}
    search = GridSearchCV(pipeline, grid, cv=TimeSeriesSplit(2), scoring=lib.make_pinball_scorer())
    parallel = lib.walk_forward(search, X, Y, train_size="1991-12", n_jobs=2, progress=True)
    direct = lib.walk_forward(lib.ARForecaster(1), X, Y, train_size="1991-12")
    pd.testing.assert_frame_equal(parallel, direct)
    assert direct.index[0] == pd.Timestamp("1992-01-01")
    assert "2/2" in capsys.readouterr().err


def test_a_warning_from_every_fold_is_given_once():
    with pytest.warns(lib.DataWarning, match="too short") as caught:
        lib.walk_forward(lib.ARForecaster(30), X, Y, refit=50)
    assert len(caught) == 1


def test_scores_equal_their_definitions():
    models = {"ar": lib.ARForecaster(1), "ridge": Ridge(), "zero": lib.RandomWalkForecaster()}
    scores, forecasts = lib.compare(models, X, Y, baseline="zero", return_forecasts=True)
    y = Y[528:]
    row = scores.loc["ar"]
    model = lib.ARForecaster(1).fit(X[:528], Y[:528])
    f = model.predict(X[528:])
    z = (y - f) / model.sigma_
    log_price = y.cumsum()
    closed_form = model.sigma_ * (
        z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5
    )
    expected = {
        "rmse": np.sqrt(np.mean((y - f) ** 2)),
        "rmse_vs_zero": np.sqrt(np.mean((y - f) ** 2) / np.mean(y**2)),
        "mae": np.mean(abs(y - f)),
        "max_error": max(abs(y - f)),
        "min_error": min(abs(y - f)),
        "cc_returns": stats.pearsonr(y, f)[0],
        "cc_prices": stats.pearsonr(log_price, log_price.shift(fill_value=0) + f)[0],
        "hit_rate": np.mean(y * f > 0),
        "coverage": np.mean(abs(z) < stats.norm.ppf(0.95)),
        "pinball": np.mean(
            [mean_pinball_loss(y, forecasts["ar"][f"q{a}"], alpha=a) for a in (0.05, 0.95)]
        ),
        "dm_rmse_p": diebold_mariano_test(y, f, 0 * f, harvey_adj=True).pvalue,
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)
    assert row["crps"] == pytest.approx(closed_form.mean(), rel=0.012)
    assert row["crps"] == pytest.approx(-lib.crps_scorer(model, X[528:], y))
    assert max(row["pesaran_timmermann_p"], scores["mcs_rmse_p"]["zero"]) < 0.05
    assert scores.loc["ridge", ["crps", "coverage", "mcs_crps_p"]].isna().all()
    assert list(scores.index) == list(models)


def test_copies_of_a_model_share_their_place_in_the_confidence_set():
    scores = lib.compare(
        [lib.ARForecaster(1), lib.ARForecaster(1), lib.RandomWalkForecaster()], X, Y
    )
    assert scores["mcs_crps_p"].tolist()[:2] == [1, 1]
    assert scores.index[1] == "ARForecaster 2"


def test_coverage_tests_equal_likelihood_ratios():
    misses = np.array([0] * 40 + [1] * 5 + [0] * 50 + [1, 0, 1, 0, 0])
    kupiec = 2 * (stats.binom.logpmf(7, 100, 0.07) - stats.binom.logpmf(7, 100, 0.05))
    moves = stats.chi2_contingency([[89, 3], [3, 4]], correction=False, lambda_="log-likelihood")
    assert lib.kupiec_test(misses, 0.05) == pytest.approx((kupiec, stats.chi2.sf(kupiec, 1)))
    assert lib.christoffersen_test(misses, 0.05).statistic == pytest.approx(
        kupiec + moves.statistic
    )
    assert lib.christoffersen_test(np.zeros(100), 0.05).statistic == pytest.approx(
        -200 * np.log(0.95)
    )


def test_the_verdict_follows_the_evidence():
    models = {"ar": lib.ARForecaster(1), "last": LastTarget(), "garch": lib.GARCHForecaster()}
    rows, y = lib.make_windows(garch(3000))
    noise = lib.verdict(lib.compare(models, rows, y))
    assert noise.startswith("No model forecasts the return clearly better than a zero forecast")
    assert re.search(r"last \(RMSE \+[\d.]+%\) loses? to it", noise)
    assert "garch scores best" in noise
    assert lib.verdict(lib.compare({"ar": models["ar"]}, X, Y)).startswith(
        "ar forecasts the return better"
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"models": []}, "empty"),
        ({"models": [lib.ARForecaster]}, "estimators"),
        ({"baseline": "other"}, "baseline"),
        ({"train_size": 1.0}, "train_size"),
        ({"train_size": 10_000}, "no test rows"),
        ({"train_size": "soon"}, "train_size"),
        ({"refit": 0}, "refit"),
        ({"y": Y[1:]}, "rows"),
        ({"y": Y.shift(1, "D")}, "different indexes"),
        ({"X": X[::-1], "y": Y[::-1]}, "not sorted"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        lib.compare(**{"models": [lib.ARForecaster()], "X": X, "y": Y} | arguments)
