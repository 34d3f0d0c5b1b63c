"""The technical indicators."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.stats import rankdata

import skforecast_bn as lib
from benchmarks._simulate import arma
from benchmarks.speed import Case


def market(size):
    volume = np.random.default_rng(0).integers(1, 10**6, size)
    return pd.DataFrame({"close": 100 * np.exp(np.cumsum(arma(size)) / 100), "volume": volume})


def ours(size):
    prices = market(size)
    return lambda: lib.TechnicalIndicators().fit_transform(lib.make_price_windows(prices, 104))


def rank_correlation(close, n):
    # pandas has no rolling Spearman. This is dozens of times faster than rolling().apply().
    ranks, time = (
        rankdata(sliding_window_view(close, n), axis=1) - (n + 1) / 2,
        np.arange(n) - (n - 1) / 2,
    )
    return pd.Series(
        ranks @ time / np.sqrt((ranks**2).sum(axis=1) * (time @ time)), close.index[n - 1 :]
    )


def by_rolling(size):
    prices = market(size)

    def compute():
        close, volume, move, columns = prices["close"], prices["volume"], prices["close"].diff(), []
        for n in (13, 26, 52):
            low, high = close.rolling(n).min(), close.rolling(n).max()
            for values in (
                rank_correlation(close, n),
                move.clip(lower=0).rolling(n).sum() / move.abs().rolling(n).sum(),
                (close - low) / (high - low),
                close / close.rolling(n).mean() - 1,
                (move > 0).rolling(n).mean(),
                (volume * (1 + np.sign(move)) / 2).rolling(n).sum() / volume.rolling(n).sum(),
            ):
                columns += [values, values.rolling(n).mean(), values.rolling(n).std()]
        return 100 * pd.concat(columns, axis=1, sort=True).iloc[103:]

    np.testing.assert_allclose(compute(), ours(size)(), atol=1e-4)
    return compute


CASES = [Case("indicators", 10_000, ours, "pandas rolling", by_rolling, 1)]
