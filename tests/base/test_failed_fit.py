"""A fit that fails leaves an estimator unfitted, whether or not it was fitted before."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

import skforecast_bn as lib
from benchmarks._simulate import dated, garch

RETURNS = dated(garch(1200, seed=3, alpha=0.12, beta=0.8))
REALIZED = (RETURNS**2).ewm(alpha=0.3).mean()
X, Y = lib.make_windows(RETURNS, 100, realized=REALIZED)

FORECASTERS = [
    lib.BayesianNetworkForecaster(),
    lib.RandomWalkForecaster(),
    lib.ARForecaster(),
    lib.MAForecaster(max_order=2),
    lib.ARMAForecaster(max_order=1),
    lib.ARCHForecaster(max_order=2),
    lib.GARCHForecaster(),
    lib.FactorGARCHForecaster(),
    lib.HARForecaster(),
    lib.StochasticVolatilityForecaster("normal", leverage=False, n_draws=20, n_burn=0),
]
each_forecaster = pytest.mark.parametrize("forecaster", FORECASTERS, ids=lambda m: type(m).__name__)
new_or_refitted = pytest.mark.parametrize("was_fitted", [False, True])
# The chains are far too short, which does not matter here.
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


def assert_cannot_forecast(model):
    with pytest.raises(NotFittedError):
        model.predict(X)
    with pytest.raises(NotFittedError):
        model.predict_quantiles(X, [0.05])
    with pytest.raises(NotFittedError):
        model.predict_volatility(X)
    with pytest.raises(NotFittedError):
        model.forecast(RETURNS)


def test_every_forecaster_is_listed():
    public = {name for name in lib.__all__ if name.endswith("Forecaster")} - {"BaseForecaster"}
    assert {type(model).__name__ for model in FORECASTERS} == public


@each_forecaster
@new_or_refitted
def test_refused_data_leave_a_forecaster_unfitted(forecaster, was_fitted):
    model = clone(forecaster)
    if was_fitted:
        model.fit(X, Y)
    with pytest.raises(ValueError, match="Too few rows"):
        model.fit(X[:5], Y[:5])
    assert_cannot_forecast(model)


@each_forecaster
@new_or_refitted
@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_a_failed_estimation_leaves_a_forecaster_unfitted(
    forecaster, was_fitted, error, monkeypatch
):
    def fail(self, rows):
        raise error

    model = clone(forecaster)
    if was_fitted:
        model.fit(X, Y)
    monkeypatch.setattr(type(model), "_fit", fail)
    with pytest.raises(error):
        model.fit(X, Y)
    assert_cannot_forecast(model)


def test_a_bad_parameter_leaves_a_forecaster_unfitted_until_it_is_corrected():
    correct = clone(FORECASTERS[-1]).set_params(random_state=0)
    model = clone(correct).set_params(n_chains=0)
    with pytest.raises(ValueError, match="n_chains"):
        model.fit(X, Y)
    assert_cannot_forecast(model)

    model.set_params(n_chains=correct.n_chains).fit(X, Y)
    expected = correct.fit(X, Y).predict_volatility(X)
    np.testing.assert_array_equal(model.predict_volatility(X), expected)


def test_a_subclass_may_read_the_training_summary_while_it_fits():
    class Subclass(lib.RandomWalkForecaster):
        def _fit(self, rows):
            super()._fit(rows)
            self.last_date_ = self.training_.end

    assert Subclass().fit(X, Y).last_date_ == RETURNS.index[-1]


def test_a_failed_fit_keeps_a_parameter_that_is_named_like_a_result():
    class Subclass(lib.RandomWalkForecaster):
        def __init__(self, lambda_=0.94, n_exog=0):
            self.lambda_ = lambda_
            self.n_exog = n_exog

    model = Subclass(lambda_=0.97)
    with pytest.raises(ValueError, match="Too few rows"):
        model.fit(X[:5], Y[:5])
    assert model.get_params()["lambda_"] == 0.97


@new_or_refitted
def test_a_failed_fit_leaves_the_classifier_unfitted(was_fitted):
    signs = np.sign(X.iloc[:, :2])
    model = lib.K2NetworkClassifier()
    if was_fitted:
        model.fit(signs, Y > 0)
    with pytest.raises(ValueError, match="max_parents"):
        model.set_params(max_parents=-1).fit(signs, Y > 0)
    with pytest.raises(NotFittedError):
        model.predict(signs)


@new_or_refitted
def test_a_failed_fit_leaves_the_discretiser_unfitted(was_fitted):
    columns = X.iloc[:, :2]
    model = lib.WardDiscretizer(3)
    if was_fitted:
        model.fit(columns)
    with pytest.raises(ValueError, match="NaN"):
        model.fit(columns * np.nan)
    with pytest.raises(NotFittedError):
        model.transform(columns)


@new_or_refitted
def test_a_failed_fit_leaves_the_portfolio_network_unfitted(was_fitted):
    returns = pd.DataFrame({"a": RETURNS, "b": dated(garch(1200, seed=4))})
    model = lib.PortfolioNetwork()
    if was_fitted:
        model.fit(returns)
    with pytest.raises(ValueError, match="currency"):
        model.set_params(currency=1).fit(returns)
    with pytest.raises(NotFittedError):
        model.predict_covariances(returns)


LOG_PRICES = RETURNS.cumsum()[:200] / 100
COUNTS = pd.Series(np.random.default_rng(0).poisson(20, 200))
SIGNS = np.where(Y > 0, "up", "down")


@new_or_refitted
@pytest.mark.parametrize(
    ("estimator", "data", "bad_parameter"),
    [
        (lib.CARTTimingClassifier(), (X.iloc[:, :2], SIGNS), "n_splits"),
        (lib.TechnicalIndicators(), (lib.make_price_windows(np.exp(LOG_PRICES)),), "periods"),
        (lib.CusumDetector(), (RETURNS,), "arl"),
        (lib.CusumMonitor(arl=100), (RETURNS[:130],), "reference"),
        (lib.PSYMonitor(arl=100), (LOG_PRICES[:130],), "reference"),
        (lib.PSYDetector(n_simulations=19), (LOG_PRICES,), "n_simulations"),
        (lib.PoissonChangePoint(), (COUNTS,), "max_breaks"),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
def test_a_failed_fit_leaves_no_result_of_a_signal_or_detector(
    estimator, data, bad_parameter, was_fitted
):
    model = clone(estimator)
    if was_fitted:
        model.fit(*data)
    with pytest.raises(ValueError, match="must be"):
        model.set_params(**{bad_parameter: -1}).fit(*data)
    with pytest.raises(NotFittedError):
        check_is_fitted(model)
