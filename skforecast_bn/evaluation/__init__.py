"""Metrics, walk-forward forecasts and model comparison."""

from skforecast_bn.evaluation._compare import compare
from skforecast_bn.evaluation._many import compare_many
from skforecast_bn.evaluation._metrics import christoffersen_test, kupiec_test
from skforecast_bn.evaluation._scorers import crps_scorer, make_pinball_scorer, predict_quantiles
from skforecast_bn.evaluation._verdict import verdict
from skforecast_bn.evaluation._walk_forward import walk_forward

__all__ = [
    "christoffersen_test",
    "compare",
    "compare_many",
    "crps_scorer",
    "kupiec_test",
    "make_pinball_scorer",
    "predict_quantiles",
    "verdict",
    "walk_forward",
]
