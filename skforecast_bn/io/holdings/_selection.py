"""Which of a file's tables hold its holdings, and which are summaries or transactions."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field

from skforecast_bn._utils import choices
from skforecast_bn.io.holdings import _words
from skforecast_bn.io.holdings._cells import Row
from skforecast_bn.io.holdings._columns import Column, currency_columns, read_columns
from skforecast_bn.io.holdings._lines import Line, Part, read_part
from skforecast_bn.io.holdings._money import USUAL_CODES
from skforecast_bn.io.holdings._roles import EXACT, find_roles, stated_column
from skforecast_bn.io.holdings._tables import NO_LINE, Table
from skforecast_bn.io.holdings._totals import take_out_totals

# How much a table looks like one of holdings, from least to most.
(
    _NOTHING,
    _SUMMARY,
    _TRANSACTIONS,
    _UNHEADED,
    _NAMES_AND_VALUES,
    _CODES_OR_COUNTS,
    _PRICED,
) = range(7)


@dataclass
class Selection:
    """The tables of holdings, the cash that others report, and the rows of those left out."""

    parts: list[Part] = field(default_factory=list)
    cash: list[Line] = field(default_factory=list)
    outside: list[Row] = field(default_factory=list)
    skipped: list[tuple[int, str, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def select(
    tables: list[Table], known: Collection[str], decimal: str | None, amount: str | None
) -> Selection:
    """Read the tables that hold holdings, and account for the rest."""
    columns = [read_columns(table, decimal) for table in tables]
    numeric = [column for own in columns for column in own if column.is_numeric]
    if not numeric:
        raise ValueError(NO_LINE)
    if amount is not None and stated_column(numeric, amount)[0] is None:
        headings = list(dict.fromkeys(column.heading for column in numeric))
        raise ValueError(
            f"amount={amount!r} names no column of numbers. There are {choices(headings)}, and "
            "=value, =quantity or =weight may follow."
        )
    ranks = [_rank(table, own, known) for table, own in zip(tables, columns, strict=True)]
    needed = min(max(ranks), _CODES_OR_COUNTS)
    if max(ranks) == _CODES_OR_COUNTS and not any(map(_has_quantities, columns)):
        needed = _NAMES_AND_VALUES  # Then a list of names is as detailed as any other.
    selection = Selection()
    chosen: dict[int, Part] = {}
    for k in sorted(range(len(tables)), key=lambda k: ranks[k], reverse=True):
        table = tables[k]
        if ranks[k] < needed:
            _leave_out(selection, table, columns[k], "a table of something else")
            if ranks[k] == _NAMES_AND_VALUES:
                _warn_unless_summary(selection, table, columns[k], list(chosen.values()))
            continue
        part = read_part(table, columns[k], find_roles(table, columns[k], amount), known)
        take_out_totals(part)
        if _repeats(part, list(chosen.values())):
            _leave_out(selection, table, columns[k], "the same holdings again")
        else:
            chosen[k] = part
        if ranks[k] == _TRANSACTIONS:
            selection.warnings.append(
                "The table looks like a list of transactions. Each line was read as a holding."
            )
    selection.parts = [chosen[k] for k in sorted(chosen)]
    if not any(part.lines for part in selection.parts):
        raise ValueError(NO_LINE)
    return selection


def _has_quantities(columns: list[Column]) -> bool:
    return any(column.is_numeric and column.role == "quantity" for column in columns)


def _warn_unless_summary(
    selection: Selection, table: Table, columns: list[Column], chosen: list[Part]
) -> None:
    """Warn of a list of names and values, unless it gives the sum of the holdings."""
    held = sum(line.value for part in chosen for line in part.lines)
    for column in columns:
        numbers = [number for number in column.numbers if not math.isnan(number)]
        if any(math.isclose(number, held, rel_tol=EXACT) for number in [*numbers, sum(numbers)]):
            return
    first = next(row for row in table.rows if row.has_amount)
    selection.warnings.append(
        f"The table at {table.place(first)} has no tickers or quantities, and was left out as a "
        "summary. If it holds positions, head its first column 'ticker'."
    )


def _rank(table: Table, columns: list[Column], known: Collection[str]) -> int:
    """Rank a table by how much it looks like one of holdings."""
    numeric = [column for column in columns if column.is_numeric]
    texts = [column for column in columns if column.texts and not column.is_numeric]
    if not numeric or not texts:
        return _NOTHING
    if _is_transactions(table, columns):
        return _TRANSACTIONS
    roles = {column.role for column in numeric}
    has_codes = any(
        all(text.lower() in known or _words.ISIN.fullmatch(text) for text in column.texts)
        for column in texts
    )
    has_names = has_codes or any(column.role in _words.NAMES for column in texts)
    is_valued = bool(roles & {"market value", "value"})
    if "quantity" in roles and "price" in roles and is_valued:
        return _PRICED
    has_codes = has_codes or any(column.role in ("ticker", "isin", "register") for column in texts)
    named_rank = _CODES_OR_COUNTS if has_codes or "quantity" in roles else _NAMES_AND_VALUES
    if has_names and (is_valued or roles & {"quantity", "weight", "notional"}):
        return named_rank
    has_dates = any(column.is_dates for column in texts)
    is_all_amounts = roles <= {"amount", "percent", ""} and not has_dates
    if is_all_amounts and has_names and len(numeric) == 1 and roles != {""}:
        return named_rank
    return _SUMMARY if all(column.role in ("account", "type") for column in texts) else _UNHEADED


def _is_transactions(table: Table, columns: list[Column]) -> bool:
    """Whether dated rows are headed or marked as trades, and have no market value."""
    if not any(column.is_dates for column in columns):
        return False
    if any(column.role == "market value" for column in columns):
        return False
    labels = [*table.headings, *table.titles.values(), table.sheet.name]
    n_hints = sum(bool(_words.TRADES.search(_words.fold(label))) for label in labels)
    actions = {"buy", "sell", "bought", "sold", "dividend", "kauf", "verkauf", "achat", "vente"}
    is_marked = any(actions & set(map(str.lower, column.texts)) for column in columns)
    return is_marked or n_hints > 1


def _repeats(part: Part, chosen: list[Part]) -> bool:
    """Whether a table only restates or sums up those that were chosen."""
    held = [line for other in chosen for line in other.lines]
    if not held or not part.lines:
        return False
    quantities = {(line.id, line.quantity) for line in held}
    values = {(line.id, line.value) for line in held}
    repeated = [
        line
        for line in part.lines
        if (not math.isnan(line.quantity) and (line.id, line.quantity) in quantities)
        or (not math.isnan(line.value) and (line.id, line.value) in values)
    ]
    is_mostly_repeated = 2 * len(repeated) > len(part.lines)
    sheets = list(dict.fromkeys(other.table.sheet.name for other in [*chosen, part]))
    has_twin = any(other.table.headings == part.table.headings for other in chosen)
    if is_mostly_repeated and len(sheets) > 1 and (has_twin or len(repeated) < len(part.lines)):
        raise ValueError(
            f"{repeated[0].id} on {repeated[0].place} is on another sheet too, with the same "
            f"amount. Which sheet is the book? Set sheet= to one of {choices(sheets)}."
        )
    if len(repeated) == len(part.lines):
        return True
    if is_mostly_repeated:
        part.lines = [line for line in part.lines if line not in repeated]
        for line in repeated:
            part.skip(line.row, "the same holding again")
        part.warnings.append(f"{repeated[0].id} on {repeated[0].place} recurs, and counts once.")
    own_sum = sum(line.value for line in part.lines)
    is_same_sum = math.isclose(own_sum, sum(line.value for line in held), rel_tol=EXACT)
    is_less_detailed = part.roles.quantity is None and chosen[0].roles.quantity is not None
    return is_same_sum and is_less_detailed


def _leave_out(selection: Selection, table: Table, columns: list[Column], why: str) -> None:
    cash = _cash_lines(table, columns)
    selection.cash += cash
    taken = [line.row for line in cash]
    rows = [row for row in table.rows if row.texts and row not in taken]
    selection.outside += rows
    selection.skipped += [(row.line, row.text, why) for row in rows]
    has_codes = any(
        column.role in ("ticker", "isin") or column.share(_words.ISIN) == 1 for column in columns
    )
    has_unknown_numbers = any(c.is_numeric and not c.role for c in columns)
    has_known_numbers = any(c.is_numeric and c.role for c in columns)
    may_be_holdings = table.is_typed or (
        has_codes and has_unknown_numbers and not has_known_numbers
    )
    if rows and may_be_holdings:
        selection.warnings.append(
            f"The table at {table.place(rows[0])} was left out. If it holds positions, give it a "
            "header such as 'ticker,value'."
        )


def _cash_lines(table: Table, columns: list[Column]) -> list[Line]:
    """Return the closing balances by currency, which statements keep apart from the positions."""
    balances = next((c for c in columns if c.is_numeric and c.role in _words.VALUES), None)
    if balances is None or any(column.is_dates for column in columns):
        return []
    labels = [*table.titles.values(), *table.headings, table.sheet.name]
    texts = [column for column in columns if column.texts and not column.is_numeric]
    is_cash_table = texts == currency_columns(columns) and any(
        _words.MAYBE_CASH.search(_words.fold(label)) for label in labels
    )
    lines = []
    for k, row in enumerate(table.rows):
        code = next((text.upper() for text in row.texts if text.upper() in USUAL_CODES), None)
        is_closing = any(_words.CLOSING_CASH.search(_words.fold(text)) for text in row.texts)
        value = float(balances.numbers[k])
        if code and (is_closing or is_cash_table) and not math.isnan(value):
            line = Line(row, table.place(row), code, value=value, currency=code, kind="cash")
            line.readings.append("amount alone")
            lines.append(line)
    return lines
