import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import spearmanr

import skforecast_bn as lib
from benchmarks._simulate import arma, dated, prices_from


def market(n, seed=0):
    rng = np.random.default_rng(seed)
    extras = {name: rng.integers(1, 99, n) for name in ("volume", "advances", "declines")}
    return prices_from(arma(n, seed=seed)).round().to_frame().assign(**extras)


def by_rolling(prices, n):
    close = prices["close"]
    move = prices["close"].diff()

    def total(series):
        return series.where(move.notna()).rolling(n).sum()

    def correlation(values):
        return spearmanr(values, np.arange(n)).statistic if np.ptp(values) else 0

    low = close.rolling(n).min()
    high = close.rolling(n).max()
    volume = prices["volume"]
    return {
        "rci": 100 * close.rolling(n).apply(correlation, raw=True),
        "rsi": (100 * total(move.clip(lower=0)) / total(move.abs())).fillna(50),
        "price_position": (100 * (close - low) / (high - low)).fillna(50),
        "price_deviation": 100 * (close / close.rolling(n).mean() - 1),
        "up_day_share": 100 * total(1.0 * (move > 0)) / n,
        "volume_ratio": 100 * total(volume * (move > 0) + volume * (move == 0) / 2) / total(volume),
        "advance_decline": 100 * total(prices["advances"]) / total(prices["declines"]),
    }


@pytest.mark.parametrize(
    ("columns", "last"),
    [
        (["close"], ["up_day_share"]),
        (["close", "volume"], ["up_day_share", "volume_ratio"]),
        (["close", "volume", "advances", "declines"], ["volume_ratio", "advance_decline"]),
    ],
)
def test_each_indicator_equals_pandas(columns, last):
    prices = market(200)
    model = lib.TechnicalIndicators((3, 13, 52)).set_output(transform="pandas")
    table = model.fit_transform(lib.make_price_windows(prices[columns], 104))
    assert model.families_[4:] == last
    expected = {}
    for n in (3, 13, 52):
        for family, values in by_rolling(prices, n).items():
            rolling = values.rolling(n)
            name = f"{family}_{n}"
            expected |= {name: values, f"{name}_mean": rolling.mean(), f"{name}_std": rolling.std()}
    np.testing.assert_allclose(
        table, pd.DataFrame(expected).loc[table.index, table.columns], atol=1e-5
    )


@given(st.integers(0, 1000), st.integers(25, 79))
@pytest.mark.filterwarnings("ignore:.* are exactly zero")
def test_appending_or_shuffling_rows_changes_no_bit(seed, stop):
    prices = market(80, seed)
    model = lib.TechnicalIndicators((4, 9))
    prices.iloc[40, 1] = pd.NA
    X = lib.make_price_windows(prices, 20)
    whole = model.fit_transform(X)
    order = np.random.default_rng(seed).permutation(len(X))
    np.testing.assert_array_equal(
        model.transform(lib.make_price_windows(prices[:stop], 20)), whole[: stop - 19]
    )
    np.testing.assert_array_equal(model.transform(X.iloc[order]), whole[order])


@pytest.mark.filterwarnings("ignore:The returns are constant")
def test_flat_prices_and_zero_volume_are_neutral():
    prices = pd.DataFrame({"close": dated(np.full(30, 0.1)), "volume": 0})
    values = lib.TechnicalIndicators((5,), ("value", "std")).fit_transform(
        lib.make_price_windows(prices, 10)
    )
    assert values[0].tolist() == [0, 0, 50, 0, 50, 0, 0, 0, 0, 0, 50, 0]


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="make_price_windows"):
        lib.TechnicalIndicators().fit(market(200))
    with pytest.raises(ValueError, match="Too few rows"):
        lib.make_price_windows(market(50))
    with pytest.warns(lib.DataWarning, match="window of 104"):
        lib.TechnicalIndicators().fit(lib.make_price_windows(market(50), 30))
