"""Where a fit's warnings point, and what a fit that fails leaves behind."""

import pytest
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.pipeline import make_pipeline

import skforecast_bn as lib
from benchmarks._simulate import two_markets

PAIR = two_markets(150, seed=0)
TOO_SHORT = {"n_draws": 20, "n_burn": 0, "n_chains": 1}

each_model = pytest.mark.parametrize(
    ("model_class", "returns"),
    [
        (lib.StochasticVolatility, PAIR[:, :1]),
        (lib.BivariateStochasticVolatility, PAIR),
        (lib.VolatilitySpillover, PAIR),
    ],
    ids=["one", "two", "spillover"],
)


@each_model
@pytest.mark.parametrize("in_pipeline", [False, True])
def test_warnings_point_at_the_call_of_fit(model_class, returns, in_pipeline):
    model = model_class(**TOO_SHORT)
    if in_pipeline:
        model = make_pipeline(model)
    with pytest.warns((lib.DataWarning, ConvergenceWarning)) as caught:
        model.fit(returns[:80])
    assert [warning.category for warning in caught] == [lib.DataWarning, ConvergenceWarning]
    assert {warning.filename for warning in caught} == {__file__}


def test_the_forecasters_warning_points_at_the_call_of_fit():
    X, y = lib.make_windows(PAIR[:, 0], window=30)
    with pytest.warns(ConvergenceWarning) as caught:
        lib.StochasticVolatilityForecaster(**TOO_SHORT).fit(X, y)
    assert {warning.filename for warning in caught} == {__file__}


@each_model
@pytest.mark.parametrize("was_fitted", [False, True])
@pytest.mark.parametrize("mistake", [{"n_chains": 0}, {"mu_prior": (0, 0)}], ids=str)
def test_a_fit_that_fails_leaves_the_model_unfitted(model_class, returns, was_fitted, mistake):
    model = model_class(**TOO_SHORT)
    if was_fitted:
        with pytest.warns(ConvergenceWarning):
            model.fit(returns)
        assert len(model.volatility_bands()) == len(returns)
    (name,) = mistake
    with pytest.raises(ValueError, match=name):
        model.set_params(**mistake).fit(returns)

    with pytest.raises(NotFittedError):
        model.volatility_bands()
    with pytest.raises(NotFittedError):
        model.posterior_arrays()
    if model_class is not lib.VolatilitySpillover:
        with pytest.raises(NotFittedError):
            model.predict_volatility(returns)
        with pytest.raises(NotFittedError):
            model.forecast(returns)
