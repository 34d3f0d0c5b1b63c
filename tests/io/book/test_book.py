import io

import numpy as np
import pandas as pd
import pytest

from skforecast_bn._utils import DataWarning
from skforecast_bn.io import (
    AssetDirectory,
    HoldingOverrides,
    Market,
    currencies_written,
    match_holdings,
    open_book,
    read_asset_table,
    read_holdings,
)

pytestmark = pytest.mark.filterwarnings("error")
DATES = pd.bdate_range("2015", periods=60)
RATES = {"USDJPY": 125, "EURUSD=X": 1.25, "GBPUSD": 1.5}
WORLD = {"7203.T": 2500, "BP.L": 400, "SAP.DE": 80, "AAPL": 200, "my fund": 10} | RATES
TOKYO = "JPY,Asia/Tokyo,15:00"


def file(text, encoding="utf-8"):
    return io.BytesIO(text.encode(encoding))


def book_of(levels, positions=None, currency=None, assets=None, files=None):
    prices = {
        name: level if isinstance(level, pd.DataFrame) else pd.DataFrame({"close": level}, DATES)
        for name, level in levels.items()
    }
    described = assets and read_asset_table(file(assets), prices)
    holdings = None
    table = None
    if positions is not None:
        table = read_holdings(file(positions), assets=prices)
        holdings = match_holdings(table, AssetDirectory(prices), HoldingOverrides(), "")
    currencies = currencies_written(holdings or []) | {currency} - {None}
    market = Market.of(prices, files or {}, described, currencies, True)
    return open_book(market, holdings, 1000, currency, [], table=table)


@pytest.mark.parametrize(
    "text",
    [
        "ticker,value,currency\n7203.T,250000,JPY\nBP.L,400,GBP\nCash,800,EUR\n",
        "ticker,ccy,position\n7203.T,jpy,250000\nBP.L,GBp,40000\nEUR,EUR,800\n",
        "7203.T,250000,JPY\nBP.L,400,GBP\ncash,800,EUR\n",
        "7203.T ¥250,000\nBP.L £400\ncash €800\ncash $70\n",
        "7203.T JPY 250000\nBP.L 400 GBP\nEUR cash 800\n",
        "7203.T,250000円\nBP.L,600\nCash (EUR),800\n",
        "symbol,quantity\n7203.T,100\nBP.L,100\ncash in EUR,800\n",
        "symbol,quantity,currency\n7203.T,100,JPY\nBP.L,100,GBP\ncash,800,EUR\n",
        "symbol,value (USD),currency\n7203.T,2000,JPY\nBP.L,600,GBP\ncash,1000,EUR\n",
        "7203.T,200%\nBP.L,60%\nEUR cash,100%\n",
    ],
)
def test_positions_are_converted_at_the_last_rate(text):
    book = book_of(WORLD, text)
    assert book.currency == "USD"
    assert book.money.to_dict() == pytest.approx({"7203.T": 2000, "BP.L": 600, "EUR": 1000})
    assert {name for name, role in book.roles.items() if role == "rate"} == set(RATES)


def test_a_cross_values_shares():
    book = book_of(WORLD, "SAP.DE,10 shares\n", "JPY")
    assert book.money["SAP.DE"] == pytest.approx(10 * 80 * 1.25 * 125)


@pytest.mark.parametrize(
    ("text", "currency"),
    [
        ("7203.T,5000\nmy fund,5000", "JPY"),
        ("7203.T,€5000\nAAPL,€5000", "EUR"),
        ("7203.T,$5000", "USD"),
        ("7203.T,5000\nSAP.DE,5000", "USD"),
        ("my fund,5000\nJPY cash,5000", "USD"),
    ],
)
def test_the_books_currency_when_none_is_stated(text, currency):
    book = book_of(WORLD, text)
    assert book.currency == currency
    assert book.money.iloc[0] == 5000


def test_a_dollar_sign_has_one_meaning_in_a_file():
    levels = {"RY.TO": 100, "AAPL": 200, "USDCAD": 1.25}
    assert book_of(levels, "RY.TO,$500").currency == "CAD"
    assert book_of(levels, "RY.TO,$500\nAAPL,$500").currency == "USD"
    assert book_of(levels, "RY.TO,$500\nAAPL,US$400", "CAD").money.tolist() == [500, 500]


def test_nothing_is_assumed_without_information():
    book = book_of({"AAPL": 200, "NOK": 6, "BRK.B": 50}, "AAPL,$500\nNOK,10 shares")
    assert book.money.tolist() == [500, 60]
    assert book.currency is book.assets() is book.assumed() is None


def test_each_assumption_has_its_ground():
    book = book_of(
        WORLD | {"^N225": 2e4, "msft.us": 50}, assets="name,currency\nSAP.DE,USD\nmy fund,USD"
    )
    held = book.assumed().query("role == 'held'")
    assert dict(
        zip(held.index, zip(held["currency"], held["currency_ground"], strict=True), strict=True)
    ) == {
        "7203.T": ("JPY", "suffix .T"),
        "BP.L": ("GBX", "suffix .L"),
        "SAP.DE": ("USD", "assets file"),
        "AAPL": ("USD", "US-style ticker"),
        "my fund": ("USD", "assets file"),
        "^N225": ("JPY", "index symbol"),
        "msft.us": ("USD", "suffix .US"),
    }
    assert book.money.tolist() == pytest.approx([1000 / 7] * 7)


