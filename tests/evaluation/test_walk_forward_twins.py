"""The rows, defaults and warnings of walk_forward and compare, worked by hand."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.compose import TransformedTargetRegressor
from sklearn.metrics import mean_pinball_loss
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skforecast_bn as lib
from benchmarks._simulate import dated
from skforecast_bn._utils import QualityWarning
from skforecast_bn.evaluation._compare import name_models, point_scores

Y = dated(np.random.default_rng(0).standard_normal(100))
X = dated(np.random.default_rng(1).standard_normal(100), "x").to_frame()


class Reporter(RegressorMixin, BaseEstimator):
    """Forecasts the number of its training rows, or its seed, and may warn in each fit."""

    def __init__(self, report="rows", category=None, random_state=None):
        self.report = report
        self.category = category
        self.random_state = random_state

    def fit(self, X, y):
        if self.category:
            warnings.warn(f"{len(y)} rows", self.category, stacklevel=1)
        self.value_ = len(y) if self.report == "rows" else self.random_state
        return self

    def predict(self, X):
        return np.full(len(X), self.value_, dtype=float)


class Uniform(RegressorMixin, BaseEstimator):
    """Forecasts a uniform distribution of this width, about a multiple of the first column."""

    def __init__(self, width=4.0, slope=0.0):
        self.width = width
        self.slope = slope

    def fit(self, X, y):
        self.n_rows_ = len(y)
        return self

    def predict(self, X):
        return self.slope * np.asarray(X)[:, 0]

    def predict_quantiles(self, X, quantiles):
        return self.predict(X)[:, None] + self.width * (np.asarray(quantiles) - 0.5)


def test_by_default_the_period_grows_from_three_fifths_by_250_rows_in_silence(capsys):
    y = np.random.default_rng(0).standard_normal(700)
    forecasts = lib.walk_forward(Reporter(), np.zeros((700, 1)), y)
    assert forecasts["forecast"].tolist() == [420] * 250 + [670] * 30
    _, forecasts = lib.compare(Reporter(), X, Y, refit=30, return_forecasts=True)
    assert forecasts["Reporter"]["forecast"].tolist() == [60] * 30 + [90] * 10
    quantiles = lib.walk_forward(Uniform(), X, Y).iloc[0, 2:]
    assert quantiles.to_dict() == pytest.approx({"q0.05": -1.8, "q0.5": 0, "q0.95": 1.8})
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("options", "n_training_rows"),
    [
        ({"train_size": 99}, 99),
        ({"train_size": 0.999}, 99),
        ({"train_size": 4, "gap": 3}, 1),
        ({"train_size": 1, "gap": 0}, 1),
        ({"train_size": "1990-01"}, 23),
    ],
)
def test_one_training_row_and_one_test_row_are_enough(options, n_training_rows):
    assert set(lib.walk_forward(Reporter(), X, Y, **options)["forecast"]) == {n_training_rows}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"train_size": 100}, "no test rows"),
        ({"train_size": 3, "gap": 3}, "no training rows"),
        ({"train_size": 0.0}, "above 0 and below 1,"),
        ({"train_size": 1.0}, "above 0 and below 1,"),
        ({"train_size": None}, "must be a share"),
        ({"gap": -1}, "gap must be an integer of at least 0"),
        ({"coverage": 0}, "coverage must be .* above 0 and below 1,"),
        ({"coverage": 1}, "coverage must be .* above 0 and below 1,"),
        ({"alpha": -0.1}, "alpha must be .* above 0 and below 0.5,"),
        ({"alpha": 0.5}, "alpha must be .* above 0 and below 0.5,"),
    ],
)
def test_arguments_on_their_bounds_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        lib.compare(Reporter(), X, Y, **options)


def test_the_gap_must_cover_all_but_one_row_of_the_horizon():
    y = Y.copy()
    y.attrs["horizon"] = 4
    assert set(lib.walk_forward(Reporter(), X, y)["forecast"]) == {57}
    with pytest.warns(lib.DataWarning, match="takes 4 rows to become known, and gap=2 "):
        lib.walk_forward(Reporter(), X, y, gap=2)


def test_rows_and_targets_share_their_dates_if_only_one_has_them():
    unnumbered = X.reset_index(drop=True)
    for rows, y in [(X, Y.to_numpy()), (X.to_numpy(), Y), (unnumbered, Y)]:
        forecasts = lib.walk_forward(Reporter(), rows, y, train_size="1990-01")
        assert forecasts.index.equals(Y.index[23:])
    with pytest.raises(ValueError, match="a date of dated rows"):
        lib.walk_forward(Reporter(), X.to_numpy(), Y.to_numpy(), train_size="1990-01")
    with pytest.raises(ValueError, match="different indexes"):
        lib.walk_forward(Reporter(), X.set_axis(np.arange(100) ** 2), Y)
    with pytest.raises(ValueError, match="different indexes"):
        lib.walk_forward(Reporter(), X.shift(1, "D"), Y)


@pytest.mark.parametrize(("seed", "expected"), [(None, 0), (7, 7)])
def test_only_an_open_seed_is_set_to_zero(seed, expected):
    model = Reporter("seed", random_state=seed)
    for wrapped in (model, make_pipeline(FunctionTransformer(), model)):
        assert set(lib.walk_forward(wrapped, X, Y)["forecast"]) == {expected}


@pytest.mark.parametrize(
    ("category", "messages"),
    [(UserWarning, ["a: 60 rows", "b: 60 rows"]), (QualityWarning, ["60 rows"])],
)
def test_a_warning_names_its_model_unless_it_is_about_the_data(category, messages):
    models = {name: Reporter(category=category) for name in "ab"}
    with pytest.warns(category) as caught:
        lib.compare(models, X, Y, refit=20)
    assert [str(warning.message) for warning in caught] == messages


def test_models_are_named_after_their_last_step_and_numbered():
    pipeline = make_pipeline(FunctionTransformer(), FunctionTransformer(), Uniform())
    names = name_models([pipeline, Uniform(), ("own", Reporter()), Uniform()])
    assert list(names) == ["Uniform", "Uniform 2", "own", "Uniform 3"]
    for models in ([Uniform], ["uniform"]):
        with pytest.raises(ValueError, match="must hold estimators"):
            name_models(models)


def test_an_outcome_on_an_end_of_the_interval_is_covered():
    y = Y.copy()
    y.iloc[60:] = np.random.default_rng(0).permutation(np.repeat([-1, 1, -3, 2], [14, 16, 4, 6]))
    models = {"uniform": Uniform(), "point": Reporter()}
    scores = lib.compare(models, X, y, baseline="point", coverage=0.5)
    row = scores.loc["uniform"]
    ends = [(-1, 0.25), (1, 0.75)]
    pinball = [mean_pinball_loss(y[60:], np.full(40, end), alpha=level) for end, level in ends]
    assert (row["coverage"], row["pinball"]) == pytest.approx((0.75, np.mean(pinball)))
    assert scores[["crps_vs_baseline", "dm_crps_p"]].isna().all(axis=None)
    assert scores.attrs == {"horizon": 1, "coverage": 0.5}


def test_the_default_interval_and_seed_and_a_far_tail():
    models = [Uniform(slope=slope) for slope in (0, 0.1, 0.2)]
    scores, forecasts = lib.compare(models, X, Y, alpha=1e-4, return_forecasts=True)
    assert scores.attrs == {"horizon": 1}
    assert scores["coverage"].iloc[0] == pytest.approx(np.mean(abs(Y[60:]) <= 1.8))
    assert scores.equals(lib.compare(models, X, Y, random_state=0))
    assert not scores.equals(lib.compare(models, X, Y, random_state=1))
    figures = forecasts["Uniform"].iloc[0, -2:].to_dict()
    expected = {"value_at_risk": 2 - 4e-4, "expected_shortfall": 2 - 2e-4}
    assert figures == pytest.approx(expected, abs=1e-10)
    assert forecasts["Uniform"].shape == (40, 2 + 99 + 2)


def test_a_shortfall_is_the_gauss_legendre_mean_of_six_quantiles():
    _, forecasts = lib.compare(lib.RandomWalkForecaster(), X, Y, alpha=0.01, return_forecasts=True)
    row = forecasts["RandomWalkForecaster"].iloc[0]
    sigma = row["q0.99"] / stats.norm.ppf(0.99)
    # With the level 0.01 t^3, the mean over the tail is an integral over t from 0 to 1.
    mean, _ = integrate.fixed_quad(lambda t: 3 * t**2 * stats.norm.isf(0.01 * t**3), 0, 1, n=6)
    assert row["expected_shortfall"] == pytest.approx(sigma * mean, rel=1e-8)


def test_point_scores_worked_by_hand():
    scores = point_scores(np.array([1.0, -2, 4]), np.array([2.0, 1, 4.5]))
    expected = {
        "rmse": np.sqrt(10.25 / 3),
        "rmse_vs_zero": np.sqrt(10.25 / 21),
        "mae": 1.5,
        "max_error": 3,
        "min_error": 0.5,
        "cc_returns": stats.pearsonr([1, -2, 4], [2, 1, 4.5])[0],
        "cc_prices": stats.pearsonr([1, -1, 3], [2, 2, 3.5])[0],
        "hit_rate": 2 / 3,
    }
    assert {name: scores[name] for name in expected} == pytest.approx(expected)
    assert np.isnan(point_scores(np.zeros(3), np.ones(3))["rmse_vs_zero"])
    actual, forecast = Y.to_numpy(), X["x"].to_numpy()
    assert point_scores(actual, forecast) == point_scores(actual, forecast, horizon=1)


@pytest.mark.parametrize("sign", [1, -1])
def test_quantiles_pass_through_every_step_and_a_rising_or_falling_target(sign):
    double = FunctionTransformer(lambda rows: 2 * rows)
    inner = make_pipeline(double, "passthrough", double, Uniform(slope=1))
    model = TransformedTargetRegressor(
        inner, func=lambda y: sign * 2 * y, inverse_func=lambda y: sign * y / 2
    ).fit(X, Y)
    levels = np.arange(1, 100) / 100
    expected = sign * 2 * X.to_numpy() + 2 * (levels - 0.5)
    assert_allclose(lib.predict_quantiles(model, X, levels), expected, atol=1e-12)
    errors = Y.to_numpy()[:, None] - expected
    crps = 2 * np.maximum(levels * errors, (levels - 1) * errors).mean()
    assert lib.crps_scorer(model, X, Y) == pytest.approx(-crps)
    walked = lib.walk_forward(make_pipeline(FunctionTransformer(), model), X, Y)
    assert_allclose(walked["q0.05"], expected[60:, 4])
    with pytest.raises(ValueError, match="Reporter has no predict_quantiles"):
        lib.predict_quantiles(Reporter().fit(X, Y), X, levels)


def test_rows_of_polars_reach_a_model_as_they_are():
    polars = pytest.importorskip("polars")
    select = FunctionTransformer(lambda rows: rows.get_column("x").to_numpy()[:, None])
    rows = polars.DataFrame({"x": X["x"].to_numpy()})
    forecasts = lib.walk_forward(make_pipeline(select, Uniform(slope=2)), rows, Y)
    pd.testing.assert_series_equal(forecasts["forecast"], 2 * X["x"][60:], check_names=False)
    # A column of dates is no feature, and so those rows become pandas', with an index.
    by_date = FunctionTransformer(lambda rows: rows.index.day.to_numpy()[:, None])
    rows = rows.with_columns(date=X.index.to_numpy().astype("datetime64[ns]"))
    forecasts = lib.walk_forward(make_pipeline(by_date, Uniform(slope=1)), rows, Y)
    assert forecasts["forecast"].tolist() == Y.index.day[60:].tolist()
