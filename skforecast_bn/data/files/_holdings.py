"""Positions as people type them: a name, and an amount of money, a weight or a count of shares."""

import csv
import json
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from skforecast_bn._text import choices
from skforecast_bn.data.files import _bytes, _workbooks
from skforecast_bn.data.files._encodings import decode
from skforecast_bn.data.files._numbers import clean, find_decimals, is_number, parse_numbers

# In the order in which a broker's export is trusted.
_KINDS = {
    "money": r"value|amount|money|notional|exposure|usd|eur|gbp|jpy|chf|[$€£¥]"
    r"|wert|betrag|評価額|金額",
    "shares": r"shares?\b|quantity|qty|units|stück|anzahl|menge|株数|数量",
    "weight": r"weight|%|percent|pct|\bbps?\b|allocation|gewicht|anteil|比率",
}
_NO_AMOUNT = r"price|cost|gain|loss|change|p&l|yield|book|per share|date"
_NAMES = r"ticker|symbol|code", r"asset|name|security|stock|instrument|銘柄"
_SHARES = r"\s*(shares?|shs?\.?|units?|stück|株)$"
_CODE = "usd|eur|gbp|jpy|chf"
_BEFORE_AMOUNT = re.compile(
    rf"\s+(?=(?:(?:{_CODE}) )?[-+($€£¥]*[\d.,' ]*\d\S*(?: (?:shares?|shs?|units?|[%€]|{_CODE}))?$)",
    re.IGNORECASE,
)
_CURRENCY_HEADING = r"(currency|ccy|curr)( code)?|währung|devise|通貨"
_ANY_CODE = (
    "usd|eur|gb[px]|chf|jpy|cad|aud|nzd|sgd|hkd|cn[yh]|twd|krw|inr|idr|myr|thb|sek|nok|dkk|pln|czk"
    "|huf|try|ils|sar|zar|mxn|brl|rub"
)
_SIGN = re.compile(
    rf"[a-z]{{0,2}}\$|[€£¥\\₹₩₽₺円元원]|руб|zł|(?<![a-z])(kr|fr|tl|{_ANY_CODE})(?![a-z])",
    re.IGNORECASE,
)
_LARGEST_WEIGHT = 3.0  # Bare numbers below this are weights: nobody asks the risk of three dollars.


@dataclass(frozen=True)
class Holding:
    """One line of a file. ``kind`` is "money", "weight" (a fraction) or "shares".

    ``currency`` is the cell in a column of currencies, and ``sign`` the code or sign beside the
    amount or in its heading. Both are as written, or empty.
    """

    name: str
    amount: float
    kind: str
    currency: str = ""
    sign: str = ""


def read_holdings(
    source: Any, assets: Iterable[Any], decimal: str | None, encoding: str | None
) -> list[Holding]:
    """Read a table of positions in some of the ``assets``, with or without a header."""
    rows, separator = _rows(_bytes.read_bytes(source), encoding)
    if not any(_is_amount(cell) for row in rows for cell in row[1:]):
        rows = [row[::-1] for row in rows]  # The amounts may come first.
    first = next((k for k, row in enumerate(rows) if any(map(_is_amount, row[1:]))), None)
    if first is None:
        raise ValueError("No line has a name and an amount, such as 'AAPL, 10000'.")
    known = set(map(clean, assets))
    for row in rows[:first]:  # Such a line is no title.
        if clean(row[0]) in known and not (row is rows[first - 1] and _is_header(row)):
            raise ValueError(f"{row[0]!r} has no amount. Give it one, or remove its line.")
    header = list(map(clean, rows[first - 1])) if first and len(rows[first - 1]) > 1 else []
    if header and not _is_header(header):
        raise ValueError(f"{rows[first - 1][0]!r} has no amount. If it is a header, name a ticker.")
    body = [row for row in rows[first:] if not re.fullmatch(r"(\w+ )?total|summe?", clean(row[0]))]
    if separator == "," and len(header) <= 2:  # Unquoted thousands have split the amount.
        body = [_rejoined(row) for row in body]
    if not header:
        body = [_with_currency_last(row) for row in body]
    width = len(header) or 2 + any(_SIGN.fullmatch(cell) for row in body for cell in row[2:3])
    headed = [k for k, name in enumerate(header) if re.fullmatch(_CURRENCY_HEADING, name)]
    currency_at = headed[0] if headed else width if header else 2
    header = ["" if k in headed else name for k, name in enumerate(header)]
    name_at, amount_at, kind = _columns(header)
    for row in body:
        if (
            len(row) > width
            or len(row) <= max(name_at, amount_at)
            or not _is_amount(row[amount_at])
        ):
            raise ValueError(
                f"Cannot read {' '.join(row)!r} as a name and one amount. Correct it, or give "
                "the file a header such as 'ticker,value'."
            )
    cells = [clean(row[amount_at]) for row in body]
    amounts = _numbers([re.sub(_SHARES, "", cell) for cell in cells], decimal, separator)
    largest = max(map(abs, amounts), default=0)
    percent = largest > _LARGEST_WEIGHT or any(re.search("%|percent|pct", h) for h in header)
    percent = percent and sum(map(abs, amounts)) > _LARGEST_WEIGHT
    points = bool(header and re.search(r"\bbps?\b|basis points", header[amount_at]))
    holdings = []
    for row, cell, amount in zip(body, cells, amounts, strict=True):
        own = kind or (
            "weight" if largest < _LARGEST_WEIGHT and cell[:1] not in "$€£¥" else "money"
        )
        own = "weight" if "%" in cell else "shares" if re.search(_SHARES, cell) else own
        if own == "weight":
            amount /= 100 if "%" in cell else 10_000 if points else 100 if percent else 1
        short = any(clean(other) in ("short", "sell") for other in row[1:])
        amount = -abs(amount) if short else amount
        currency = row[currency_at] if currency_at < len(row) else ""
        sign = _sign(row[amount_at]) or (_sign(rows[first - 1][amount_at]) if header else "")
        holdings.append(Holding(row[name_at], amount, own, currency, sign))
    return holdings


