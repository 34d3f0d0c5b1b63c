import warnings

import numpy as np
import pytest
from arch import arch_model
from scipy import stats
from scipy.optimize import minimize_scalar
from sklearn.exceptions import ConvergenceWarning
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.innovations.api import arma_loglike

import skforecast_bn as lib
from benchmarks._simulate import arma, garch
from skforecast_bn.baselines import _arma_fit, _variance


def test_ar_equals_statsmodels():
    series = 0.2 + arma(1500, [0.4, -0.3])
    X, y = lib.make_windows(series)
    model = lib.ARForecaster().fit(X, y)
    fits = {order: AutoReg(series, order).fit() for order in range(1, 11)}
    aic = {order: np.log(fit.sigma2) + 2 * order / len(series) for order, fit in fits.items()}
    assert model.aic_ == pytest.approx(aic)
    expected = fits[min(model.aic_, key=model.aic_.get)]
    np.testing.assert_allclose(model.predict(X), expected.fittedvalues[-len(y) :], atol=1e-10)


@pytest.mark.parametrize(("ar", "ma"), [((), (0.6, 0.3)), ((0.5,), (0.4,)), ((0.6, -0.3), (-0.5,))])
def test_arma_equals_the_state_space_fit(ar, ma):
    series = 0.3 + arma(2000, ar, ma)
    X, y = lib.make_windows(series)
    if ar:
        model = lib.ARMAForecaster((len(ar), len(ma))).fit(X, y)
    else:
        model = lib.MAForecaster(len(ma)).fit(X, y)
    expected = ARIMA(series, order=(len(ar), 0, len(ma))).fit()
    np.testing.assert_allclose([*model.ar_, *model.ma_], expected.params[1:-1], atol=0.01)
    np.testing.assert_allclose(model.predict(X), expected.fittedvalues[-len(y) :], atol=0.01)


def test_a_narrow_row_gets_the_kalman_filters_forecast():
    series = arma(2000, ma=[0.95])
    X, y = lib.make_windows(series, 4)
    with pytest.warns(lib.DataWarning, match="too short"):
        model = lib.MAForecaster(1).fit(X, y)
    oldest_first = X.iloc[0].to_numpy()[::-1]
    filtered = ARIMA(oldest_first, order=(0, 0, 1)).filter([series.mean(), *model.ma_, 1])
    assert model.predict(X[:1]) == pytest.approx(filtered.forecast())


def test_the_screen_finds_the_order_or_one_as_good():
    X, y = lib.make_windows(arma(5000, [0.5, -0.3], [0.6]))
    model = lib.ARMAForecaster().fit(X, y)
    assert len(model.aic_) == 100
    assert model.sigma_ == pytest.approx(lib.ARMAForecaster((2, 1)).fit(X, y).sigma_, rel=0.004)

    orders = []
    for seed in range(9):
        X, y = lib.make_windows(arma(2000, ma=[0.3, 0, 0.5], seed=seed))
        orders.append(lib.MAForecaster().fit(X, y).order_)
    assert np.median(orders) == 3


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (lib.GARCHForecaster(distribution="normal"), {}),
        (lib.GARCHForecaster(), {"dist": "t"}),
        (lib.GARCHForecaster((2, 1), "skewt", gjr=True), {"dist": "skewt", "p": 2, "o": 1}),
        (lib.ARCHForecaster((2, 3)), {"mean": "AR", "lags": 2, "vol": "ARCH", "p": 3}),
    ],
)
def test_variance_models_equal_arch_even_from_shuffled_rows(model, options):
    series = garch(4000, alpha=0.05, gamma=0.08, beta=0.88)
    X, y = lib.make_windows(series)
    fit = arch_model(series, **options).fit(disp="off")
    distribution = fit.model.distribution
    distribution_params = fit.params[len(fit.params) - distribution.num_params :]
    standardised_quantile = distribution.ppf(0.05, distribution_params)
    mean = series - fit.resid
    expected = (mean + fit.conditional_volatility * standardised_quantile)[-len(y) :]
    np.testing.assert_allclose(-model.fit(X, y).value_at_risk(X), expected, rtol=0.01)
    order = np.random.default_rng(0).permutation(len(y))
    shuffled = -model.fit(X.iloc[order], y.iloc[order]).value_at_risk(X)
    assert np.median(np.abs(shuffled / expected - 1)) < 0.02


