"""The defaults, limits and input rules of ``PortfolioNetwork``, against what its docstrings say."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.exceptions import NotFittedError

import skforecast_bn as lib
from skforecast_bn.portfolio._fitted import mean_returns
from skforecast_bn.portfolio._network import _row_log_density

DATES = pd.bdate_range("2021-01-04", periods=220)
MIXING = np.array([[1, 0.5, 0.2], [0, 1.2, -0.4], [0, 0, 0.7]])
RETURNS = pd.DataFrame(np.random.default_rng(0).standard_t(6, (220, 3)) @ MIXING, DATES, [*"abc"])
BOOK = {"a": 3.0, "b": -1.0, "c": 2.0}


@pytest.fixture
def model():
    return lib.PortfolioNetwork(recent=0.5).fit(RETURNS[:200])


def test_the_parameters_have_their_documented_defaults():
    documented = {"max_parents": 6, "parent_penalty": 2, "decay": 0.99, "graph_weight": 0.5}
    assert documented.items() <= lib.PortfolioNetwork().get_params().items()


@pytest.mark.parametrize(
    ("name", "allowed", "refused"),
    [
        ("max_parents", [0, 100], [-1, 101]),
        ("parent_penalty", [0], [-0.001]),
        ("recent", [0, 0.99], [-0.001, 0.991]),
        ("decay", [0.001, 0.999], [0, 1]),
        ("graph_weight", [0.001, 1], [0.0009, 1.001]),
    ],
)
def test_a_parameter_is_held_to_its_documented_range(name, allowed, refused):
    for value in allowed:
        network = lib.PortfolioNetwork(**{name: value}).fit(RETURNS[:40])
        assert np.linalg.eigvalsh(network.covariance_).min() > 0
    for value in refused:
        with pytest.raises(ValueError, match=f"{name} must be"):
            network.set_params(**{name: value}).fit(RETURNS[:40])
        with pytest.raises(NotFittedError):
            network.score(RETURNS[:40])


def test_the_tail_and_the_steps_are_held_to_their_documented_ranges(model):
    rare, even = (model.risk(RETURNS, BOOK, alpha).value_at_risk for alpha in (0.0001, 0.5))
    assert rare > 10 * abs(even)
    for alpha in (0.00009, 0.501):
        with pytest.raises(ValueError, match="alpha must be"):
            model.risk(RETURNS, BOOK, alpha)
    with pytest.raises(ValueError, match="steps must be an integer from 1 to 1000,"):
        model.risk(RETURNS, BOOK, steps=1001)
    with pytest.raises(ValueError, match="steps must be an integer from 1 to 1000,"):
        model.predict_total(RETURNS, BOOK, [0.01], steps=0)


def test_the_methods_default_to_one_step_one_percent_log_returns_and_the_seed_zero(model):
    def value_at_risk(**arguments):
        return model.risk(RETURNS, BOOK, **arguments).value_at_risk

    def total(**arguments):
        return model.predict_total(RETURNS, BOOK, [0.01], **arguments)[0]

    assert value_at_risk() == value_at_risk(alpha=0.01, steps=1)
    assert total() == total(steps=1)
    for figure in (value_at_risk, total):
        assert figure(steps=2) == figure(steps=2, random_state=0) != figure(steps=2, random_state=1)
    stated = model.predict_quantiles(RETURNS, BOOK, [0.01], simple=False)
    assert_array_equal(model.predict_quantiles(RETURNS, BOOK, [0.01]), stated)


@pytest.mark.parametrize("amount", [40, -40])
def test_the_total_of_one_asset_is_the_log_of_what_its_value_at_risk_leaves(model, amount):
    loss = model.risk(RETURNS, {"b": amount}, 0.05).value_at_risk
    total = model.predict_total(RETURNS, {"b": amount}, [0.05])
    assert_allclose(total, 100 * amount * np.log(1 - loss / amount), rtol=1e-6)


def test_a_books_returns_are_weighted_sums_and_a_list_follows_the_given_columns(model):
    returns = RETURNS[["c", "a", "b"]].copy()
    returns.iloc[5, 1] = np.nan
    weights = [2.0, -3.0, -1.0]
    assert_allclose(model.book_returns(returns, weights), returns.fillna(0) @ weights)
    revalued = 100 * (np.exp(returns.fillna(0) / 100) - 1) @ weights
    assert_allclose(model.book_returns(returns, weights, simple=True), revalued)
    assert_array_equal(
        model.predict_covariances(returns[6:]), model.predict_covariances(RETURNS[6:])
    )


def test_columns_without_names_are_taken_in_their_order():
    numbered = lib.PortfolioNetwork().fit(RETURNS.to_numpy())
    reversed_labels = RETURNS.set_axis([2, 1, 0], axis=1)
    for returns in (reversed_labels, RETURNS.to_numpy()):
        assert_allclose(numbered.book_returns(returns, [1, 0, 0]), RETURNS["a"])


def test_cash_needs_the_books_currency(model):
    with pytest.raises(ValueError, match="USD"):
        model.risk(RETURNS, {"a": 1, "USD": 1})
    in_dollars = lib.PortfolioNetwork(currency="USD").fit(RETURNS)
    assert in_dollars.currency_ == "USD"
    assert_allclose(in_dollars.book_returns(RETURNS, {"a": 2, "USD": 1}), 2 * RETURNS["a"])


def test_a_fit_needs_ten_rows_and_a_forecast_one(model):
    assert lib.PortfolioNetwork().fit(RETURNS["a"][:10]).assets_ == ["a"]
    with pytest.raises(ValueError, match="minimum of 10"):
        lib.PortfolioNetwork().fit(RETURNS[:9])
    assert_allclose(model.predict_covariances(RETURNS[200:201]), [model.covariance_])
    with pytest.raises(ValueError, match="minimum of 1 "):
        model.predict_covariances(RETURNS[:0])


def test_unusable_columns_are_named(model):
    with pytest.raises(ValueError, match="Two assets are called 'b'"):
        lib.PortfolioNetwork().fit(RETURNS[["a", "b", "b", "c", "c"]])
    with pytest.raises(ValueError, match="lack 'b', which the fit had"):
        model.score(RETURNS[["a", "c"]])
    with pytest.raises(ValueError, match="no asset has 30 returns"):
        lib.PortfolioNetwork().fit(RETURNS[["a"]].mask(np.arange(220)[:, None] >= 29))


def test_two_groups_that_never_overlap_may_be_fitted_but_not_held_together():
    returns = RETURNS.copy()
    returns.iloc[:110, :2] = returns.iloc[110:, 2] = np.nan
    network = lib.PortfolioNetwork().fit(returns)
    with pytest.raises(ValueError, match="overlap"):
        network.risk(returns, BOOK)


def test_the_score_is_scipys_density_of_the_priced_assets_over_their_spans(model):
    returns = RETURNS[200:].copy()
    returns.iloc[[3, 4], 1] = returns.iloc[11] = returns.iloc[-1] = np.nan
    weights = np.array([schedule.holiday_weight for schedule in model._model.schedules])
    spans = np.ones((20, 3))
    spans[5, 1] += 2 * weights[1]
    spans[12] += weights
    covariances = model.predict_covariances(returns)
    assert_array_equal(covariances[11], covariances[12])
    assert_allclose(covariances[0], model.covariance_)

    nu = model.degrees_of_freedom_
    total = 0.0
    for values, covariance, span in zip(returns.to_numpy(), covariances, spans, strict=True):
        priced = ~np.isnan(values)
        if priced.any():
            shape = (covariance * np.sqrt(np.outer(span, span)))[np.ix_(priced, priced)]
            density = stats.multivariate_t(model.location_[priced], shape * (1 - 2 / nu), nu)
            total += density.logpdf(values[priced])
    assert model.score(returns) == pytest.approx(total / 20, rel=1e-5)


def test_rows_long_after_the_training_period_start_cold(model):
    # Training ends on 8 October, and a holiday may take eleven days.
    assert_allclose(model.predict_covariances(RETURNS["2021-10-19":])[0], model.covariance_)
    for method, n_rows in [(model.predict_covariances, 1), (model.score, 3)]:
        with pytest.warns(lib.DataWarning, match="start on 2021-10-20.*first 30 forecasts"):
            method(RETURNS["2021-10-20":][:n_rows])


def test_rows_that_share_a_day_count_as_one_step_each(model):
    dates = DATES[100:].insert(51, DATES[150] + pd.Timedelta(hours=1))
    undated = RETURNS[99:].reset_index(drop=True)
    expected = model.predict_covariances(undated)
    assert_allclose(model.predict_covariances(undated.set_axis(dates)), expected)
    # No training row is put before them, even if they start on the last one's day.
    dates = DATES[199:].insert(11, DATES[209] + pd.Timedelta(hours=1))
    assert_allclose(model.predict_covariances(undated[:22].set_axis(dates)), expected[:22])


@pytest.mark.parametrize("first_row", [0, 190, 194, 195])
def test_a_late_price_is_dated_within_the_given_rows_or_the_training_rows(model, first_row):
    returns = RETURNS[first_row:205].copy()
    returns.loc[DATES[195] :, "c"] = np.nan
    returns.index += pd.Timedelta(hours=16)
    with pytest.warns(lib.DataWarning, match="runs to 2021-10-15.*c after 2021-10-01"):
        risk = model.risk(returns, {"b": 1, "c": 1})
    expected = "2021-10-01 16:00" if first_row <= 194 else "2021-10-01"
    assert risk.last_prices == {"c": pd.Timestamp(expected)}


def test_a_refit_is_due_once_an_asset_that_borrows_has_60_returns():
    young = RETURNS[["a"]].assign(**dict.fromkeys("vwxyz", RETURNS["b"][160:]))
    with pytest.warns(lib.DataWarning, match="Too few returns to fit: 'v'"):
        network = lib.PortfolioNetwork().fit(young[:180])
    assert network.refit_due(young[:219]) is None
    assert network.refit_due(young).startswith("there are now enough returns to fit v, w, x and 2")


def test_the_unit_is_read_from_the_mean_of_each_row_that_has_a_price():
    returns = np.array([[1, 2, 6], [np.nan, np.nan, np.nan], [np.nan, 5, np.nan], [2, np.nan, -4]])
    assert_allclose(mean_returns(returns), [3, 5, -1])


def test_the_unit_is_checked_on_the_last_rows(model):
    mixed = np.tile(RETURNS.to_numpy(), (6, 1))
    mixed[:-500] *= 100
    assert "1,120 days have passed" in model.refit_due(pd.DataFrame(mixed, columns=[*"abc"]))
    with pytest.warns(lib.DataWarning, match="times larger"):
        model.refit_due(100 * RETURNS)


@pytest.mark.parametrize(
    "figure",
    [
        lambda model, returns: model.risk(returns, BOOK).value_at_risk,
        lambda model, returns: model.predict_total(returns, BOOK, [0.01]),
        lambda model, returns: model.predict_quantiles(returns, BOOK, [0.01]),
        lambda model, returns: model.book_returns(returns, BOOK),
        lambda model, returns: model.score(returns),
        lambda model, returns: model.refit_due(returns) is None,
    ],
)
def test_every_method_finds_the_fitted_columns_by_name(model, figure):
    shuffled = RETURNS[["c", "a", "b"]].assign(other=1.0)
    assert_array_equal(figure(model, shuffled), figure(model, RETURNS))


def test_the_total_of_one_step_is_the_next_rows_quantile(model):
    next_row = model.predict_quantiles(RETURNS, BOOK, [0.05, 0.9])[-1]
    assert_allclose(model.predict_total(RETURNS[:-1], BOOK, [0.05, 0.9]), next_row, rtol=0.03)
    revalued = model.predict_quantiles(RETURNS, BOOK, [0.05], simple=True)[-1, 0]
    value_at_risk = model.risk(RETURNS[:-1], BOOK, 0.05).value_at_risk
    assert 100 * value_at_risk == pytest.approx(-revalued, rel=5e-4)


def test_a_copy_has_the_density_of_a_millionth_of_its_variance():
    errors = np.array([1.5, np.nan, 1.5])
    shape = 4 * (np.ones((2, 2)) + 1e-6 * np.eye(2)) * (1 - 2 / 5)
    expected = stats.multivariate_t(shape=shape, df=5).logpdf([1.5, 1.5])
    assert _row_log_density(errors, np.full((3, 3), 4.0), 5) == pytest.approx(expected)