def _sign(text: str) -> str:
    """Return the currency's code or sign in an amount or a heading, if there is one."""
    match = _SIGN.search(unicodedata.normalize("NFKC", text))
    return match[0] if match else ""


def _with_currency_last(row: list[str]) -> list[str]:
    return [row[0], row[2], row[1]] if len(row) == 3 and _SIGN.fullmatch(row[1]) else row


def _is_header(row: list[str]) -> bool:
    words = "|".join([*_KINDS.values(), *_NAMES, "position"])
    return len(row) > 1 and bool(re.search(words, clean(" ".join(row))))


def _is_amount(cell: str) -> bool:
    return is_number(re.sub(_SHARES, "", clean(cell)))


def _rejoined(row: list[str]) -> list[str]:
    groups = len(row) > 2 and all(re.fullmatch(r"\d{3}(\.\d+)?(\D*)", cell) for cell in row[2:])
    return [row[0], ",".join(row[1:])] if groups else row


def _rows(content: bytes, encoding: str | None) -> tuple[list[list[str]], str]:
    rows: list[Any]
    if _workbooks.is_workbook(content):
        sheets = [rows for rows in _workbooks.read_sheets(content, None).values() if rows]
        # A fourth decimal keeps a stored 1.234 from looking like a grouped thousand.
        rows = [
            [
                f"{c:.4f}" if isinstance(c, float) and round(c, 3) == c != round(c) else c
                for c in row
            ]
            for row in (sheets[0] if sheets else [])
        ]
        rows, separator = [[str(c).removesuffix(".0") for c in row] for row in rows], ""
    elif re.match(r"\s*(\[\s*)?\{", text := decode(content, encoding)):
        rows, separator = _json_rows(json.loads(text)), ""
    else:
        lines = [re.sub(r"^\s*#.*|(?<=[\d%])\s+# .*", "", line) for line in text.splitlines()]
        lines = [line for line in lines if line.strip()]
        # A comma between digits may belong to the amount.
        marks = {mark: re.escape(mark) for mark in "\t;|"} | {
            ",": r"\D,|^[-\w.]+,|,\s",
            "=": "=",
            ":": ":",
        }
        separator = next(
            (
                m
                for m, x in marks.items()
                if 2 * sum(bool(re.search(x, s)) for s in lines) > len(lines)
            ),
            " ",
        )
        if separator == " ":
            rows = [_BEFORE_AMOUNT.split(line.strip(), maxsplit=1) for line in lines]
            rows = [row if len(row) > 1 else row[0].split() for row in rows]
        else:
            try:
                rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
            except csv.Error as error:
                raise ValueError(f"The file is not a table: {error}.") from None
    rows = [[cell.strip() for cell in row] for row in rows]
    for row in rows:
        while row and not row[-1]:
            row.pop()
    rows = [row for row in rows if row]
    if rows and rows[0] == ["", "0"]:  # The header that pandas gives a Series without a name.
        rows = rows[1:]
    across = len(rows) == 2 and len(rows[0]) == len(rows[1]) > 1 and all(map(_is_amount, rows[1]))
    if across and not _is_amount(rows[0][1]) and not _is_header(rows[0]):
        rows = [list(pair) for pair in zip(*rows, strict=True)]
    return rows, separator


def _json_rows(content: Any) -> list[list[str]]:
    if isinstance(content, dict):
        return [[name, str(value)] for name, value in content.items()]
    if not all(isinstance(record, dict) for record in content):
        raise ValueError("The list must hold records alone, each with a ticker and an amount.")
    header = list(content[0])
    return [header, *([str(record.get(key, "")) for key in header] for record in content)]


def _columns(header: list[str]) -> tuple[int, int, str | None]:
    """Return the columns of the names and of the amounts, and the kind that the header gives."""
    named = (k for words in _NAMES for k, name in enumerate(header) if re.search(words, name))
    name_at = next(named, 0)
    others = [
        k for k, name in enumerate(header) if k != name_at and not re.search(_NO_AMOUNT, name)
    ]
    for kind, words in _KINDS.items():
        for k in others:
            if re.search(words, header[k]) and (kind == "weight" or "%" not in header[k]):
                return name_at, k, kind
    others = [k for k in others if header[k] not in ("side", "direction", "name", "")]
    if header and len(others) != 1:
        raise ValueError(
            f"None of {choices(header)} is clearly the amount. Name it value, weight or shares."
        )
    return name_at, others[0] if header else 1, None


def _numbers(cells: list[str], decimal: str | None, separator: str) -> list[float]:
    if decimal is None:
        presumed = {} if separator == ";" else {",": "."} | ({".": "."} if separator == "," else {})
        marks, doubt = find_decimals({0: cells}, presumed)
        if doubt:
            raise ValueError(f"The number {doubt!r} is ambiguous. Set decimal= to '.' or ','.")
        decimal = marks[0] or "."
    values, bad = parse_numbers(pd.Series(cells, dtype=object), decimal)
    if bad.any():
        raise ValueError(f"{cells[bad.argmax()]!r} is no number with the decimal mark {decimal!r}.")
    return list(values.tolist())
