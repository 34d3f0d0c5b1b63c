import numpy as np
import pandas as pd
import pytest

from skforecast_bn.data import Rates, check_currency, currency_of, pair_of
from skforecast_bn.io.book._rate_levels import describe_inverted_rate


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        (" usd ", ("USD", 1)),
        ("GBP", ("GBP", 1)),
        ("GBp", ("GBP", 0.01)),
        ("gbx", ("GBP", 0.01)),
        ("ZAc", ("ZAR", 0.01)),
        ("KWF", ("KWD", 0.001)),
        ("XAU", None),
        ("yen", None),
        (3, None),
    ],
)
def test_a_code_gives_its_currency_and_unit(code, expected):
    assert currency_of(code) == expected


def test_an_unknown_code_is_refused_by_name():
    with pytest.raises(ValueError, match=r"currency must be .* got 'dollar'"):
        check_currency("currency", "dollar")


@pytest.mark.parametrize("name", ["USDJPY", "usd/jpy", "USDJPY=X", "JPY=X", "USDJPY Curncy"])
def test_a_pair_in_any_spelling(name):
    assert pair_of(name) == ("USD", "JPY")


@pytest.mark.parametrize("name", ["JPY", "USDUSD", "XAUUSD", "BTC-USD", "TOYOTA", 7203])
def test_other_names_are_no_pairs(name):
    assert pair_of(name) is None


def test_inverses_and_crosses_take_the_fewest_rates():
    rates = Rates.among(["toyota", "USDJPY", "EURUSD=X"])
    assert rates.legs("JPY", "USD") == {"USDJPY": -1}
    assert rates.legs("EUR", "JPY") == {"EURUSD=X": 1, "USDJPY": 1}
    assert rates.legs("USD", "USD") == {}
    assert Rates.among(["USDJPY", "EURUSD", "EURJPY"]).legs("EUR", "JPY") == {"EURJPY": 1}
    with pytest.raises(ValueError, match="USDCHF or CHFUSD"):
        rates.legs("CHF", "USD")


@pytest.mark.parametrize(
    ("name", "low", "high", "cure"),
    [
        ("USDJPY", 0.008, 0.011, "JPYUSD"),
        ("GBPUSD", 0.55, 0.8, "USDGBP"),
        ("EURUSD", 0.65, 0.95, "USDEUR"),
        ("EURJPY", 0.006, 0.009, "JPYEUR"),
        ("USDJPY", 80, 160, None),
        ("EURUSD", 0.85, 1.15, None),
        ("USDCHF", 0.8, 1.1, None),
    ],
)
def test_only_a_rate_that_fits_its_inverse_alone_is_questioned(name, low, high, cure):
    closes = pd.Series(np.linspace(low, high, 100), pd.bdate_range("2015", periods=100))
    warning = describe_inverted_rate(name, closes)
    if cure is None:
        assert warning is None
    else:
        assert warning.endswith(f"to {cure}.")
        assert describe_inverted_rate(cure, closes) is None