def test_a_positions_currency_is_the_assets_when_nothing_else_is_known():
    book = book_of({"toyota": 2500, "ge": 30} | RATES, "toyota,250000 JPY\nge,500 USD")
    assert book.assets()["toyota"] == {"currency": "JPY"}
    assert book.money.tolist() == [2000, 500]


def test_two_currencies_without_a_rate_are_refused():
    with pytest.raises(ValueError, match=r"toyota is in JPY, and the book in USD.* USDJPY"):
        book_of({"toyota": 2500, "ge": 30}, "toyota,250000 JPY\nge,500 USD")
    with pytest.raises(ValueError, match="a is in JPY, and the book in USD"):
        book_of({"a": 1, "b": 1}, "a,¥500\nb,$500")
    with pytest.raises(ValueError, match="'yen' on line 2 is not a currency"):
        book_of(WORLD, "ticker,value,currency\n7203.T,500,yen")


@pytest.mark.parametrize(
    ("yen", "euro", "pairs"),
    [(125, 0.8, ["USDJPY", "USDEUR"]), (0.008, 1.25, ["JPYUSD", "EURUSD"])],
)
def test_bare_codes_are_rates_the_way_their_levels_show(yen, euro, pairs):
    levels = {"7203.T": 2500, "SAP.DE": 80, "JPY": yen, "EUR": euro}
    book = book_of(levels, "7203.T,1 share\nSAP.DE,1 share", files={"JPY": "fx", "EUR": "fx"})
    assert book.money.tolist() == pytest.approx([20, 100])
    assert [name for name, role in book.roles.items() if role == "rate"] == pairs


@pytest.mark.parametrize(
    ("rates", "cause"),
    [
        ({"EUR": 0.95}, "do not show"),
        ({"EUR": 1.4, "JPY": 120}, "some the inverse"),
        ({"EUR": 0.9, "USD": 1.3, "JPY": 150}, "include USD"),
    ],
)
def test_bare_codes_of_unsure_direction_are_not_guessed(rates, cause):
    with pytest.raises(ValueError, match=cause):
        book_of({"SAP.DE": 80} | rates, currency="USD", files=dict.fromkeys(rates, "fx"))


def test_a_ticker_that_is_also_a_code_stays_a_share():
    levels = {"SAP.DE": 80, "NOK": 6, "AMD": 3, "EURUSD": 1.25}
    book = book_of(levels, files=dict.fromkeys(levels, "prices"))
    assert list(book.money.index) == ["SAP.DE", "NOK", "AMD"]


def test_london_shares_in_stated_pounds_are_questioned():
    assets = "name,currency\nBP.L,GBP"
    with pytest.warns(DataWarning, match="usually in pence"):
        assert book_of(WORLD, "BP.L,10 shares", assets=assets).money["BP.L"] == 4000
    assert book_of(WORLD, "BP.L,10 shares", assets=assets.replace("GBP", "GBX")).money["BP.L"] == 40
    assert book_of(WORLD, "BP.L,5000", assets=assets).money["BP.L"] == 5000


def test_suffixes_give_currencies_without_the_calendars(monkeypatch):
    monkeypatch.setattr("skforecast_bn.io.book._assumptions.exchange_hours", lambda code: None)
    with pytest.warns(DataWarning, match="need exchange_calendars"):
        book = book_of(WORLD, "7203.T,500\nAAPL,500")
    assert book.assets()["7203.T"] == {"currency": "JPY"}


def test_live_assets_of_each_closing_time_inform_the_book():
    levels = {f"us{k:02}": 10 for k in range(25)} | {"toyota": 2500, "no hours": 5}
    levels["us00"] = pd.DataFrame({"close": 10.0}, DATES[:40])
    levels["us01"] = pd.DataFrame({"close": 10.0}, DATES[5:])
    assets = f"name,currency,timezone,close\ntoyota,{TOKYO}\n"
    assets += "".join(f"us{k:02},USD,America/New_York,16:00\n" for k in range(25))
    book = book_of(levels, "toyota,500", assets=assets)
    assert list(book.roles) == ["toyota", *(f"us{k:02}" for k in range(2, 22))]
    one_close = assets.replace("USD,America/New_York,16:00", TOKYO)
    assert list(book_of(levels, "toyota,500", assets=one_close).roles) == ["toyota"]


