"""The Bayesian network of Zuo, Harada and Kita, and the estimators that are built on it.

Equation numbers in this package are those of their paper, "Improvement of Stock Price Forecast
Using Bayesian Network". The docstring of ``BayesianNetworkForecaster`` states the whole model, and
``fit_network`` in ``_network.py`` fits it from top to bottom. It calls on these modules:

- ``_volatility_terms`` and ``_volatility``: the conditional volatility.
- ``_nodes``: the standardised values of the candidate parents.
- ``_edges`` and ``_switch``: the linear edges, and the thresholds between their regimes.
- ``_k2``, ``_tables`` and ``_stage``: the paper's score, probability tables and two stages.
- ``_residuals``: the distribution of the standardised residuals.
- ``_search``: the one search for parents, which every score above is passed to.
"""

from skforecast_bn.network._classifier import K2NetworkClassifier
from skforecast_bn.network._discrete import DiscreteNetwork, as_discrete
from skforecast_bn.network._forecaster import BayesianNetworkForecaster
from skforecast_bn.network._k2 import k2_score
from skforecast_bn.network._marginal import MarginalModel, VolatilityPaths, fit_marginal_model
from skforecast_bn.network._residuals import ResidualDistribution
from skforecast_bn.network._search import search_parents

__all__ = [
    "BayesianNetworkForecaster",
    "DiscreteNetwork",
    "K2NetworkClassifier",
    "MarginalModel",
    "ResidualDistribution",
    "VolatilityPaths",
    "as_discrete",
    "fit_marginal_model",
    "k2_score",
    "search_parents",
]
