"""Averages of a series' past, which skip what is missing."""

import numpy as np
import pandas as pd

from skforecast_bn._utils import Floats

LONG_DECAY, LONGEST_WINDOW = 0.99, 500
_WILDEST = 8.0  # Usual moves.


def before(values: Floats) -> Floats:
    """Give each row the value of the row before."""
    return np.append(np.nan, values[:-1])


def average(values: Floats, decay: float) -> Floats:
    """Return the exponential average up to and including each row."""
    if not decay:
        return values
    return pd.Series(values).ewm(alpha=1 - decay, ignore_na=True).mean().to_numpy()


def long_average(values: Floats, window: int) -> Floats:
    """Return the slow average that a forecaster takes over a window of returns."""
    kernel, seen = LONG_DECAY ** np.arange(min(window, LONGEST_WINDOW)), ~np.isnan(values)
    total, weight = (
        np.convolve(x, kernel)[: len(values)] for x in (np.where(seen, values, 0), seen)
    )
    return np.divide(total, weight, out=np.full(len(values), np.nan), where=weight > 0)


def standardised(returns: Floats) -> Floats:
    """Divide each return by the mean size of those before it. Cleaner hardly count."""
    sizes = np.where(returns != 0, np.abs(returns), np.nan)
    typical = np.exp(before(average(np.log(sizes), 0.97)))
    sizes = np.minimum(sizes, np.nan_to_num(3 * _WILDEST * typical, nan=np.inf))
    usual = 0.3 * average(sizes, 0.8) + 0.45 * average(sizes, 0.94) + 0.25 * average(sizes, 0.995)
    return np.clip(returns / before(usual), -_WILDEST, _WILDEST)
