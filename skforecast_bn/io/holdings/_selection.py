"""Which of a file's tables hold its holdings, and which are summaries or transactions."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from enum import IntEnum, auto

from skforecast_bn._utils import choices
from skforecast_bn.io.holdings import _words
from skforecast_bn.io.holdings._arithmetic import AMOUNT_ALONE
from skforecast_bn.io.holdings._cells import Row
from skforecast_bn.io.holdings._columns import (
    Column,
    currency_columns,
    numeric_columns,
    read_columns,
    text_columns,
)
from skforecast_bn.io.holdings._lines import HoldingsTable, Line, SkippedRow, all_lines, read_lines
from skforecast_bn.io.holdings._money import currency_code, is_usual_code
from skforecast_bn.io.holdings._roles import ROUNDING_TOLERANCE, find_roles, find_stated_amount
from skforecast_bn.io.holdings._tables import Table
from skforecast_bn.io.holdings._totals import take_out_totals

_NO_HOLDINGS = "No line has a name and an amount, such as 'AAPL, 10000'."
_TRADE_ACTIONS = {"buy", "sell", "bought", "sold", "dividend", "kauf", "verkauf", "achat", "vente"}
_MIN_TRADE_LABELS = 2  # A table of holdings may have one, such as "Trade date".


class _Rank(IntEnum):
    """How much a table looks like one of holdings, from least to most."""

    NOTHING = auto()  # It lacks numbers, or texts.
    SUMMARY = auto()  # Its texts are accounts or classes of assets.
    TRANSACTIONS = auto()
    UNKNOWN_HEADINGS = auto()  # Its headings, if any, do not show both names and amounts.
    NAMES_AND_VALUES = auto()
    CODES_OR_QUANTITIES = auto()  # It has tickers, ISINs or quantities too.
    PRICED = auto()  # It has quantities, prices and values.


@dataclass
class Selection:
    """The tables of holdings in the order of the file, and what the other tables give.

    Attributes
    ----------
    tables : list of HoldingsTable
        The tables of holdings.
    cash_lines : list of Line
        The cash balances in the other tables.
    loose_rows : list of Row
        The rest of their rows, in which a total may be stated.
    skipped : list of SkippedRow
        Those rows again, each with the reason why it was left out.
    warnings : list of str
        What the user must be told of the choice.
    """

    tables: list[HoldingsTable] = field(default_factory=list)
    cash_lines: list[Line] = field(default_factory=list)
    loose_rows: list[Row] = field(default_factory=list)
    skipped: list[SkippedRow] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Candidate:
    """A table with its columns and its rank. ``position`` is its place among the file's tables."""

    position: int
    table: Table
    columns: list[Column]
    rank: _Rank


def select_tables(
    tables: list[Table], known_assets: Collection[str], decimal: str | None, amount: str | None
) -> Selection:
    """Read the tables that hold holdings, and account for the rest.

    The best tables are read first, so that a less detailed copy of one is known for what it is.
    """
    candidates = []
    numeric = []
    for position, table in enumerate(tables):
        columns = read_columns(table, decimal)
        rank = _rank_table(table, columns, known_assets)
        candidates.append(_Candidate(position, table, columns, rank))
        numeric += numeric_columns(columns)
    _check_amounts_exist(numeric, amount)
    min_rank = _lowest_rank_to_read(candidates, numeric)

    selection = Selection()
    chosen: dict[int, HoldingsTable] = {}
    for candidate in sorted(candidates, key=lambda candidate: candidate.rank, reverse=True):
        better_tables = list(chosen.values())
        if candidate.rank < min_rank:
            _leave_out(selection, candidate, "a table of something else")
            if candidate.rank == _Rank.NAMES_AND_VALUES:
                _warn_unless_summary(selection, candidate, better_tables)
            continue

        roles = find_roles(candidate.table, candidate.columns, amount)
        holdings = read_lines(candidate.table, candidate.columns, roles, known_assets)
        take_out_totals(holdings)
        if _keep_what_is_new(holdings, better_tables):
            chosen[candidate.position] = holdings
        else:
            _leave_out(selection, candidate, "the same holdings again")
        if candidate.rank == _Rank.TRANSACTIONS:
            selection.warnings.append(
                "The table looks like a list of transactions. Each line was read as a holding."
            )

    selection.tables = [chosen[position] for position in sorted(chosen)]
    if not all_lines(selection.tables):
        raise ValueError(_NO_HOLDINGS)
    return selection


