"""Windows of past returns, exogenous series, and the inputs of the volatility factors.

Data flows one way. The returns are validated once and get one clock, and so does each other
series (``_series``). ``_alignment`` finds the value that each step may know, and ``_lateness``
withdraws those of a series that ends too early. ``_exog`` and ``_volatility_inputs`` make the
columns, and ``_windows`` cuts them into rows.
"""

from skforecast_bn.features._averages import LONG_DECAY, LONGEST_WINDOW
from skforecast_bn.features._exog import (
    LAG_NAME,
    exog_by_step,
    validate_exog,
)
from skforecast_bn.features._series import Target
from skforecast_bn.features._volatility_inputs import (
    VolatilityInputs,
    factor_of_column,
    is_known_ahead,
    keyword_of_factor,
)
from skforecast_bn.features._windows import FEWEST_RETURNS, lag_matrix, lag_names, make_windows

__all__ = [
    "FEWEST_RETURNS",
    "LAG_NAME",
    "LONGEST_WINDOW",
    "LONG_DECAY",
    "Target",
    "VolatilityInputs",
    "exog_by_step",
    "factor_of_column",
    "is_known_ahead",
    "keyword_of_factor",
    "lag_matrix",
    "lag_names",
    "make_windows",
    "validate_exog",
]