def test_rates_that_run_on_are_cut_at_the_books_last_date():
    rate = pd.DataFrame({"close": np.where(np.arange(60) < 40, 100.0, 125.0)}, DATES)
    share = pd.DataFrame({"close": 2500.0}, DATES[:40])
    assert book_of({"7203.T": share, "USDJPY": rate}, "7203.T,1 share", "USD").money.iloc[0] == 25


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (f"name,currency,timezone,close,sector\n7203,{TOKYO},cars\nsold,EUR,,,\n", "utf-8-sig"),
        (
            "My assets\n\nTicker;CCY;Time zone;Close;sector\n7203;JPY;Asia/Tokyo;0,625;cars\n",
            "utf-16",
        ),
        (f"Name,Symbol,通貨,timezone,close,sector\nトヨタ,7203,{TOKYO},cars\n", "cp932"),
        (
            '{"7203": {"currency": "JPY", "timezone": "Asia/Tokyo", "close": "15:00", '
            '"sector": "cars"}}',
            "utf-8",
        ),
    ],
)
def test_an_assets_file_as_people_save_it(text, encoding):
    table = read_asset_table(file(text, encoding), ["7203", "ge"])
    assert list(table.index) == ["7203"]
    row = table.loc["7203", ["currency", "timezone", "close", "sector"]]
    assert ",".join(row) == f"{TOKYO},cars"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("ge,USD", "No line is a header"),
        ("name,currency\nsony,JPY", "No row names an asset"),
        ("name,currency\nge,USD\nGE,EUR", "two lines that differ"),
        ("name,currency\nge,USD,XNYS", "more cells than the header"),
        ("name,currency,ccy\nge,USD,USD", "Two columns give the currency"),
        ("name,currency\nge,dollar", "The currency of 'ge'"),
    ],
)
def test_an_unclear_assets_file_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        read_asset_table(file(text), ["ge"])


def test_gaps_in_an_assets_file_are_named():
    with pytest.warns(DataWarning, match="'curency' was not used"):
        read_asset_table(file("name,curency\nge,USD"), ["ge"])
    with pytest.warns(DataWarning, match="no currency for toyota"):
        book_of({"toyota": 2500, "ge": 30}, assets="name,currency\nge,USD\ntoyotta,JPY")


def test_a_guessed_exchange_counts_only_beside_another_close():
    pytest.importorskip("exchange_calendars")
    assert book_of({"BP.L": 400, "GSK.L": 900}).assets()["BP.L"] == {"currency": "GBX"}
    assert book_of(WORLD, "BP.L,500").assets()["BP.L"] == {"currency": "GBX", "exchange": "XLON"}


BARE_RATES = {"SAP.DE": 80, "JPY": 125, "EUR": 0.8}
RATES_FILE = {"JPY": "fx.csv", "EUR": "fx.csv", "USD": "fx.csv"}


@pytest.mark.parametrize(
    "text",
    [
        "SAP.DE,500\nEUR,900",
        "SAP.DE,500\neur,900",
        "SAP.DE,500\nEUR,$1125",
        "SAP.DE,50%\nEUR,112.5%",
        "symbol,quantity\nSAP.DE,5\nEUR,900",
        "symbol,quantity,price,value\nSAP.DE,5,80,400\nEUR,900,1,900",
    ],
)
def test_a_line_with_the_code_of_a_rate_is_cash(text):
    book = book_of(BARE_RATES, text, "USD", files=RATES_FILE)
    assert book.money["EUR"] == pytest.approx(900 / 0.8)
    by_pairs = book_of({"SAP.DE": 80, "USDJPY": 125, "USDEUR": 0.8}, text, "USD")
    pd.testing.assert_frame_equal(book.lines, by_pairs.lines)
    assert book.roles == by_pairs.roles
    assert book.table["kind"].tolist() == ["security", "cash"]


def test_cash_with_the_code_of_a_rate_has_no_risk_in_its_own_currency():
    book = book_of(BARE_RATES, "SAP.DE,500\nEUR,900", files=RATES_FILE)
    assert (book.currency, book.money.to_dict(), book.gross) == ("EUR", {"SAP.DE": 500}, 1400)


def test_cash_may_have_the_code_of_a_column_that_is_no_usable_rate():
    book = book_of(BARE_RATES | {"USD": 1}, "SAP.DE,500\nUSD,1000", "EUR", files=RATES_FILE)
    assert book.money["USD"] == pytest.approx(1000 * 0.8)
    assert book.money["SAP.DE"] == pytest.approx(500)


@pytest.mark.parametrize(
    "text", ["SAP.DE,500\nEUR US,900", "symbol,quantity,price,value\nEUR,10,45,450"]
)
def test_a_security_is_not_priced_by_a_rate_with_its_name(text):
    with pytest.raises(ValueError, match="'EUR', which was read as an exchange rate"):
        book_of(BARE_RATES, text, "USD", files=RATES_FILE)


def test_a_position_follows_a_series_that_is_renamed_to_its_pair():
    yen = pd.DataFrame({"close": 125}, DATES)
    yen.attrs["columns"] = {"close": "USDJPY"}
    book = book_of({"AAPL": 200, "yen": yen}, "AAPL,500\nyen,900", "USD")
    assert book.money.to_dict() == {"AAPL": 500, "USDJPY": 900}