def _check_amounts_exist(numeric: list[Column], amount: str | None) -> None:
    """Refuse a file without numbers, or without the column that the option ``amount`` names."""
    if not numeric:
        raise ValueError(_NO_HOLDINGS)
    if amount is not None and find_stated_amount(numeric, amount) is None:
        headings = list(dict.fromkeys(column.heading for column in numeric))
        raise ValueError(
            f"amount={amount!r} names no column of numbers. There are {choices(headings)}, and "
            "=value, =quantity or =weight may follow."
        )


# Ranks.


def _lowest_rank_to_read(candidates: list[_Candidate], numeric: list[Column]) -> _Rank:
    """Return the rank that a table needs: the file's best, but codes or quantities always do."""
    best_rank = max(candidate.rank for candidate in candidates)
    file_has_quantities = any(column.role == "quantity" for column in numeric)
    if best_rank == _Rank.CODES_OR_QUANTITIES and not file_has_quantities:
        return _Rank.NAMES_AND_VALUES  # Then a list of names is as detailed as any other.
    return min(best_rank, _Rank.CODES_OR_QUANTITIES)


def _rank_table(table: Table, columns: list[Column], known_assets: Collection[str]) -> _Rank:
    """Rank a table by how much it looks like one of holdings."""
    numeric = numeric_columns(columns)
    texts = text_columns(columns)
    if not numeric or not texts:
        return _Rank.NOTHING
    if _is_list_of_transactions(table, columns):
        return _Rank.TRANSACTIONS

    numeric_roles = {column.role for column in numeric}
    text_roles = {column.role for column in texts}
    has_values = bool(numeric_roles & {"market value", "value"})
    has_quantities = "quantity" in numeric_roles
    if has_values and has_quantities and "price" in numeric_roles:
        return _Rank.PRICED

    lists_assets = any(_holds_only_assets(column, known_assets) for column in texts)
    has_codes = lists_assets or bool(text_roles & {"ticker", "isin", "register"})
    has_names = lists_assets or bool(text_roles & set(_words.NAME_ROLES))
    has_clear_amounts = has_values or bool(numeric_roles & {"quantity", "weight", "notional"})
    # A lone "Amount" is a position, unless dates make it a payment.
    has_one_vague_amount = (
        len(numeric) == 1
        and numeric[0].role in ("amount", "percent")
        and not any(column.is_dates for column in texts)
    )
    if has_names and (has_clear_amounts or has_one_vague_amount):
        if has_codes or has_quantities:
            return _Rank.CODES_OR_QUANTITIES
        return _Rank.NAMES_AND_VALUES
    if text_roles <= {"account", "type"}:
        return _Rank.SUMMARY
    return _Rank.UNKNOWN_HEADINGS


def _holds_only_assets(column: Column, known_assets: Collection[str]) -> bool:
    """Return whether each text of a column is a known asset or an ISIN."""
    return all(text.lower() in known_assets or _words.ISIN.fullmatch(text) for text in column.texts)


def _is_list_of_transactions(table: Table, columns: list[Column]) -> bool:
    """Return whether dated rows are headed or marked as trades, and have no market value."""
    has_dates = any(column.is_dates for column in columns)
    has_market_value = any(column.role == "market value" for column in columns)
    if not has_dates or has_market_value:
        return False
    for column in columns:
        if any(text.lower() in _TRADE_ACTIONS for text in column.texts):
            return True
    n_trade_labels = sum(_words.TRADES.occur_in(label) for label in table.labels)
    return n_trade_labels >= _MIN_TRADE_LABELS


# Tables that repeat others.


def _keep_what_is_new(table: HoldingsTable, better_tables: list[HoldingsTable]) -> bool:
    """Return whether a table adds to the better ones, and does not only restate or sum them.

    If most of its lines are repeated, but not all, the repeated ones are taken out of it.
    """
    held_lines = all_lines(better_tables)
    if not held_lines or not table.lines:
        return True

    repeated = _repeated_lines(table.lines, held_lines)
    if len(repeated) > len(table.lines) / 2:
        _check_sheets_are_not_versions(table, better_tables, repeated)
        if len(repeated) == len(table.lines):
            return False
        table.lines = [line for line in table.lines if line not in repeated]
        for line in repeated:
            table.skip(line.row, "the same holding again")
        table.warnings.append(f"{repeated[0].id} on {repeated[0].place} recurs, and counts once.")

    # A breakdown by sector, say, has the same sum and no quantities.
    value_of_table = sum(line.value for line in table.lines)
    value_held = sum(line.value for line in held_lines)
    has_same_sum = math.isclose(value_of_table, value_held, rel_tol=ROUNDING_TOLERANCE)
    is_less_detailed = table.roles.quantity is None and better_tables[0].roles.quantity is not None
    return not (has_same_sum and is_less_detailed)


