"""Panels in many layouts and with awkward names lose no asset, and gain none."""

import io
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import skforecast_bn as lib
from skforecast_bn.cli import main

AWKWARD = ["Value", "LOW", "Total", "High Yield", "Growth", "Open", "High", "Price", "NAV", "SON"]
AWKWARD += ["CHGG", "Total Return", "Index", "DIA", "Stock", "Low Vol", "Close Brothers", "MAX"]
AWKWARD += ["Last", "Spread", "VOL", "DAY", "AAA", "7203.T"]
DECOYS = {
    "Year": lambda dates: dates.year,
    "Month": lambda dates: dates.month,
    "__index_level_0__": lambda dates: 3 * np.arange(len(dates)),
    "Source": lambda dates: "vendor",
}


def closes(names, rows=80, seed=0, rebased=False):
    random = np.random.default_rng(seed)
    moves = random.normal(0, 0.01, (rows, len(names))) + random.normal(0, 0.01, (rows, 1))
    starts = 100 if rebased else random.uniform(20, 400, len(names))
    dates = pd.bdate_range("2021-11-01", periods=rows, name="Date")
    return pd.DataFrame(starts * np.exp(moves.cumsum(axis=0)), dates, names).round(2)


def csv(rows):
    return pd.DataFrame(rows).to_csv(header=False, index=False)


def as_text(prices):
    return prices.set_axis(prices.index.strftime("%Y-%m-%d"))


def long(prices):
    return prices.melt(ignore_index=False, var_name="Ticker", value_name="Close").dropna().to_csv()


def blocks(prices, titled=False):
    tables = []
    for name, column in as_text(prices).items():
        header = [[name, ""], ["Date", "Close"]] if titled else [["Date", name]]
        tables.append(pd.DataFrame([*header, *map(list, column.dropna().items())]).assign(gap=""))
    return csv(pd.concat(tables, axis=1))


def merged(prices, fields_on_top):
    fields = {"Close": prices, "High": prices * 1.01, "Low": prices * 0.99}
    table = as_text(pd.concat(fields, axis=1).round(2))
    if not fields_on_top:
        table = table.swaplevel(axis=1)[list(prices)]
    upper = table.columns.get_level_values(0)
    header = [["", *upper.where(~upper.duplicated(), "")], ["", *table.columns.get_level_values(1)]]
    header.append(["Date", *[""] * table.shape[1]])
    return csv([*header, *table.reset_index().to_numpy().tolist()])


def json_by_ticker(prices, form):
    return json.dumps(form({name: x.dropna().to_dict() for name, x in as_text(prices).items()}))


def records(days):
    return [{"date": day, "close": close} for day, close in days.items()]


JSON_FORMS = [
    lambda assets: assets,
    lambda assets: {name: records(days) for name, days in assets.items()},
    lambda assets: {"data": {name: list(days.items()) for name, days in assets.items()}},
    lambda assets: [{"symbol": name, "history": records(days)} for name, days in assets.items()],
    lambda assets: {name: {d: {"close": x} for d, x in v.items()} for name, v in assets.items()},
    lambda assets: {n: {"date": list(v), "close": list(v.values())} for n, v in assets.items()},
]
LAYOUTS = {
    "long": long,
    "blocks": blocks,
    "titled blocks": lambda prices: blocks(prices, titled=True),
    "across": lambda prices: as_text(prices).T.rename_axis("Ticker").to_csv(),
    "merged fields": lambda prices: merged(prices, fields_on_top=True),
    "merged tickers": lambda prices: merged(prices, fields_on_top=False),
    **{f"json {k}": lambda x, f=form: json_by_ticker(x, f) for k, form in enumerate(JSON_FORMS)},
}


def same(found, expected):
    assert list(found) == list(expected)
    assert found.index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(found, expected)


@st.composite
def panels(draw):
    names = draw(st.lists(st.sampled_from(AWKWARD), min_size=2, max_size=6, unique=True))
    prices = closes(
        names, draw(st.integers(60, 90)), draw(st.integers(0, 999)), draw(st.booleans())
    )
    prices.iloc[: draw(st.integers(0, 15)), -1] = np.nan
    prices.iloc[draw(st.lists(st.integers(20, 50), max_size=3)), 1] = np.nan
    return prices


