"""Walk-forward forecasts, their scores and tests, and backtests of risk figures."""

from skforecast_bn.evaluation._compare import compare, row_losses
from skforecast_bn.evaluation._many import FEWEST_RETURNS, compare_many, forecast_many
from skforecast_bn.evaluation._metrics import christoffersen_test, kupiec_test
from skforecast_bn.evaluation._morning import Answers, EarlierRun, Questions
from skforecast_bn.evaluation._risk_study import RiskStudy, study_risk
from skforecast_bn.evaluation._risk_tests import BASEL_ROWS, RiskBacktest, backtest_risk
from skforecast_bn.evaluation._scorers import (
    crps_scorer,
    make_pinball_scorer,
    predict_quantiles,
    unwrap,
)
from skforecast_bn.evaluation._timing import TimingStudy, study_timing
from skforecast_bn.evaluation._verdict import format_p_value, verdict
from skforecast_bn.evaluation._walk_forward import walk_forward

__all__ = [
    "BASEL_ROWS",
    "FEWEST_RETURNS",
    "Answers",
    "EarlierRun",
    "Questions",
    "RiskBacktest",
    "RiskStudy",
    "TimingStudy",
    "backtest_risk",
    "christoffersen_test",
    "compare",
    "compare_many",
    "crps_scorer",
    "forecast_many",
    "format_p_value",
    "kupiec_test",
    "make_pinball_scorer",
    "predict_quantiles",
    "row_losses",
    "study_risk",
    "study_timing",
    "unwrap",
    "verdict",
    "walk_forward",
]
