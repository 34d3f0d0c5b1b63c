"""The tables of a sheet: each header with the rows below it, or a typed list without one."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

from skforecast_bn.io.holdings import _words
from skforecast_bn.io.holdings._cells import Row, cell_of
from skforecast_bn.io.holdings._money import is_currency
from skforecast_bn.io.holdings._sheets import Sheet

NO_LINE = "No line has a name and an amount, such as 'AAPL, 10000'."
_LOOK_AHEAD = 12  # Rows of titles and blanks that may part a header from its first numbers.
_TYPED_HEADINGS = ("", "", "", "")  # The name, the amount, the currency and the side.


@dataclass
class Table:
    """The rows under one header, which may have been repeated. ``titles`` are by line."""

    sheet: Sheet
    headings: tuple[str, ...]
    rows: list[Row] = field(default_factory=list)
    titles: dict[int, str] = field(default_factory=dict)
    is_typed: bool = False

    def place(self, row: Row) -> str:
        """Name a row for a message."""
        if self.sheet.name:
            return f"row {row.line} of the sheet {self.sheet.name!r}"
        return f"line {row.line}"


def find_tables(sheet: Sheet, known: Collection[str]) -> tuple[list[Table], list[Row]]:
    """Return a sheet's tables, and the rows above the first."""
    tables: dict[tuple[str, ...], Table] = {}
    above: list[Row] = []
    table = None
    for k, row in enumerate(sheet.rows):
        headings = tuple(cell.text for cell in row.cells)
        if headings in tables or _is_header(sheet.rows, k, table is None):
            title = _title_above(sheet.rows, k)
            if table is not None and title is not None and title in table.rows[-2:]:
                table.rows.remove(title)
                above.append(title)
            table = tables.setdefault(headings, Table(sheet, headings))
            table.titles[row.line] = title.text if title else ""
        elif table is None:
            above.append(row)
        else:
            table.rows.append(_rejoined(row, sheet) if len(table.headings) == 2 else row)
    if not tables:
        return _typed_list(sheet, known)
    for row in above:
        if row.at(0).text.lower() in known and not row.has_amount:
            raise no_amount(row.at(0).text)
    return list(tables.values()), above


def no_amount(name: str) -> ValueError:
    """Return the error for a holding without an amount."""
    return ValueError(f"{name!r} has no amount. Give it one, or remove its line.")


def unreadable(row: Row, place: str) -> ValueError:
    """Return the error for a line that does not fit its table."""
    return ValueError(
        f"Cannot read {row.text!r} as a name and one amount, on {place}. Correct it, or give the "
        "file a header such as 'ticker,value'."
    )


def _is_header(rows: list[Row], k: int, is_first: bool) -> bool:
    """Whether a row has words where the next rows have numbers."""
    row = rows[k]
    is_series_header = len(row.cells) == 2 and not row.at(0).text
    if row.has_amount or len(row.texts) < (1 if is_series_header else 2):
        return False
    following = [other for other in rows[k + 1 : k + 1 + _LOOK_AHEAD] if other.has_amount][:3]
    over_numbers = {
        cell.text
        for column, cell in enumerate(row.cells)
        if cell.is_words and any(other.at(column).is_amount for other in following)
    }
    if not over_numbers:
        return False
    roles = {_words.role_of(text) for text in over_numbers if not is_currency(text)}
    if roles & {*_words.AMOUNTS, "price"}:
        return True
    over_one_row = len(following) == 1 and all(cell.is_amount for cell in following[0].cells)
    if over_one_row and not any(map(_words.role_of, row.texts)):
        return False  # These are names, above their amounts.
    if len(over_numbers) > 2 and sum(bool(_words.role_of(text)) for text in row.texts) > 2:
        return True
    if is_first and len(row.texts) >= len(following[0].texts):
        names_a_column = any(map(_words.role_of, row.texts))
        if names_a_column and not _words.TICKER.fullmatch(row.at(0).text):
            return True
        if row.at(0).text.lower() in ("ticker", "symbol", "name", "asset", "code"):
            return True
    # Inside a table, words in place of numbers are more likely a faulty line.
    follows_a_break = is_first or len(rows[k - 1].texts) <= 1
    return follows_a_break and len(over_numbers) > 1


def _title_above(rows: list[Row], k: int) -> Row | None:
    for row in reversed(rows[max(k - 2, 0) : k]):
        if row.texts:
            return row if len(row.texts) == 1 else None
    return None


def _rejoined(row: Row, sheet: Sheet) -> Row:
    """Mend an amount that unquoted thousands have split."""
    texts = row.texts
    groups = [re.fullmatch(r"\d{3}(\.\d+)?\D*", text) for text in texts[2:]]
    if sheet.separator != "," or not groups or not all(groups):
        return row
    return Row(row.line, (row.cells[0], cell_of(",".join(texts[1:]))))


def _typed_list(sheet: Sheet, known: Collection[str]) -> tuple[list[Table], list[Row]]:
    rows = [row for row in sheet.rows if row.texts]
    if rows and [cell.text for cell in rows[0].cells] == ["", "0"]:
        rows = rows[1:]  # The header that pandas gives a Series without a name.
    rows = _turned_upright([_without_margin(row) for row in rows])
    if not any(map(_has_amount_after_name, rows)):  # The amounts may come first.
        rows = [Row(row.line, row.cells[::-1]) for row in rows]
    first = next((k for k, row in enumerate(rows) if _has_amount_after_name(row)), None)
    if first is None:
        return [], rows
    for row in rows[:first]:
        if row.at(0).text.lower() in known or row.text.lower() in known:
            raise no_amount(row.text if row.text.lower() in known else row.at(0).text)
    if first and len(rows[first - 1].cells) > 1:
        name = rows[first - 1].at(0).text
        raise ValueError(f"{name!r} has no amount. If it is a header, name a ticker.")
    table = Table(sheet, _TYPED_HEADINGS, is_typed=True)
    table.rows = [_typed_row(_rejoined(row, sheet), table) for row in rows[first:]]
    return [table], rows[:first]


def _has_amount_after_name(row: Row) -> bool:
    return any(cell.is_amount for cell in row.cells[1:])


def _without_margin(row: Row) -> Row:
    filled = [k for k, cell in enumerate(row.cells) if cell.text]
    return Row(row.line, row.cells[filled[0] : filled[-1] + 1])


def _turned_upright(rows: list[Row]) -> list[Row]:
    """Turn a row of names above a row of amounts into a line for each."""
    if len(rows) != 2 or len(rows[0].cells) != len(rows[1].cells):
        return rows
    names, amounts = rows
    if not names.at(1).is_words or not all(cell.is_amount for cell in amounts.cells):
        return rows
    return [Row(amounts.line, pair) for pair in zip(names.cells, amounts.cells, strict=True)]


def _typed_row(row: Row, table: Table) -> Row:
    """Put a typed line's cells in the order of name, amount, currency and side."""
    rest = [cell for cell in row.cells[1:] if cell.text]
    amounts = [cell for cell in rest if cell.is_amount]
    currencies = [cell for cell in rest if is_currency(cell.text)]
    sides = [cell for cell in rest if cell.text.lower() in ("long", "short", "buy", "sell")]
    understood = len(amounts) + len(currencies[:1]) + len(sides[:1])
    if len(amounts) != 1 or understood != len(rest):
        raise unreadable(row, table.place(row))
    currency = currencies[0] if currencies else cell_of("")
    return Row(row.line, (row.cells[0], amounts[0], currency, *sides))