@pytest.mark.filterwarnings("error")
@settings(max_examples=150, derandomize=True, deadline=None)
@given(panels(), st.lists(st.sampled_from(list(DECOYS)), unique=True), st.booleans())
def test_a_wide_file_gives_its_assets_and_no_decoy(prices, decoys, newest_first):
    table = prices.assign(**{name: DECOYS[name](prices.index) for name in decoys})
    table = table[::-1] if newest_first else table
    same(lib.read_panel(io.StringIO(table.to_csv())), prices)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=12, derandomize=True, deadline=None)
@given(panels())
def test_each_layout_gives_every_asset_on_its_own_dates(layout, prices):
    same(lib.read_panel(io.StringIO(LAYOUTS[layout](prices))), prices)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(
    "names", [["7203.T", "Value"], ["7203.T", "6758.T"], ["1234.K", "AAA"], ["7203", "BRK.B"]]
)
def test_a_ticker_with_digits_or_a_point_is_no_price(layout, names):
    prices = closes(names)
    same(lib.read_panel(io.StringIO(LAYOUTS[layout](prices))), prices)


@pytest.mark.filterwarnings("error")
def test_the_titles_of_blocks_are_not_taken_for_the_header():
    prices = closes(["Index", "LOW", "Open"])
    same(lib.read_panel(io.StringIO(blocks(prices, titled=True))), prices)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("names", [["Value", "LOW"], ["LOW", "Total"], ["High", "LOW"]])
@pytest.mark.parametrize("seed", [352, 396])  # By chance, these stay as near as a bar's prices.
def test_a_high_or_a_low_that_crosses_its_neighbour_is_an_asset(names, seed):
    prices = closes(names, rows=60, seed=seed, rebased=True)
    same(lib.read_panel(io.StringIO(prices.to_csv())), prices)


def test_a_ticker_in_place_of_a_close_is_unreadable():
    text = "Date,Close\n2020-01-02,5.5\n2020-01-03,7203.T\n2020-01-06,5.7\n"
    with pytest.raises(ValueError, match=r"unreadable close: '7203\.T'"):
        lib.read_prices(io.StringIO(text))


def test_one_asset_is_picked_from_blocks_and_from_json():
    prices = closes(["AAA", "BBB"])
    prices.iloc[:9, 1] = np.nan
    for text in (blocks(prices), json_by_ticker(prices, JSON_FORMS[1])):
        with pytest.raises(ValueError, match="ticker="):
            lib.read_prices(io.StringIO(text))
        found = lib.read_prices(io.StringIO(text), ticker="BBB")["close"]
        same(found.to_frame("BBB"), prices[["BBB"]].dropna())


@pytest.mark.filterwarnings("error")
def test_columns_about_one_asset_are_no_assets():
    close = closes(["Close"], 200)["Close"]
    volume = np.random.default_rng(1).lognormal(12, 0.5, 200).round()
    extras = {"MA20": close.rolling(20).mean(), "Prev": close.shift(), "Market Cap": 1e7 * close}
    extras |= {"Volume": volume, "Change": close.diff(), "Settled": close.index.shift(2)}
    for heading in ("Close", "Price"):
        for name in ("MA20", "Prev", "Market Cap", "Volume", "Change", "Settled"):
            table = pd.DataFrame({heading: close, name: extras[name]})
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Left out 'MA20'")
                same(lib.read_panel(io.StringIO(table.to_csv())), table[[heading]])


def test_what_is_left_out_is_named():
    prices = closes(["Growth", "Value", "Momentum"])
    with pytest.warns(lib.DataWarning, match="left out 'Growth', 'Momentum'"):
        lib.read_prices(prices)
    with pytest.warns(lib.DataWarning, match="Left out 'Gone'"):
        same(lib.read_panel(io.StringIO(prices.assign(Gone=np.nan).to_csv())), prices)


def test_a_sheet_for_each_asset(tmp_path):
    pytest.importorskip("openpyxl")
    prices = closes(["Value", "LOW", "7203"])
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.Series(["Closes of three funds"]).to_excel(book, sheet_name="About")
        for name in prices:
            prices[name].rename("Close").to_excel(book, sheet_name=name)
    with pytest.warns(lib.DataWarning, match="'About'"):
        same(lib.read_panel(tmp_path / "book.xlsx"), prices)


