import io
import json
import math
from pathlib import Path

import pandas as pd
import pytest

from skforecast_bn import DataWarning, read_holdings
from skforecast_bn.data import currency_of

FOLDER = Path(__file__).with_name("files")
EXPECTED = json.loads((FOLDER / "expected.json").read_text("utf-8"))
ASSETS = ["AAPL", "BRK B", "7203"]
pytestmark = pytest.mark.filterwarnings("error")


def read(text, **options):
    return read_holdings(io.BytesIO(text.encode()), **options)


def records(holdings, *columns):
    chosen = holdings[list(columns)].astype(object)
    return chosen.where(chosen.notna(), None).to_numpy().tolist()


@pytest.mark.parametrize("name", [name for name in EXPECTED if not EXPECTED[name]["ask"]])
def test_brokers_exports(name):
    columns = ("id", "quantity", "value", "currency", "kind")
    expected = [[line[column] for column in columns] for line in EXPECTED[name]["holdings"]]
    holdings = read_holdings(FOLDER / name)
    assert records(holdings, *columns) == expected
    for key in ("lines", "readings", "notionals", "price_currencies", "signs"):
        assert len(holdings.attrs[key]) == len(holdings)


@pytest.mark.parametrize(
    ("name", "total"),
    [
        ("comdirect_depot.csv", 19_491.00),
        ("fidelity_statement.csv", 32_821.55),
        ("portfolio_performance.csv", 22_546.08),
        ("sbi_portfolio.csv", 3_072_041.81),
        ("schwab_all_accounts.csv", 77_652.56),
        ("zerodha_kite.csv", None),
    ],
)
def test_the_files_own_total(name, total):
    assert read_holdings(FOLDER / name).attrs["total"] == pytest.approx(total)


def test_how_each_line_was_read():
    schwab = read_holdings(FOLDER / "schwab_all_accounts.csv")
    assert schwab.attrs["lines"] == [5, 6, 7, 8, 14, 15, 16]
    assert schwab.attrs["readings"][1:4] == ["quantity × price = value", "× 100", "amount alone"]
    assert schwab.attrs["columns"]["value"] == "Market Value"
    assert [(line, why) for line, _, why in schwab.attrs["skipped"]] == [
        (9, "a total"),
        (17, "a total"),
    ]
    assert list(schwab["section"].unique()) == ["Individual XXXX-0404", "Rollover IRA XXXX-0505"]
    degiro = read_holdings(FOLDER / "degiro_portfolio.csv")
    assert degiro.attrs["readings"][3] == "converted at 0.9191"
    assert degiro.attrs["price_currencies"][2:4] == ["EUR", "USD"]
    notionals = read_holdings(FOLDER / "ishares_holdings.csv").attrs["notionals"]
    assert notionals[-1] == 1_422_562.5
    assert all(map(math.isnan, notionals[:-1]))


def test_a_line_that_contradicts_itself_is_one_question():
    path = FOLDER / "typed_value_disagrees.csv"
    with pytest.raises(ValueError, match=r"line 3, NTMG.*amount='Value=value'"):
        read_holdings(path)
    by_value = read_holdings(path, amount="value")
    assert records(by_value, "quantity", "value")[1] == [None, 245_880]
    by_quantity = read_holdings(path, amount="Quantity=quantity")
    assert records(by_quantity, "quantity", "value")[1] == [400, None]