def _repeated_lines(lines: list[Line], held_lines: list[Line]) -> list[Line]:
    """Return the lines whose id is held already, with the same quantity or the same value."""
    held_quantities = {(line.id, line.quantity) for line in held_lines}
    held_values = {(line.id, line.value) for line in held_lines}
    repeated = []
    for line in lines:
        same_quantity = (
            not math.isnan(line.quantity) and (line.id, line.quantity) in held_quantities
        )
        same_value = not math.isnan(line.value) and (line.id, line.value) in held_values
        if same_quantity or same_value:
            repeated.append(line)
    return repeated


def _check_sheets_are_not_versions(
    table: HoldingsTable, better_tables: list[HoldingsTable], repeated: list[Line]
) -> None:
    """Refuse sheets that seem to show one book on several dates, such as May and June.

    Only an exact copy under other headings is safely a second view of the same holdings.
    """
    sheet_names = [other.raw.sheet.name for other in [*better_tables, table]]
    sheet_names = list(dict.fromkeys(sheet_names))
    has_same_headings = any(other.raw.headings == table.raw.headings for other in better_tables)
    has_new_lines = len(repeated) < len(table.lines)
    if len(sheet_names) > 1 and (has_same_headings or has_new_lines):
        raise ValueError(
            f"{repeated[0].id} on {repeated[0].place} is on another sheet too, with the same "
            f"amount. Which sheet is the book? Set sheet= to one of {choices(sheet_names)}."
        )


# Tables that are left out.


def _leave_out(selection: Selection, candidate: _Candidate, reason: str) -> None:
    """Take the cash balances from a table, and record its other rows as skipped."""
    table = candidate.table
    cash_lines = _cash_balances(table, candidate.columns)
    cash_rows = [line.row for line in cash_lines]
    other_rows = [row for row in table.rows if row.texts and row not in cash_rows]
    selection.cash_lines += cash_lines
    selection.loose_rows += other_rows
    selection.skipped += [SkippedRow(row.number, row.text, reason) for row in other_rows]
    if other_rows and _may_hold_positions(candidate):
        selection.warnings.append(
            f"The table at {table.place(other_rows[0])} was left out. If it holds positions, give "
            "it a header such as 'ticker,value'."
        )


def _may_hold_positions(candidate: _Candidate) -> bool:
    """Return whether a table is a typed list, or has codes beside numbers of unknown meaning."""
    if candidate.table.is_typed:
        return True
    has_codes = any(
        column.role in ("ticker", "isin") or column.share_matching(_words.ISIN) == 1
        for column in candidate.columns
    )
    numeric_roles = {column.role for column in numeric_columns(candidate.columns)}
    return has_codes and numeric_roles == {_words.NO_ROLE}


def _warn_unless_summary(
    selection: Selection, candidate: _Candidate, better_tables: list[HoldingsTable]
) -> None:
    """Warn that names and values were left out, unless they give the sum of the holdings."""
    value_held = sum(line.value for line in all_lines(better_tables))
    for column in candidate.columns:
        numbers = [number for number in column.numbers if not math.isnan(number)]
        for possible_total in [*numbers, sum(numbers)]:
            if math.isclose(possible_total, value_held, rel_tol=ROUNDING_TOLERANCE):
                return
    table = candidate.table
    first_row = next(row for row in table.rows if row.has_amount)
    selection.warnings.append(
        f"The table at {table.place(first_row)} has no tickers or quantities, and was left out as "
        "a summary. If it holds positions, head its first column 'ticker'."
    )


def _cash_balances(table: Table, columns: list[Column]) -> list[Line]:
    """Return the closing balances by currency, which statements keep apart from the positions.

    They are rows such as "Ending Cash, USD, 1200.50", or all the rows of a table of currencies and
    amounts that is labelled as cash. Dated rows are payments.
    """
    value_columns = [
        column for column in numeric_columns(columns) if column.role in _words.VALUE_ROLES
    ]
    if not value_columns or any(column.is_dates for column in columns):
        return []
    balances = value_columns[0].numbers
    lists_only_currencies = text_columns(columns) == currency_columns(columns)
    is_cash_table = lists_only_currencies and _words.MAYBE_CASH.occur_in(*table.labels)

    lines = []
    for row, balance in zip(table.rows, balances, strict=True):
        codes = [text for text in row.texts if is_usual_code(text)]
        is_balance = is_cash_table or _words.CLOSING_CASH.occur_in(*row.texts)
        if codes and is_balance and not math.isnan(balance):
            line = Line(
                row,
                table.place(row),
                id=codes[0].upper(),
                kind="cash",
                value=float(balance),
                value_currency=currency_code(codes[0]),
                readings=[AMOUNT_ALONE],
            )
            lines.append(line)
    return lines
