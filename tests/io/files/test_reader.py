import gzip
import json
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import skforecast_bn as lib
from benchmarks._simulate import arma
from skforecast_bn.io.files import _limits

DAYS = pd.bdate_range("2019-11-20", periods=220, name="date")
CLOSE = np.round(1200 * np.exp(np.cumsum(arma(220)) / 100), 2)
TRUTH = pd.DataFrame(
    {
        "open": CLOSE - 1,
        "high": CLOSE + 5,
        "low": CLOSE - 5,
        "close": CLOSE,
        "volume": 1e4 * np.arange(100, 320),
    },
    index=DAYS,
)
ENGLISH = ["Date", "Open", "High", "Low", "Close", "Volume"]
GERMAN = ["Datum", "Eröffnung", "Hoch", "Tief", "Schlusskurs", "Stücke"]
JAPANESE = ["日付", "始値", "高値", "安値", "終値", "出来高"]
SWAP = str.maketrans(",.", ".,")


def table(
    header=ENGLISH, date="%Y-%m-%d", price="{:.2f}".format, volume="{:.0f}".format, sep=",", step=1
):
    spell = date if callable(date) else lambda day: day.strftime(date)
    rows = [
        [spell(d), *map(price, v[:4]), volume(v[4])]
        for d, v in zip(DAYS, TRUTH.to_numpy(), strict=True)
    ]
    rows = [header] * bool(header) + rows[::step]
    return "".join(sep.join(f'"{c}"' if sep in c else c for c in row) + "\n" for row in rows)


def german(number):
    return f"{number:,.2f}".translate(SWAP)


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        path = tmp_path / "prices.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return lib.read_prices(path, **options)

    return run


def assert_true(prices):
    assert list(prices.index) == list(DAYS)
    assert list(prices) == list(TRUTH)
    np.testing.assert_allclose(prices, TRUTH, rtol=1e-12)


SPELLINGS = {
    **{e: table().encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{
        f"japanese {e}": table(JAPANESE, "%Y年%m月%d日").encode(e)
        for e in ("utf-8", "cp932", "euc_jp")
    },
    "german": table(GERMAN, "%d.%m.%Y", lambda x: german(x) + " €", sep=";").encode("cp1252"),
    "yen": table(JAPANESE, price="\\{:,.2f}".format).encode("cp932"),
    "gzip": gzip.compress(table().encode()),
    **{f"separator {s!r}": table(sep=s) for s in (";", "\t", "|", " ", ", ", "   ")},
    **{
        f"newline {n!r}": table().replace("\n", n)
        for n in ("\r\n", "\r", "\n\n", ",\n", "\n,,,,,\n")
    },
    **{
        f"date {d}": table(date=d)
        for d in (
            *(
                "%m/%d/%Y",
                "%d/%m/%Y",
                "%d.%m.%y",
                "%m/%d/%y",
                "%y/%m/%d",
                "%Y%m%d",
                "%Y.%m.%d",
                "%y%m%d",
            ),
            *("%b %d, %Y", "%d-%b-%y", "%d %B %Y", "%a, %d %b %Y", "%d%b%Y", "%Y/%m/%d(月)"),
            *(
                "%Y-%m-%d 00:00:00",
                "%Y-%m-%dT16:00:00Z",
                "%Y-%m-%d 00:00:00+09:00",
                "%m/%d/%Y 4:00 PM",
            ),
        )
    },
    "serials": table(date=lambda d: str((d - pd.Timestamp("1899-12-30")).days)),
    "unix": table(date=lambda d: str(int(d.timestamp()))),
    "summer time": table(date=lambda d: d.tz_localize("America/New_York").isoformat()),
    "era": table(JAPANESE, lambda d: f"令和{d.year - 2018}年{d.month}月{d.day}日"),
    "mixed dates": table(date=lambda d: d.strftime("%Y-%m-%d" if d.month != 6 else "%d %b %Y")),
    "decimal comma": table(price=lambda x: f"{x:.2f}".translate(SWAP)),
    "decimal comma, semicolons": table(price=lambda x: f"{x:.2f}".translate(SWAP), sep=";"),
    "german thousands": table(price=german, volume=lambda x: f"{x:,.0f}".translate(SWAP), sep="\t"),
    "dollars": table(price="${:,.2f}".format, volume="{:,.0f}".format),
    "swiss": table(price=lambda x: f"CHF {x:,.2f}".replace(",", "'")),
    "thin spaces": table(price=lambda x: german(x).replace(".", "\u202f"), sep=";"),
    "millions": table(volume=lambda x: f"{x / 1e6:.2f}M"),
    "thousands": table(volume=lambda x: f"{x / 1e3:.0f} k"),
    "exponents": table(volume="{:.4E}".format),
    "quoted lines": "".join(
        f'"{line}"\n' for line in table(price="${:,.2f}".format).replace('"', '""').splitlines()
    ),
    "newest first": table(step=-1),
    "upper case": table([f" {name.upper()} " for name in ENGLISH]),
    "units": table(["Date", *(f"{name} (USD)" for name in ENGLISH[1:])]),
    "ticker prefix": table(["", *(f"AAPL.{name}" for name in ENGLISH[1:])]),
    "no date heading": table(ENGLISH[1:]),
    "titles": 'sep=,\nDaily prices, "ACME"\nAs of,2020-09-22,220\n\n' + table(),
    "footer": table() + "\nSource: the exchange, its members, and a, b, c, d, e, f, g\n",
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_every_spelling_gives_the_same_table(read, name):
    assert_true(read(SPELLINGS[name]))


@pytest.mark.parametrize("dates", ["dates", "serials", "text"])
def test_workbooks(tmp_path, dates):
    days = {
        "dates": DAYS,
        "serials": (DAYS - pd.Timestamp("1899-12-30")).days,
        "text": DAYS.strftime("%d.%m.%Y"),
    }
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["Prices"]}).to_excel(book, sheet_name="notes")
        TRUTH.set_axis(days[dates]).to_excel(book, sheet_name="a", startrow=2, startcol=1)
    assert_true(lib.read_prices(tmp_path / "book.xlsx"))


