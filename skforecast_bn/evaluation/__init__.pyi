from ._compare import compare, row_losses
from ._many import compare_many, forecast_many
from ._metrics import christoffersen_test, kupiec_test
from ._morning import Answers, EarlierRun, Questions
from ._risk_study import RiskStudy, study_risk
from ._risk_tests import BASEL_ROWS, RiskBacktest, backtest_risk
from ._scorers import (
    crps_scorer,
    make_pinball_scorer,
    predict_quantiles,
    unwrap,
)
from ._timing import TimingStudy, study_timing
from ._verdict import format_p_value, verdict
from ._walk_forward import walk_forward

__all__ = [
    "BASEL_ROWS",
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
