"""Price files, sample data, returns and windows."""

from skforecast_bn._validation import DataWarning
from skforecast_bn.data._reader import read_prices
from skforecast_bn.data._returns import log_returns
from skforecast_bn.data._samples import load_nasdaq, load_sp500
from skforecast_bn.data._windows import make_windows

__all__ = [
    "DataWarning",
    "load_nasdaq",
    "load_sp500",
    "log_returns",
    "make_windows",
    "read_prices",
]