def test_arch_screen_sees_a_long_memory():
    _, arch_order = lib.ARCHForecaster().fit(*lib.make_windows(garch(5000))).order_
    assert arch_order >= 5


def test_the_random_walk_forecasts_zero():
    X, y = lib.make_windows(1 + arma(500))
    model = lib.RandomWalkForecaster().fit(X, y)
    assert not model.predict(X).any()
    assert model.value_at_risk(X)[0] == pytest.approx(stats.norm.ppf(0.95) * np.sqrt(np.mean(y**2)))
    assert lib.RandomWalkForecaster(drift=True).fit(X, y).predict(X)[0] == pytest.approx(y.mean())


def test_a_failed_arma_fit_warns_once_and_keeps_least_squares(monkeypatch):
    monkeypatch.setattr(_arma_fit, "maximise_likelihood", lambda *_: None)
    with pytest.warns(ConvergenceWarning) as caught:
        model = lib.ARMAForecaster((1, 1)).fit(*lib.make_windows(arma(3000, [0.5], [0.4])))
    assert len(caught) == 1
    assert model.converged_ is False
    np.testing.assert_allclose([*model.ar_, *model.ma_], [0.5, 0.4], atol=0.05)


def test_a_series_without_noise_is_fitted_by_least_squares():
    X, y = lib.make_windows((-1.0) ** np.arange(700))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # Its likelihood has no maximum.
        assert lib.ARMAForecaster().fit(X, y).score(X, y) > 0.99


def test_a_failed_arch_fit_falls_back_to_the_rows(monkeypatch):
    monkeypatch.setattr(_variance.VarianceForecaster, "_fit_series", lambda *_: False)
    model = lib.GARCHForecaster().fit(*lib.make_windows(garch(5000)))
    np.testing.assert_allclose([*model.alpha_, *model.beta_], [0.08, 0.9], atol=0.03)


@pytest.mark.parametrize(
    "model",
    [
        lib.ARForecaster(-1),
        lib.ARForecaster("bic"),
        lib.MAForecaster((1, 1)),
        lib.MAForecaster(500),
        lib.ARMAForecaster(2),
        lib.ARMAForecaster(max_order=0),
        lib.ARCHForecaster((1, 0)),
        lib.GARCHForecaster((0, 1)),
    ],
    ids=repr,
)
def test_impossible_orders(model):
    with pytest.raises(ValueError, match="order"):
        model.fit(*lib.make_windows(arma(200)))


@pytest.mark.parametrize(
    ("name", "order", "chosen_order", "printed_rmse"),
    [("nikkei225", "aic", 2, 2.748), ("toyota_7203", 9, 9, 4.079)],
)
def test_the_papers_december_2008(shared, name, order, chosen_order, printed_rmse):
    close = lib.read_prices(shared / "data" / f"{name}.csv")["close"]
    X, y = lib.make_windows(lib.log_returns(close)["1985-02-22":"2008-12-30"])
    model = lib.ARForecaster(order).fit(X, y)
    assert model.order_ == chosen_order
    errors = (y - model.predict(X))["2008-12"]
    assert np.sqrt((errors**2).mean()) == pytest.approx(printed_rmse, abs=0.02)


@pytest.mark.parametrize(
    ("ar", "ma"), [([0.5, -0.2], [0.4]), ([], [0.97]), ([0.9], [-0.3, 0.1, 0.2])]
)
def test_the_arma_likelihood_is_statsmodels(ar, ma):
    series = np.random.default_rng(0).standard_normal(300)

    def loss(log_variance):
        return -arma_loglike(series, ar, ma, np.exp(log_variance))

    expected = -minimize_scalar(loss).fun
    model = _arma_fit.Arma(np.array(ar), np.array(ma))
    constant = -len(series) / 2 * (1 + np.log(2 * np.pi))
    assert _arma_fit.log_likelihood(series, model) + constant == pytest.approx(expected)
