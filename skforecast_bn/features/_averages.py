"""Averages of a series' past, which skip what is missing.

Every function takes and returns an array of shape (n_rows,), oldest first. Row t of a result
depends on rows up to t alone, and after ``lagged`` on rows up to t - 1 alone.
"""

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats

# The long average, which a forecaster also takes over its window of returns.
LONG_DECAY = 0.99  # The weight of a row relative to the next: a half-life of 69 rows.
LONGEST_WINDOW = 500  # An older row would have under 1% of the weight of the latest.

# The volatility by which returns are standardised mixes three averages of their absolute values.
_FAST_DECAY = 0.8  # A half-life of 3 rows.
_FAST_WEIGHT = 0.3
_MEDIUM_DECAY = 0.94  # A half-life of 11 rows.
_MEDIUM_WEIGHT = 0.45
_SLOW_DECAY = 0.995  # A half-life of 138 rows.
_SLOW_WEIGHT = 0.25

# Bounds that keep a bad tick from lingering in the averages.
_MAX_STANDARDISED = 8.0  # The largest absolute value of a standardised return.
_RETURN_CAP = 3 * _MAX_STANDARDISED  # In geometric means of the earlier absolute returns.
_RETURN_CAP_DECAY = 0.97  # Of that geometric mean.


def lagged(values: Floats) -> Floats:
    """Give each row the value of the row before, and the first row NaN."""
    return np.append(np.nan, values[:-1])


def exponential_average(values: Floats, decay: float) -> Floats:
    """Return sum(decay**k * x[t - k]) / sum(decay**k), where k counts the values that are present.

    A missing row keeps the average before it. A decay of 0 returns the values as they are.
    """
    if decay == 0:
        return values
    return pd.Series(values).ewm(alpha=1 - decay, ignore_na=True).mean().to_numpy()


def long_average(values: Floats, window: int) -> Floats:
    """Return sum(0.99**k * x[t - k]) / sum(0.99**k) over the present values with k < window."""
    n_rows = len(values)
    weights = LONG_DECAY ** np.arange(min(window, LONGEST_WINDOW))
    is_present = ~np.isnan(values)
    # Entry t of a full convolution sums over the rows up to t.
    weighted_sum = np.convolve(np.where(is_present, values, 0), weights)[:n_rows]
    total_weight = np.convolve(is_present, weights)[:n_rows]
    average = np.full(n_rows, np.nan)
    return np.divide(weighted_sum, total_weight, out=average, where=total_weight > 0)


def cap_outliers(values: Floats, multiple: float, decay: float) -> Floats:
    """Cap positive values at a multiple of the exponential geometric mean of those before them."""
    geometric_mean = np.exp(lagged(exponential_average(np.log(values), decay)))
    cap = np.nan_to_num(multiple * geometric_mean, nan=np.inf)
    return np.minimum(values, cap)


def standardise(returns: Floats) -> Floats:
    """Divide each return by the volatility of the returns before it.

    z[t] = clip(r[t] / v[t - 1], -8, 8), where v mixes three exponential averages of |r|. Zero
    returns are skipped and outliers are capped, so stale prices and bad ticks hardly move v.
    """
    magnitudes = np.where(returns != 0, np.abs(returns), np.nan)
    magnitudes = cap_outliers(magnitudes, _RETURN_CAP, _RETURN_CAP_DECAY)
    volatility = (
        _FAST_WEIGHT * exponential_average(magnitudes, _FAST_DECAY)
        + _MEDIUM_WEIGHT * exponential_average(magnitudes, _MEDIUM_DECAY)
        + _SLOW_WEIGHT * exponential_average(magnitudes, _SLOW_DECAY)
    )
    return np.clip(returns / lagged(volatility), -_MAX_STANDARDISED, _MAX_STANDARDISED)