@pytest.mark.parametrize(
    "text",
    [
        "AAPL,60000\nBRK B,-5000\n",
        "AAPL,60,000\nBRK B,-5,000\n",
        "# mine\naapl $60,000\nBRK B -5k\n",
        "AAPL = 60000\nBRK B = (5,000)\n",
        "Ticker;Wert\nAAPL;60.000,00 €\nBRK B;-5.000,00 €\nSumme;55.000,00 €\n",
        "ticker,weight\nAAPL,0.6\nBRK B,-0.05\n",
        "ticker,weight\nAAPL,60\nBRK B,-5\n",
        "AAPL: 60%\nBRK B: -5%\n",
        "AAPL\t0.6\nBRK B\t-0.05\n",
        "symbol,shares\nAAPL,300\nBRK B,-100\n",
        "AAPL 300 shares\nBRK B -5000\n",
        "My account\nName,Symbol,Side,Quantity,Cost basis\nApple,AAPL,long,300,9\nB,BRK "
        "B,short,100,9\n",
        'Symbol,Qty,Price,Market Value\nAAPL,3,1,"$60,000.00"\nBRK B,1,1,"-$5,000.00"\n',
        "value,ticker\n60000,AAPL\n-5000,BRK B\n",
        "60000;AAPL\n-5000;BRK B\n",
        "AAPL 60 %\nBRK B -5 %\n",
        "AAPL USD 60000  # tech\nBRK B -100 sh\n",
        "ticker,weight (bps)\nAAPL,6000\nBRK B,-500\n",
        ",0\nAAPL,0.6\nBRK B,-0.05\n",
        ",weight\nAAPL,0.6\nBRK B,-0.05\n",
        "AAPL,BRK B\n0.6,-0.05\n",
        "ticker,position\nAAPL,60000\nBRK B,-5000\nTotal,55000\n",
        '[{"ticker": "AAPL", "weight": 0.6}, {"ticker": "BRK B", "weight": -0.05}]',
        '[{"ticker": "AAPL", "value": 6e4}, {"ticker": "BRK B", "value": 5e3, "side": "short"}]',
        '{"AAPL": 60000, "BRK B": -5000}',
        '{"AAPL": {"shares": 300}, "BRK B": {"shares": -100}}',
        '{"account": "A", "positions": [{"id": "AAPL", "qty": 300}, {"id": "BRK B", "qty": -100}]}',
        "Ticker   Shares   Price\nAAPL     300      200\nBRK B    -100     50\n",
    ],
)
@pytest.mark.parametrize("assets", [None, ASSETS])
def test_typed_forms(text, assets):
    holdings = read(text, assets=assets)
    money = holdings["value"].fillna(holdings["quantity"] * [200, 50])
    money = money.fillna(holdings["weight"] * 100_000)
    assert list(holdings["id"].str.upper()) == ["AAPL", "BRK B"]
    assert list(money) == pytest.approx([60_000, -5_000])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("AAPL,5000\n7203,lots", "Cannot read '7203 lots'"),
        ("ticker,value\nAAPL,5000\nMSFT,lots", "Cannot read 'MSFT lots'"),
        ("7203,lots\nAAPL,5000", "'7203' has no amount"),
        ("ticker,value\n7203,\nAAPL,5000", "'7203' has no amount"),
        ("brk b\nAAPL 5000", "has no amount"),
        ("AAPL;5.000", "ambiguous"),
        ("ticker,a,b\nAAPL,1,2", "clearly the amount"),
        ("AAPL", "No line"),
        ("ticker,amount,price\nAAPL,300,200", "line 2 money or.*amount='amount=quantity'"),
        ("ticker,value 2023,value 2024\nAAPL,1,2\nX,5,3", "clearly the amount"),
        ("ticker,side,value\nAAPL,flat,5", "neither long nor short"),
        ("ticker,x,value\nAAPL,Short,500\nGE,Short,-300", "AAPL on line 2 a short sale"),
        ("ticker,value,currency\nAAPL,500,dollars", "not a currency"),
        ('ticker,value\nAAPL,500\n"GE,300\nF,200\n', "Line 3 has a quotation mark"),
        ("ticker,qty,price,value\nAAPL,3,200,600\nGE,4,50,20000\nF,2,9,18", "line 3, GE"),
        ("ticker,name,value\nAAPL,Apple,1,500\n", "Cannot read"),
    ],
)
def test_an_ambiguous_file_is_refused_with_its_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text, assets=ASSETS)


def test_a_total_that_disagrees_is_never_silent():
    text = "name,value\nTotal,500000\nShell,20000\nEni,10000\n"
    with pytest.warns(DataWarning, match="add up to 30,000.00, but 'Total' on line 2"):
        assert read(text).attrs["total"] == 500_000
    assert list(read(text, assets=["Total", "Shell"])["value"]) == [500_000, 20_000, 10_000]


def test_assets_named_like_cash_or_totals():
    text = "ticker,value\nCASH,100\nTotal Bond Market,250\nCash Converters,70\nJPY cash,5\n"
    assert list(read(text)["kind"]) == ["cash", "security", "security", "cash"]
    assert read(text, assets=["CASH"])["kind"][0] == "security"