def test_several_sheets_need_a_choice(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        (2 * TRUTH).to_excel(book, sheet_name="a")
        TRUTH.to_excel(book, sheet_name="b")
    with pytest.raises(ValueError, match="sheet="):
        lib.read_prices(path)
    assert_true(lib.read_prices(path, sheet="b"))


@pytest.mark.parametrize("layout", ["long", "wide", "wide, ticker first"])
def test_several_tickers_need_a_choice(read, layout):
    parts = {"AAA": 2 * TRUTH, "BBB": TRUTH}
    if layout == "long":
        text = pd.concat(parts, names=["Symbol"]).to_csv()
    else:
        wide = pd.concat(parts, axis=1, names=["Ticker", "Price"])
        text = (wide.swaplevel(axis=1) if layout == "wide" else wide).to_csv()
    with pytest.raises(ValueError, match="ticker= to one of AAA, BBB"):
        read(text)
    assert_true(read(text, ticker="BBB"))


@pytest.mark.parametrize(
    ("text", "option", "value", "first"),
    [
        ("Date,Close\n01/02/2020,5\n01/03/2020,6\n", "date_order", "dmy", ("2020-02-01", 5)),
        (
            'Date,Close\n2020-01-02,"1,234"\n2020-01-03,"1,240"\n',
            "decimal",
            ".",
            ("2020-01-02", 1234),
        ),
        ("Datum;Kurs\n2020-01-02;1.234\n2020-01-03;1.240\n", "decimal", ",", ("2020-01-02", 1234)),
        ("Date,AAA,BBB\n2020-01-02,1,3\n2020-01-03,2,4\n", "close", "bbb", ("2020-01-02", 3)),
        ("Date,Open,High\n2020-01-02,2,3\n2020-01-03,2,4\n", "close", "Open", ("2020-01-02", 2)),
        ("Date,Close,Close\n2020-01-02,1,3\n", "names", ["date", "x", "close"], ("2020-01-02", 3)),
        ("2020-01-02,1,3\n2020-01-03,2,4\n", "names", "date,volume,close", ("2020-01-02", 3)),
        ("Date,Close\n2020-01-02,0\n2020-01-03,2\n", "drop_invalid", True, ("2020-01-03", 2)),
        ("Date,Close\n2020-01-02,1x\n2020-01-03,2\n", "drop_invalid", True, ("2020-01-03", 2)),
        ("Date,Close\n2020-02-30,1\n2020-03-03,2\n", "drop_invalid", True, ("2020-03-03", 2)),
        (
            "Date,Close\n2020-01-02,1,001.5\n2020-01-03,999.5\n",
            "drop_invalid",
            True,
            ("2020-01-03", 999.5),
        ),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(read, text, option, value, first):
    with pytest.raises(ValueError, match="close=" if "Close,Close" in text else f"{option}="):
        read(text)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*Dropped rows")
        close = read(text, **{option: value})["close"]
    assert (str(close.index[0].date()), close.iloc[0]) == first


def test_a_late_thousands_mark_is_not_read_as_a_decimal_one(read):
    values = np.arange(780, 1000).tolist()
    lines = [
        f"{day:%d.%m.%Y};{value}" for day, value in zip(DAYS, [*values[1:], "1.001"], strict=True)
    ]
    with pytest.raises(ValueError, match="decimal="):
        read("Datum;Schluss\n" + "\n".join(lines))


def edited(line, text):
    lines = table().splitlines()
    lines[line] = text
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("content", "message", "rows"),
    [
        (edited(3, "2019-11-22,null,null,null,null,null"), "1 row without a close", 219),
        (edited(200, ",".join(ENGLISH)), "1 row without a date", 219),
        (table() + "Average,1,2,3,4,5", "without a date", 220),
        (edited(3, f"2019-11-22,oops,9999,1,{CLOSE[2]},5"), "invalid open", 220),
        (edited(3, "2019-11-22,1,2,1,1200,5"), r"outside low\.\.high", 220),
        (table(header=None), "no header", 220),
        (table() + "2021-09-01,1000,1900,900,1200,5", "gap of 344 days", 221),
        (table() + f"2020-09-23,1,9999,1,{CLOSE[-1] / 5:.2f},5", "unadjusted split", 221),
        (table() + "2019-11-19,1200,1200,1200,1200,5", "not in date order", 221),
        (table(date=lambda d: f"{d - pd.Timedelta(hours=9):%FT%T}Z"), "timezone=", 220),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_what_looks_wrong_warns(read, content, message, rows):
    with pytest.warns(lib.DataWarning, match=message):
        assert len(read(content)) == rows


def test_timezone_restores_the_markets_dates(read):
    content = table(date=lambda d: f"{d - pd.Timedelta(hours=9):%FT%T}Z")
    assert_true(read(content, timezone="Asia/Tokyo"))


def test_a_repeated_date_keeps_its_last_row(read):
    with pytest.warns(lib.DataWarning, match="1 with conflicting"):
        prices = read("Date,Close\n2020-01-02,5\n2020-01-03,6\n2020-01-03,7\n")
    assert prices["close"].tolist() == [5, 7]


@pytest.mark.parametrize(
    "months", ["199911 199912 200001", "Nov-99 Dec-99 Jan-00", "11/1999 12/1999 01/2000"]
)
def test_months(read, months):
    prices = read("Month,Close\n" + "".join(f"{month},5\n" for month in months.split()))
    assert list(prices.index) == list(pd.date_range("1999-11", periods=3, freq="MS"))


@pytest.mark.parametrize("zero", ["0", "0.0"])
def test_tick_volume_stands_in_for_a_volume_of_zero(read, zero):
    prices = read(f"<DATE>\t<CLOSE>\t<TICKVOL>\t<VOL>\n2020.01.02\t5.5\t77\t{zero}\n")
    assert prices["volume"].tolist() == [77]


def test_an_unnamed_row_number_is_no_price(read):
    assert read(",DATE,INDEX\n0,2020-01-02,5.5\n1,2020-01-03,6\n")["close"].tolist() == [5.5, 6]


def test_unix_times_are_found_in_any_column_but_a_running_total_is_no_date(read):
    frame = TRUTH.set_axis(list("ohlcv"), axis=1)
    frame = frame.assign(total=1.6e9 + frame["v"].cumsum(), t=DAYS.as_unit("ms").asi8)
    with pytest.warns(lib.DataWarning):
        assert list(read(frame.to_csv(index=False)).index) == list(DAYS)
    with pytest.raises(ValueError, match="No column holds dates"):
        read(frame.drop(columns="t").to_csv(index=False))


def test_of_two_unknown_counts_neither_is_taken_for_the_volume(read):
    counts = np.random.default_rng(0).integers(10**5, 10**7, len(DAYS))
    frame = TRUTH.drop(columns="volume").assign(n=counts // 70)
    frame.insert(0, "x", counts)
    with pytest.warns(lib.DataWarning, match="Left out 'x', 'n'"):
        assert "volume" not in read(frame.to_csv())


def test_intraday_times_are_kept(read):
    prices = read("Date,Time,Close\n2020.01.02,09:00,5\n2020.01.02,09:30,6\n2020.01.03,09:00,7\n")
    assert prices.index[1] == pd.Timestamp("2020-01-02 09:30")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (",".join(ENGLISH), "No table"),
        ("<html><table>2020-01-02,5</table>", "HTML"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "binary"),
        (b"PK\x03\x04 and no more", "damaged"),
        (edited(160, '"' + table().splitlines()[160]), "Line 161 has a quotation mark"),
        (table(date="%b %d"), "no year"),
        ("Date,Return\n2020-01-02,0.5\n", "closing price"),
        ("Date Open Close Volume\n2020-01-02 1 2 3\n2020-01-03   2 3\n", "Line 3 has fewer cells"),
    ],
    ids=range(9),
)
def test_what_is_no_price_file_is_named(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_limits_refuse_large_content_however_it_is_packed(read, monkeypatch, tmp_path):
    TRUTH.to_excel(book := tmp_path / "book.xlsx")
    monkeypatch.setattr(_limits, "MAX_BYTES", 30_000)
    assert book.stat().st_size < 30_000
    for content in (table() * 9, gzip.compress(table().encode() * 9), book.read_bytes()):
        with pytest.raises(ValueError, match="over the limit"):
            read(content)
    monkeypatch.setattr(_limits, "MAX_ROWS", 100)
    with pytest.raises(ValueError, match="limit of 100 rows"):
        read(table())


def test_one_far_cell_does_not_make_a_huge_grid(tmp_path):
    from openpyxl import Workbook

    book = Workbook()
    book.active["A1"], book.active["XFD1000000"] = "Date", 1
    book.save(path := tmp_path / "far.xlsx")
    assert zipfile.is_zipfile(path)
    with pytest.raises(ValueError, match="over the limit"):
        lib.read_prices(path)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("damaged")
    TRUTH[:30].to_excel(folder / "book.xlsx")
    return folder


JUNK = st.binary(max_size=4) | st.sampled_from(
    [b'"', b",", b"\n", b";", b"9" * 30, b"e999", b":", b" "]
)


@settings(max_examples=400)
@given(
    st.integers(0, len(SPELLINGS)),
    st.lists(st.tuples(st.integers(0, 1500), st.integers(0, 60), JUNK), max_size=5),
)
def test_a_damaged_file_gives_a_table_or_a_clear_error(folder, which, edits):
    texts = [(c if isinstance(c, bytes) else c.encode())[:1500] for c in SPELLINGS.values()]
    path, content = folder / "file", bytearray([*texts, (folder / "book.xlsx").read_bytes()][which])
    for start, length, junk in edits:
        content[start : start + length] = junk
    path.write_bytes(content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lib.DataWarning)
        try:
            prices = lib.read_prices(path)
        except ValueError as error:
            outcome = str(error).startswith(str(path)) and str(error).endswith(".")
        else:
            outcome = prices.index.is_monotonic_increasing and prices.index.is_unique
            outcome &= (prices.filter(like="close") > 0).all(axis=None)
    assert outcome


WARNINGS = {
    "yahoo_classic_7203T.csv": ["Dropped 1 row"],
    "fred_nikkei225.csv": ["Dropped 83 rows"],
    "investing_jp_btcjpy_close_reversed.csv": ["outside low..high"],
    "jp_chart_export_7203.csv": ["gap of 881 days", "2021-09-29, which looks like an unadjusted"],
    "excel_btcusd.xlsx": ["8 repeated dates", "does not move for 6 days, from 2011-06-19"],
    "wsj_djia.csv": ["jumps on 2007-01-01"],
}


def test_real_exports(shared):
    for name, expected in json.loads((shared / "exports" / "expected.json").read_text()).items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            close = lib.read_prices(shared / "exports" / name)["close"]
        assert len(close) == expected["rows"] - expected["duplicate_dates"]
        for end, row in (("first", 0), ("last", -1)):
            assert close.index[row] == pd.Timestamp(expected[f"{end}_date"])
            assert close.iloc[row] == pytest.approx(expected[f"{end}_close"], rel=1e-12)
        for warning, text in zip(caught, WARNINGS.get(name, []), strict=True):
            assert text in str(warning.message)
