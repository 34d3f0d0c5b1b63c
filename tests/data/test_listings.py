import numpy as np
import pandas as pd
import pytest

from skforecast_bn.data import (
    RATE_HOURS,
    Hours,
    Listing,
    exchange_holidays,
    exchange_hours,
    listings_of,
    with_rate_hours,
)
from skforecast_bn.io.book._tickers import _EXCHANGES


def days(*dates):
    return np.array(dates, dtype="M8[D]").astype(np.int64)


def test_a_frame_and_a_dict_give_the_same_listings():
    fields = {"Currency": "GBp", "timezone": "Europe/London", "close": "4:30 pm", "sector": "oil"}
    expected = [Listing("GBP", 0.01, None, Hours("Europe/London", 990)), Listing()]
    assert listings_of({"BP": fields}, ["bp", "other"]) == expected
    assert listings_of(pd.DataFrame([{"name": "bp"} | fields]), ["bp", "other"]) == expected


def test_a_close_follows_summer_time():
    dates = days("2015-01-15", "2015-07-15")
    minutes = Hours("America/New_York", 16 * 60).instants(dates) - dates * 24 * 60
    assert minutes.tolist() == [21 * 60, 20 * 60]


def test_stated_hours_win_over_the_exchanges():
    pytest.importorskip("exchange_calendars")
    assets = {"a": {"exchange": "xlon"}, "b": {"exchange": "XLON", "close": "12:00"}}
    usual, stated = listings_of(assets, ["a", "b"])
    assert str(usual.hours) == "16:30 Europe/London"
    assert stated == Listing(None, 1, "XLON", Hours("Europe/London", 720))


def test_only_closures_that_were_due_are_holidays():
    pytest.importorskip("exchange_calendars")
    shut = np.isin(days("2001-07-04", "2001-09-11"), exchange_holidays("XNYS", 2001, 2001))
    assert shut.tolist() == [True, False]


def test_every_suffix_leads_to_an_exchange_with_hours():
    pytest.importorskip("exchange_calendars")
    assert [code for code in _EXCHANGES if exchange_hours(code) is None] == []


def test_only_a_rate_has_hours_unasked():
    assert with_rate_hours("USDJPY", Listing()) == RATE_HOURS
    assert with_rate_hours("toyota", Listing()) is None


@pytest.mark.parametrize(
    ("assets", "cause"),
    [
        ({"a": {"currency": "yen"}}, "The currency of 'a'"),
        ({"a": {"close": "15:00"}}, "both a timezone and a close"),
        ({"a": {"timezone": "Tokyo", "close": "15:00"}}, "such as Asia/Tokyo"),
        ({"a": {"timezone": "UTC", "close": "25:00"}}, "such as 16:30"),
        ({"a": {"exchange": "MOON"}}, "MOON"),
        ({"b": {"currency": "JPY"}}, "none of these has returns"),
        ({"a": "JPY"}, "must be a dict"),
    ],
)
def test_bad_listings_are_refused(assets, cause):
    with pytest.raises(ValueError, match=cause):
        listings_of(assets, ["a"])
