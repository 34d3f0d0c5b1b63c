"""The K2 score, the parent search, probability tables, and the estimators built on them."""

from skforecast_bn.network._classifier import K2NetworkClassifier
from skforecast_bn.network._forecaster import BayesianNetworkForecaster
from skforecast_bn.network._k2 import k2_score
from skforecast_bn.network._margin import Margin, VolatilityPaths, fit_margin
from skforecast_bn.network._search import search_parents
from skforecast_bn.network._shape import Shape

__all__ = [
    "BayesianNetworkForecaster",
    "K2NetworkClassifier",
    "Margin",
    "Shape",
    "VolatilityPaths",
    "fit_margin",
    "k2_score",
    "search_parents",
]
