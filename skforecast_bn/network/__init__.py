"""The K2 score, the parent search, probability tables, and the estimators built on them."""

from skforecast_bn.network._classifier import K2NetworkClassifier
from skforecast_bn.network._forecaster import BayesianNetworkForecaster
from skforecast_bn.network._k2 import k2_score
from skforecast_bn.network._marginal import MarginalModel, VolatilityPaths, fit_marginal_model
from skforecast_bn.network._residuals import ResidualDistribution
from skforecast_bn.network._search import search_parents

__all__ = [
    "BayesianNetworkForecaster",
    "K2NetworkClassifier",
    "MarginalModel",
    "ResidualDistribution",
    "VolatilityPaths",
    "fit_marginal_model",
    "k2_score",
    "search_parents",
]