@pytest.fixture
def folder(tmp_path):
    for name, close in closes(["AAA", "BBB"], 400).items():
        close.rename("Close").to_csv(tmp_path / f"{name}.csv")
    others = {
        "README.txt": "Daily closes.\nSaved on 2023-06-19 from 2 sources.\n",
        "assets.csv": "asset,currency\nAAA,USD\nBBB,EUR\n",
        "lots.csv": "Ticker,Date,Quantity,Price\nAAA,2022-01-13,5,10.5\nBBB,2022-02-14,7,20.5\n",
        "meta.json": '{"source": "vendor", "saved": "2023-06-19"}',
    }
    for name, text in others.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def test_a_folder_names_its_other_files(folder, capsys):
    others = "README.txt, assets.csv, lots.csv, meta.json"
    with pytest.warns(lib.DataWarning, match=others):
        same(lib.read_panel(folder), closes(["AAA", "BBB"], 400))
    assert main(["benchmark", str(folder), "--models", "zero", "--json", "--n-jobs", "1"]) == 0
    output = capsys.readouterr()
    assert {row["series"] for row in json.loads(output.out)["scores"]} == {"AAA", "BBB"}
    assert others in output.out + output.err


@pytest.mark.parametrize(
    "text",
    [
        "",
        "404 Not Found",
        "<html>\n</html>",
        "Date,Close\n",
        "Date,Close\nx,1\ny,2\n",
        '{"error":1}',
    ],
)
def test_a_damaged_price_file_in_a_folder_is_an_error(folder, text):
    (folder / "CCC.csv").write_text(text)
    with pytest.raises(ValueError, match=r"CCC\.csv"):
        lib.read_panel(folder)


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["Société Générale", "Nestlé", "Münchener Rück"]),
        ("cp1252", ["Ørsted", "Telefónica"]),
        ("cp1250", ["Żywiec", "Śnieżka"]),
        ("cp1250", ["ČEZ", "Komerční banka", "Plzeňský"]),
        ("cp1254", ["Şişecam", "Koç", "Tüpraş"]),
        ("cp1251", ["Сбербанк", "Газпром"]),
        ("koi8_r", ["Сбербанк", "Газпром"]),
        ("cp932", ["トヨタ", "任天堂"]),
        ("cp932", ["三菱商事", "東京電力"]),
        ("gbk", ["贵州茅台", "中国平安"]),
        ("big5", ["台積電", "鴻海"]),
        ("cp949", ["삼성전자", "현대차"]),
    ],
)
def test_names_in_legacy_code_pages(encoding, names):
    prices = closes(names)
    for text in (prices.to_csv(), long(prices)):
        same(lib.read_panel(io.BytesIO(text.encode(encoding))), prices)


def test_simple_returns_in_percent():
    prices = closes(["Total Return", "Value", "Cash"])
    prices["Cash"] = 100 * 1.0001 ** np.arange(len(prices))
    text = (100 * prices.pct_change()).dropna().to_csv()
    for unit in (None, "simple"):
        with pytest.raises(ValueError, match="'simple_percent'"):
            lib.read_panel(io.StringIO(text), returns=unit)
    same(lib.read_panel(io.StringIO(text), returns="simple_percent"), 100 * prices / prices.iloc[0])


def test_log_returns_of_a_frame_with_awkward_names():
    prices = closes(["Close", "Open", "Growth", "Stock"])
    prices["Stock"] = (100 * prices["Stock"]).astype(int)
    prices.iloc[:5, 2] = np.nan
    found = lib.log_returns(prices.assign(Year=prices.index.year, Month=prices.index.month))
    same(found, 100 * np.log(prices).diff().iloc[1:])


def test_other_libraries_keep_their_dates_and_lose_their_row_labels():
    arrow = pytest.importorskip("pyarrow")
    dask = pytest.importorskip("dask.dataframe")
    prices = closes(["AAA", "BBB"])
    table = arrow.Table.from_pandas(prices.reset_index().drop([0, 7, 8]))
    assert list(lib.log_returns(table)) == list(lib.read_panel(table)) == ["AAA", "BBB"]
    same(lib.log_returns(dask.from_pandas(prices, npartitions=2)), lib.log_returns(prices))
