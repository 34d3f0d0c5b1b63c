"""Windows of past returns, exogenous series, and the inputs of the volatility factors."""

from skforecast_bn.features._averages import LONG_DECAY, LONGEST_WINDOW
from skforecast_bn.features._exog import LAG_NAME, align_exog, exog_columns
from skforecast_bn.features._seasonality import is_known_ahead
from skforecast_bn.features._volatility_inputs import VolatilityInputs, factor_of_column, source_of
from skforecast_bn.features._windows import lag_matrix, lag_names, make_windows

__all__ = [
    "LAG_NAME",
    "LONGEST_WINDOW",
    "LONG_DECAY",
    "VolatilityInputs",
    "align_exog",
    "exog_columns",
    "factor_of_column",
    "is_known_ahead",
    "lag_matrix",
    "lag_names",
    "make_windows",
    "source_of",
]
