import pytest
import sklearn
from sklearn.base import BaseEstimator
from sklearn.utils.estimator_checks import parametrize_with_checks

import skforecast_bn as lib

SHORT = {"n_draws": 40, "n_burn": 20, "n_chains": 1}
ESTIMATORS = [
    lib.WardDiscretizer(),
    lib.K2NetworkClassifier(),
    lib.BayesianNetworkForecaster(),
    lib.BayesianNetworkForecaster.published(),
    lib.RandomWalkForecaster(),
    lib.ARForecaster(),
    lib.MAForecaster(),
    lib.ARMAForecaster(),
    lib.ARCHForecaster(),
    lib.GARCHForecaster(),
    lib.GARCHForecaster(distribution="skewt", gjr=True),
    lib.FactorGARCHForecaster(),
    lib.HARForecaster(),
    lib.PortfolioNetwork(),
    lib.TechnicalIndicators(),
    lib.CARTTimingClassifier(),
    lib.CusumDetector(),
    lib.CusumDetector("variance"),
    lib.CusumDetector("student"),
    lib.CusumMonitor(50),
    lib.PSYMonitor(50, max_window=30),
    lib.VolatilitySpillover(**SHORT),
    lib.PSYDetector(n_simulations=19),
    lib.PoissonChangePoint(),
    lib.PoissonChangePoint.published(n_draws=20),
    lib.StochasticVolatility(**SHORT),
    lib.BivariateStochasticVolatility(**SHORT),
    lib.StochasticVolatilityForecaster(**SHORT),
]


def expected_failures(estimator):
    if isinstance(estimator, lib.K2NetworkClassifier) and sklearn.__version__.startswith("1.6."):
        return {"check_positive_only_tag_during_fit": "the check itself fails on categorical input"}
    if not isinstance(estimator, lib.CusumDetector | lib.PSYDetector):
        return {}
    checks = "check_methods_sample_order_invariance", "check_methods_subset_invariance"
    return dict.fromkeys(checks, "a detector reads its rows in order, as one series")


# The checks' tables are tiny and random: too narrow for a window, and too short to converge on.
@pytest.mark.filterwarnings("ignore::skforecast_bn.DataWarning")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@parametrize_with_checks(ESTIMATORS, expected_failed_checks=expected_failures)
def test_estimator_checks(estimator, check):
    check(estimator)


def test_every_public_estimator_is_checked():
    classes = {getattr(lib, name) for name in lib.__all__} - {lib.BaseForecaster}
    public = {c for c in classes if isinstance(c, type) and issubclass(c, BaseEstimator)}
    assert public == set(map(type, ESTIMATORS))
