"""Invented exports in the manner of other brokers, and books in random layouts."""

# ruff: noqa: E501
import csv
import io
import re
import warnings

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from skforecast_bn import read_holdings

# Each layout has its text, and each holding's id, quantity, value, currency and kind.
LAYOUTS = {
    "pence, and totals above": (
        """Stocks & Shares ISA
Client Number:,1234567
Stock value:,"£8,021.50"
Total cash:,£120.00
Total value:,"£8,141.50"

Code,Stock,Units held,Price (pence),Value (£),Cost (£),Gain/loss (£),Gain/loss (%)
ABCD,Abcd plc Ord 10p,"1,500",245.10,"3,676.50","3,000.00",676.50,22.55
FUTR,Future plc Ord 15p,500,869.00,"4,345.00","5,000.00",-655.00,-13.10
,Totals,,,"8,021.50","8,000.00",21.50,0.27
""",
        [["ABCD", 1500, 3676.5, "GBP", "security"], ["FUTR", 500, 4345, "GBP", "security"]],
    ),
    "French": (
        """name;isin;quantity;buyingPrice;lastPrice;intradayVariation;amount;amountVariation
TOTAL;FR00ZZ000011;40,00;48,10;58,25;0,52;2 330,00;406,00
LUMIERE SA;FR00ZZ000029;12,00;150,00;141,30;-1,10;1 695,60;-104,40
""",
        [
            ["FR00ZZ000011", 40, 2330, None, "security"],
            ["FR00ZZ000029", 12, 1695.6, None, "security"],
        ],
    ),
    "Swiss, with groups and converted values": (
        """;Symbol;Quantity;Unit cost;Total value;Daily change;Price;CCY;P&L CHF;Total value CHF;Positions %
Shares;;;;;;;;;;
;NOVX;30;80.00;2'850.00;0.4%;95.00;CHF;450.00;2'850.00;32.57
;APLX;20;150.00;4'200.00;-1.0%;210.00;USD;1'056.00;3'696.00;42.23
;Subtotal Shares;;;;;;;1'506.00;6'546.00;74.80
ETFs;;;;;;;;;;
;VWXX;18;100.00;2'205.00;0.1%;122.50;CHF;405.00;2'205.00;25.20
;Total;;;;;;;1'911.00;8'751.00;100.00
""",
        [
            ["NOVX", 30, 2850, "CHF", "security"],
            ["APLX", 20, 3696, "CHF", "security"],
            ["VWXX", 18, 2205, "CHF", "security"],
        ],
    ),
    "a summary, cash and a footer": (
        """Account Summary
Account,Net Account Value,Total Gain $,Total Gain %,Cash Purchasing Power
Brokerage -1234,9650.25,800.00,9.50,410.25

View Summary - All Positions
Filters applied:
Symbol,Security type(s),Sort by,Sort order,
,All,Symbol,Asc,

Symbol,Last Price $,Change $,Change %,Quantity,Price Paid $,Day's Gain $,Total Gain $,Value $
ALDR,84.00,0.50,0.60,60,70.00,30.00,840.00,5040.00
BRKW,210.00,-1.00,-0.47,20,212.00,-20.00,-40.00,4200.00
CASH,,,,,,,,410.25,
TOTAL,,,,,8440.00,10.00,800.00,9650.25,

Generated at Mar 14 2025 05:12 PM ET
""",
        [
            ["ALDR", 60, 5040, "USD", "security"],
            ["BRKW", 20, 4200, "USD", "security"],
            ["CASH", None, 410.25, "USD", "cash"],
        ],
    ),
    "Japanese, with units in the headings": (
        """■特定口座
銘柄コード,銘柄名,保有数量［株］,執行中［株］,平均取得価額［円］,取得総額［円］,現在値［円］,時価評価額［円］,評価損益［円］
9951,青葉電機,200,0,"2,480.00","496,000","2,791.0","558,200","62,200"
9953,北斗化学,100,0,"5,130.00","513,000","6,045.0","604,500","91,500"
,,,,,,特定口座合計,"1,162,700","153,700"
""",
        [["9951", 200, 558200, "JPY", "security"], ["9953", 100, 604500, "JPY", "security"]],
    ),
    "a language whose words are not listed": (
        """Értékpapír;Darab;Bekerülési ár;Bekerülés;Árfolyam;Érték;Nyereség
Duna Nyrt;120;10,50;1260,00;12,25;1470,00;210,00
Tisza Nyrt;35;88,00;3080,00;81,40;2849,00;-231,00
Mátra Nyrt;8;300,10;2400,80;350,00;2800,00;399,20
Összesen;;;6740,80;;7119,00;378,20
""",
        [
            ["Duna Nyrt", 120, 1470, None, "security"],
            ["Tisza Nyrt", 35, 2849, None, "security"],
            ["Mátra Nyrt", 8, 2800, None, "security"],
        ],
    ),
    "sides, and values in the account's currency": (
        """Instrument,L/S,Currency,Amount,Open price,Current price,P/L (EUR),Market value (EUR),Symbol
Stocks (3),,,,,,120.00,"2,636.00",
Nord A/S,Long,DKK,50,500.00,600.00,670.00,"4,020.00",NORD:xcse
Rhein AG,Long,EUR,10,80.00,91.60,116.00,916.00,RHEI:xetr
Prairie Inc,Short,USD,25,90.00,100.00,-230.00,"-2,300.00",PRAI:xnys
""",
        [
            ["NORD:xcse", 50, 4020, "EUR", "security"],
            ["RHEI:xetr", 10, 916, "EUR", "security"],
            ["PRAI:xnys", -25, -2300, "EUR", "security"],
        ],
    ),
    "equity as the value": (
        """Name,Symbol,Shares,Price,Average cost,Total return,Equity
Pathway Financial,CASH,10.5,$70.00,$60.00,$105.00,$735.00
Nabo Labs,NA,3,$4.10,$5.00,-$2.70,$12.30
""",
        [["CASH", 10.5, 735, "USD", "security"], ["NA", 3, 12.3, "USD", "security"]],
    ),
    "Swedish": (
        """Kontonummer;Namn;Kortnamn;Volym;Marknadsvärde;GAV (SEK);Valuta;ISIN;Typ
1234567;Norrsken B;NORR B;100;25430,00;201,50;SEK;SE00ZZ000015;STOCK
1234567;Fjäll Global;Fjäll Global;12,3456;4100,12;300,00;SEK;SE00ZZ000023;FUND
""",
        [
            ["SE00ZZ000015", 100, 25430, "SEK", "security"],
            ["SE00ZZ000023", 12.3456, 4100.12, "SEK", "security"],
        ],
    ),
    "bonds, futures and a table of cash": (
        """Ticker,Description,Qty,Multiplier,Price,Market Value
ESM5,E-mini Jun 25,-2,50,5690.25,-569025.00
91282CZZ1,T 4.25% 11/15/2034,20000,1,99.50,20180.00
ALDR,Alder,100,1,84.35,8435.00

Cash balances
Currency,Balance
USD,1200.50
EUR,-300.00
""",
        [
            ["ESM5", -2, -569025, None, "future"],
            ["91282CZZ1", 20000, 20180, None, "bond"],
            ["ALDR", 100, 8435, None, "security"],
            ["USD", None, 1200.5, "USD", "cash"],
            ["EUR", None, -300, "EUR", "cash"],
        ],
    ),
    "a fund whose currencies are those of the listings": (
        """Ticker,Name,Market Value,Weight (%),Shares,Price,Market Currency
AAA,Alpha,60000.00,60.00,600,100.00,USD
9951,Aoba,25000.00,25.00,1000,25.00,JPY
BBB,Beta,15000.00,15.00,300,50.00,EUR
""",
        [
            ["AAA", 600, 60000, None, "security"],
            ["9951", 1000, 25000, None, "security"],
            ["BBB", 300, 15000, None, "security"],
        ],
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_other_layouts(layout):
    text, expected = LAYOUTS[layout]
    holdings = read_holdings(io.StringIO(text))
    found = holdings[["id", "quantity", "value", "currency", "kind"]].astype(object)
    assert found.where(found.notna(), None).to_numpy().tolist() == expected


NAMES = ["Total", "CASH", "Value", "LOW", "NA", "7203", "9984.T", "3M", "Short", "USD", "BRK B"]
NAMES += ["High Yield", "Total Bond Market", "Müller, Söhne & Co", "Price", "PUT", "ALL", "Sum"]
HEADINGS = {
    "id": ["Ticker", "Symbol", "Instrument", "Papír"],
    "quantity": ["Quantity", "Shares", "Amount", "Stück", "Darab"],
    "price": ["Price", "Last", "Kurs", "Árfolyam"],
    "value": ["Market Value", "Value", "Total", "Kurswert", "Érték"],
}
DECOYS = {
    "cost price": ["Avg price", "Einstandskurs"],
    "cost": ["Cost value", "Invested", "Book value"],
    "gain": ["Gain/Loss", "Nyereség"],
    "move": ["Day %", "Change %"],
    "volume": ["Volume", "Forgalom"],
    "term": ["Term"],
}


@st.composite
def books(draw):
    """Return a file's bytes, and its holdings as id, quantity and value."""
    decoys = draw(st.lists(st.sampled_from(sorted(DECOYS)), unique=True))
    roles = draw(st.permutations([*HEADINGS, *decoys]))
    header = [draw(st.sampled_from((HEADINGS | DECOYS)[role])) for role in roles]
    decimal = draw(st.sampled_from(".,"))
    grouping = draw(st.sampled_from(["", ","]))
    in_brackets = draw(st.booleans())

    def written(number, digits=2):
        text = f"{abs(number):{grouping}.{digits}f}"
        if decimal == ",":
            text = text.translate(str.maketrans(".,", ",."))
        if number >= 0:
            return text
        return f"({text})" if in_brackets else f"-{text}"

    rows = [["Positions, 14 March 2025"], []] * draw(st.booleans()) + [header]
    holdings = []
    for name in draw(st.lists(st.sampled_from(NAMES), min_size=1, max_size=8, unique=True)):
        quantity = draw(st.integers(2, 5000)) * draw(st.sampled_from([1, 1, -1]))
        price = draw(st.integers(101, 90_000)) / 100
        paid = round(price * draw(st.integers(50, 95)) / 100, 2)
        value = round(quantity * price, 2)
        cells = {
            "id": name,
            "quantity": written(quantity, 0),
            "price": written(price),
            "value": written(value),
            "cost price": written(paid),
            "cost": written(quantity * paid),
            "gain": written(value - quantity * paid),
            "move": written(draw(st.integers(0, 500)) / 100) + "%",
            "volume": written(draw(st.integers(10**5, 10**7)), 0),
            "term": draw(st.sampled_from(["Long", "Short"])),
        }
        if holdings and draw(st.integers(0, 9)) == 9:
            rows += [[], ["Second account"], header]
        rows.append([cells[role] for role in roles])
        holdings.append([name, quantity, value])
    if draw(st.booleans()):
        total = {"id": "Total", "value": written(sum(value for _, _, value in holdings))}
        rows.append([total.get(role, "") for role in roles])
    rows += [[], ["Prices may be late, and this is no advice."]] * draw(st.booleans())
    text = io.StringIO()
    csv.writer(text, delimiter=draw(st.sampled_from(",;\t|"))).writerows(rows)
    return text.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-16"]))), holdings


def test_random_books_are_read_rightly_or_refused_with_the_cause():
    outcomes = []

    @seed(0)
    @settings(max_examples=150, deadline=None, database=None)
    @given(books(), st.booleans())
    def check(book, with_assets):
        content, expected = book
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                holdings = read_holdings(io.BytesIO(content), assets=NAMES if with_assets else None)
        except ValueError as error:
            outcomes.append(str(error))
            return
        assert holdings[["id", "quantity", "value"]].to_numpy().tolist() == expected
        assert set(holdings["kind"]) == {"security"}
        outcomes.append("")

    check()
    refusals = [message for message in outcomes if message]
    assert [x for x in refusals if not re.search("amount=|decimal=|No column names", x)] == []
    assert len(refusals) < 0.05 * len(outcomes)
