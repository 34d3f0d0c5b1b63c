import warnings

import numpy as np
import pytest
from arch import arch_model
from scipy import stats
from sklearn.exceptions import ConvergenceWarning
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.arima.model import ARIMA

import skforecast_bn as lib
from benchmarks._simulate import arma, garch
from skforecast_bn.baselines import _arma_fit, _variance


def test_ar_equals_statsmodels():
    series = 0.2 + arma(1500, [0.4, -0.3])
    X, y = lib.make_windows(series)
    model, fits = lib.ARForecaster().fit(X, y), {p: AutoReg(series, p).fit() for p in range(1, 11)}
    assert model.aic_ == pytest.approx(
        {p: np.log(f.sigma2) + 2 * p / 1500 for p, f in fits.items()}
    )
    expected = fits[min(model.aic_, key=model.aic_.get)]
    np.testing.assert_allclose(model.predict(X), expected.fittedvalues[-len(y) :], atol=1e-10)


@pytest.mark.parametrize(("ar", "ma"), [((), (0.6, 0.3)), ((0.5,), (0.4,)), ((0.6, -0.3), (-0.5,))])
def test_arma_equals_the_state_space_fit(ar, ma):
    series = 0.3 + arma(2000, ar, ma)
    X, y = lib.make_windows(series)
    model = (lib.ARMAForecaster((len(ar), len(ma))) if ar else lib.MAForecaster(len(ma))).fit(X, y)
    expected = ARIMA(series, order=(len(ar), 0, len(ma))).fit()
    np.testing.assert_allclose([*model.ar_, *model.ma_], expected.params[1:-1], atol=0.01)
    np.testing.assert_allclose(model.predict(X), expected.fittedvalues[-len(y) :], atol=0.01)


def test_a_narrow_row_gets_the_kalman_filters_forecast():
    series = arma(2000, ma=[0.95])
    X, y = lib.make_windows(series, 4)
    with pytest.warns(lib.DataWarning, match="too short"):
        model = lib.MAForecaster(1).fit(X, y)
    filtered = ARIMA(X.iloc[0].to_numpy()[::-1], order=(0, 0, 1)).filter(
        [series.mean(), *model.ma_, 1]
    )
    assert model.predict(X[:1]) == pytest.approx(filtered.forecast())


def test_the_screen_finds_the_order_or_one_as_good():
    X, y = lib.make_windows(arma(5000, [0.5, -0.3], [0.6]))
    model = lib.ARMAForecaster().fit(X, y)
    assert len(model.aic_) == 100
    assert model.sigma_ == pytest.approx(lib.ARMAForecaster((2, 1)).fit(X, y).sigma_, rel=0.004)
    fits = [
        lib.MAForecaster().fit(*lib.make_windows(arma(2000, ma=[0.3, 0, 0.5], seed=s)))
        for s in range(9)
    ]
    assert np.median([fit.order_ for fit in fits]) == 3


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
    errors = fit.model.distribution
    tail = errors.ppf(0.05, fit.params[len(fit.params) - errors.num_params :])
    expected = (series - fit.resid + fit.conditional_volatility * tail)[250:]
    np.testing.assert_allclose(-model.fit(X, y).value_at_risk(X), expected, rtol=0.01)
    order = np.random.default_rng(0).permutation(len(y))
    shuffled = -model.fit(X.iloc[order], y.iloc[order]).value_at_risk(X)
    assert np.median(np.abs(shuffled / expected - 1)) < 0.02


def test_arch_screen_sees_a_long_memory():
    assert lib.ARCHForecaster().fit(*lib.make_windows(garch(5000))).order_[1] >= 5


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
    assert (len(caught), model.converged_) == (1, False)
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
    ("name", "order", "chosen", "paper"),
    [("nikkei225", "aic", 2, 2.748), ("toyota_7203", 9, 9, 4.079)],
)
def test_the_papers_december_2008(shared, name, order, chosen, paper):
    close = lib.read_prices(shared / "data" / f"{name}.csv")["close"]
    X, y = lib.make_windows(lib.log_returns(close)["1985-02-22":"2008-12-30"])
    model = lib.ARForecaster(order).fit(X, y)
    assert model.order_ == chosen
    assert np.sqrt(((y - model.predict(X)) ** 2)["2008-12"].mean()) == pytest.approx(
        paper, abs=0.02
    )


@pytest.mark.parametrize(
    ("ar", "ma"), [([0.5, -0.2], [0.4]), ([], [0.97]), ([0.9], [-0.3, 0.1, 0.2])]
)
def test_the_arma_likelihood_is_statsmodels(ar, ma):
    from scipy.optimize import minimize_scalar
    from statsmodels.tsa.innovations.api import arma_loglike

    x = np.random.default_rng(0).standard_normal(300)
    best = minimize_scalar(lambda v: -arma_loglike(x, ar, ma, np.exp(v))).fun
    ours = _arma_fit.log_likelihood(x, _arma_fit.Arma(np.array(ar), np.array(ma)))
    assert ours - 150 * (1 + np.log(2 * np.pi)) == pytest.approx(-best)