def test_a_name_that_recurs_in_json_keeps_both_lines():
    assert list(read('{"A": 500, "B": 20, "A": 10}')["value"]) == [500, 20, 10]


def test_frames():
    weights = pd.Series({"AAPL": 0.625, "7203.T": 0.375})
    assert records(read_holdings(weights), "id", "weight") == [["AAPL", 0.625], ["7203.T", 0.375]]
    codes = pd.DataFrame({"code": [7203, 6758], "shares": [1.234, 200]})
    assert records(read_holdings(codes), "id", "quantity") == [["7203", 1.234], ["6758", 200]]
    first = read_holdings(FOLDER / "fidelity_positions.csv")
    columns = ("id", "quantity", "value", "currency", "kind")
    assert records(read_holdings(first), *columns) == records(first, *columns)


def workbook(sheets, hidden=(), number_format="General"):
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cell in sheet["B"]:
            cell.number_format = number_format
        sheet.sheet_state = "hidden" if name in hidden else "visible"
    content = io.BytesIO()
    book.save(content)
    return io.BytesIO(content.getvalue())


def test_workbooks():
    small = [["ticker", "value"], ["AAA", 1000]]
    large = [["ticker", "value"], ["BBB", 900_000]]
    accounts = {"Notes": [["Made in", 2025]], "Savings": small, "Pension": large}
    both = read_holdings(workbook({"Savings": small, "Pension": large}))
    assert records(both, "id", "sheet") == [["AAA", "Savings"], ["BBB", "Pension"]]
    assert list(read_holdings(workbook(accounts), sheet="Pension")["id"]) == ["BBB"]
    assert list(read_holdings(workbook(accounts, hidden=["Notes", "Savings"]))["id"]) == ["BBB"]
    with pytest.raises(ValueError, match="Set sheet= to one of 'May', 'June'"):
        read_holdings(workbook({"May": small, "June": small}))
    levered = {"Book": [["ticker", "weight %"], ["AAA", 2.0], ["BBB", -1.5]]}
    assert list(read_holdings(workbook(levered, number_format="0.0%"))["weight"]) == [2, -1.5]


UNITS = [
    ("ZAR", ("ZAR", 1)),
    ("ZAr", ("ZAR", 0.01)),
    ("ZAc", ("ZAR", 0.01)),
    ("GBp", ("GBP", 0.01)),
    ("KWD", ("KWD", 1)),
    ("KWF", ("KWD", 0.001)),
]


@pytest.mark.parametrize(("code", "unit"), UNITS)
@pytest.mark.parametrize("layout", ["symbol,value,currency\nNPN,5000,{}", "NPN,5000 {}"])
def test_a_currency_means_what_it_does_elsewhere(layout, code, unit):
    holdings = read(layout.format(code))
    assert currency_of(holdings["currency"][0]) == currency_of(code) == unit


@pytest.mark.parametrize(
    ("code", "unit"), [("ZAR", ("ZAR", 1)), ("ZAr", ("ZAR", 0.01)), ("GBp", ("GBP", 0.01))]
)
def test_cash_keeps_the_unit_that_names_it(code, unit):
    typed = read(f"NPN,5000\n{code} cash,700")
    assert currency_of(typed["currency"][1]) == unit
    balances = f"Cash balances\nCurrency,Value\n{code},700\nEUR,50"
    export = read(f"Symbol,Quantity,Price,Value\nNPN,10,500,5000\n\n{balances}")
    assert currency_of(export["currency"][1]) == unit


@pytest.mark.parametrize(
    ("code", "value", "currency", "reading"),
    [("ZAr", 2550, "ZAR", "price in cents"), ("KWF", 255, "KWD", "price in fils")],
)
def test_a_price_in_a_minor_unit_gives_a_value_in_the_currency(code, value, currency, reading):
    holdings = read(f"symbol,quantity,price,currency,value\nNBK,300,850,{code},{value}")
    assert records(holdings, "value", "currency") == [[value, currency]]
    assert holdings.attrs["readings"] == [reading]


def test_fils_are_not_hundredths():
    with pytest.raises(ValueError, match="Which is right"):
        read("symbol,quantity,price,currency,value\nNBK,300,850,KWF,2550")
    converted = read("symbol,quantity,price,currency,value (USD)\nNBK,300,850,KWF,828.75")
    assert converted.attrs["readings"] == ["converted at 3.25"]
