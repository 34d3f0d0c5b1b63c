"""The file's own totals: which lines they are, and whether the holdings add up to them."""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from skforecast_bn.io.holdings import _words
from skforecast_bn.io.holdings._cells import Row
from skforecast_bn.io.holdings._columns import parse_cells
from skforecast_bn.io.holdings._lines import HoldingsTable, Line, all_lines
from skforecast_bn.io.holdings._money import currency_code
from skforecast_bn.io.holdings._tables import unreadable_row_error

_RELATIVE_TOLERANCE = 1e-6  # Beyond rounding, for sums of numbers stored in single precision.
_WEIGHT_TOLERANCE = 0.005  # Weights are often rounded to whole or half percents.
_MIN_TERMS_OF_UNNAMED_SUM = 3  # The sum of two round amounts is often a third one by chance.


# Sums.


def _sum_without_nan(amounts: Iterable[float]) -> float:
    return math.fsum(amount for amount in amounts if not math.isnan(amount))


def _sum_of_values(lines: list[Line]) -> float:
    return _sum_without_nan(line.value for line in lines)


def _values_add_up(lines: list[Line], total: float, total_rounding: float) -> bool:
    """Return whether the lines' values add up to a total, but for rounding.

    Rounding errors are independent, so the tolerance is twice the root of their sum of squares.
    """
    line_roundings = [line.value_rounding for line in lines]
    rounding = math.hypot(total_rounding, *line_roundings)
    tolerance = 2 * rounding + _RELATIVE_TOLERANCE * abs(total)
    return abs(_sum_of_values(lines) - total) <= tolerance


def _is_sum_of(total: Line, lines: list[Line]) -> bool:
    """Return whether a line is the sum of others in value, or else in weight, or in quantity."""
    if not lines:
        return False
    if not math.isnan(total.value):
        return _values_add_up(lines, total.value, total.value_rounding)
    if not math.isnan(total.weight):
        sum_of_weights = sum(line.weight for line in lines)
        return abs(sum_of_weights - total.weight) <= _WEIGHT_TOLERANCE
    sum_of_quantities = sum(line.quantity for line in lines)
    return math.isclose(sum_of_quantities, total.quantity)


def _groups_to_sum(total: Line, lines: list[Line], totals: list[Line]) -> Iterator[list[Line]]:
    """Yield the groups of lines that a total may be the sum of.

    They are all the lines, those above it, those below it up to the next total, those since each
    earlier total, and those of its section. Each is also tried without its cash, and with only the
    lines in the total's currency.
    """
    total_row = total.row.number
    other_total_rows = sorted(other.row.number for other in totals if other is not total)
    earlier_total_rows = [number for number in other_total_rows if number < total_row]
    later_total_rows = [number for number in other_total_rows if number > total_row]
    next_total_row = min(later_total_rows, default=math.inf)

    above = [line for line in lines if line.row.number < total_row]
    below = [line for line in lines if total_row < line.row.number < next_total_row]
    groups = [lines, above, below]
    for earlier_total_row in reversed(earlier_total_rows):
        groups.append([line for line in above if line.row.number > earlier_total_row])
    groups.append([line for line in lines if line.section == total.section])

    currency = total.listing_currency_text
    for group in groups:
        yield group
        yield [line for line in group if line.kind != "cash"]
        if currency:
            yield [line for line in group if line.listing_currency_text == currency]


# Which lines are totals.


def take_out_totals(table: HoldingsTable) -> None:
    """Move the lines that are sums of others from the table's holdings to its totals."""
    candidates = table.lines
    table.lines = []
    for index, line in enumerate(candidates):
        if _may_be_total(line, table) and _is_total(line, table, candidates[index + 1 :]):
            table.totals.append(line)
            table.skip(line.row, "a total")
            if line.is_known and table.roles.quantity is None:
                table.warnings.append(
                    f"{line.id!r} on {line.place} equals the sum of other lines, and was read as "
                    "their total. If it is the asset of that name, split it over two lines."
                )
        elif not line.id:
            raise unreadable_row_error(line.row, line.place)
        else:
            table.lines.append(line)
    _warn_if_last_line_is_sum(table)


def _may_be_total(line: Line, table: HoldingsTable) -> bool:
    """Return whether a line lacks something that holdings have, or is labelled like a total."""
    has_quantity_and_price = not math.isnan(line.quantity * line.price)
    if has_quantity_and_price:
        return False
    return (
        table.lacks_quantity(line)
        or not _words.normalise(line.id)
        or _words.TOTAL.occur_in(line.id)
        or _words.MAYBE_TOTAL.occur_in(line.id)
    )


def _is_total(line: Line, table: HoldingsTable, later_lines: list[Line]) -> bool:
    """Decide whether a line that may be a total is one: by its label, or else by its sum.

    ``table`` has the holdings and the totals that were found above this line.
    """
    lacks_quantity = table.lacks_quantity(line)
    # The ticker TOTAL, beside a name such as "Total SA".
    has_own_name = line.name not in ("", line.id) and not lacks_quantity
    if _words.TOTAL.occur_in(line.id) and not line.is_known and not has_own_name:
        return True

    is_unlabelled = not _words.normalise(line.id)
    mentions_total = _words.MAYBE_TOTAL.occur_in(line.id)
    mentions_cash = _words.MAYBE_CASH.occur_in(line.id)
    may_be_asset = line.is_known and not lacks_quantity
    # Two holdings may have equal amounts, so a sum of one line needs the support of the label.
    label_suggests_total = is_unlabelled or (mentions_total and not may_be_asset)
    min_terms = 1 if label_suggests_total else 2

    later_holdings = [other for other in later_lines if not _words.TOTAL.occur_in(other.id)]
    for group in _groups_to_sum(line, table.lines + later_holdings, table.totals):
        if len(group) >= min_terms and _is_sum_of(line, group):
            return mentions_total or not mentions_cash

    # Nothing adds up to it. It may still be a total that disagrees, of which the user is warned.
    if line.is_known or mentions_cash:
        return False
    return lacks_quantity and (mentions_total or is_unlabelled)


def _warn_if_last_line_is_sum(table: HoldingsTable) -> None:
    """Warn of a last line that may be a total under a label that is not known here."""
    other_lines = table.lines[:-1]
    if len(other_lines) < _MIN_TERMS_OF_UNNAMED_SUM:
        return
    last = table.lines[-1]
    is_asset = last.is_known or _words.TICKER.fullmatch(last.id) or not math.isnan(last.quantity)
    if not is_asset and _is_sum_of(last, other_lines):
        table.warnings.append(
            f"{last.id!r} on {last.place} equals the sum of the other lines, and was read as "
            "a holding. If it is their total, name it Total."
        )


# Whether the holdings add up.


class TotalCheck(NamedTuple):
    """The file's total of all its holdings, if it has one, and a warning for each wrong total."""

    total: float | None
    warnings: list[str]


class _Finding(NamedTuple):
    """A total that all the holdings add up to, and one that its holdings do not add up to."""

    confirmed: float | None
    disputed: float | None
    warnings: list[str]


class _StatedTotal(NamedTuple):
    """A total that stands outside the tables, as in "Total value: 8,141.50"."""

    row: Row
    value: float


def check_totals(tables: list[HoldingsTable], loose_rows: list[Row]) -> TotalCheck:
    """Compare the holdings with the file's totals.

    The totals in the tables come first. If they confirm no total of all the holdings, one is sought
    in the ``loose_rows`` above, between and below the tables. A disputed total is returned only if
    none is confirmed.
    """
    lines = all_lines(tables)
    total, disputed, warnings = _check_totals_in_tables(tables)

    money_column = tables[0].roles.money
    if total is None and money_column is not None and _are_in_one_currency(lines):
        stated_totals = _find_stated_totals(loose_rows, money_column.decimal)
        finding = _check_stated_totals(lines, stated_totals)
        total = finding.confirmed
        warnings += finding.warnings
        if finding.disputed is not None:
            disputed = finding.disputed

    if total is None and disputed is not None and not math.isnan(disputed):
        total = disputed
    return TotalCheck(total, warnings)


def _are_in_one_currency(lines: list[Line]) -> bool:
    currencies = {line.value_currency for line in lines}
    return len(currencies - {None}) <= 1


def _check_totals_in_tables(tables: list[HoldingsTable]) -> _Finding:
    """Check each table's totals. Subtotals that cover each line once make up a grand total."""
    lines = all_lines(tables)
    grand_total = None
    disputed = None
    warnings = []
    subtotals = []
    lines_in_subtotals: set[Line] = set()
    for table in tables:
        for total in table.totals:
            group = _find_summed_group(total, lines, table)
            if group is None:
                if _is_in_currency_of_lines(total, table.lines):
                    warnings.append(_describe_disagreement(total, table))
                    disputed = total.value
            elif math.isnan(total.value):  # It sums weights or quantities.
                continue
            elif len(group) == len(lines):
                grand_total = total.value
            elif lines_in_subtotals.isdisjoint(group):
                lines_in_subtotals.update(group)
                subtotals.append(total.value)

    subtotals_cover_all = len(lines_in_subtotals) == len(lines)
    if grand_total is None and subtotals_cover_all and _are_in_one_currency(lines):
        grand_total = math.fsum(subtotals)
    return _Finding(grand_total, disputed, warnings)


def _find_summed_group(
    total: Line, lines_of_file: list[Line], table: HoldingsTable
) -> list[Line] | None:
    """Return the lines that add up to a total: those of the whole file, or some of its table's."""
    if _is_sum_of(total, lines_of_file):
        return lines_of_file
    for group in _groups_to_sum(total, table.lines, table.totals):
        if _is_sum_of(total, group):
            return group
    return None


def _is_in_currency_of_lines(total: Line, lines: list[Line]) -> bool:
    """Return whether a total can be checked. One over several currencies has been converted."""
    currencies = {line.value_currency for line in lines}
    currencies.add(currency_code(total.listing_currency_text))
    return len(currencies - {None}) <= 1


def _describe_disagreement(total: Line, table: HoldingsTable) -> str:
    """Compare a total with the lines since the total before it, or else with all the lines."""
    total_row = total.row.number
    earlier_total_rows = [
        other.row.number for other in table.totals if other.row.number < total_row
    ]
    start = max(earlier_total_rows, default=0)
    group = [line for line in table.lines if start < line.row.number < total_row]
    if not group:
        group = table.lines

    if not math.isnan(total.value):
        stated = total.value
        computed = _sum_of_values(group)
    elif not math.isnan(total.weight):
        stated = total.weight
        computed = _sum_without_nan(line.weight for line in group)
    else:
        stated = total.quantity
        computed = _sum_without_nan(line.quantity for line in group)
    label = total.id or "the total"
    return (
        f"The holdings add up to {computed:,.2f}, but {label!r} on {total.place} is "
        f"{stated:,.2f}. It was read as a total and left out. Check that no line is missing."
    )


def _find_stated_totals(rows: list[Row], decimal: str) -> list[_StatedTotal]:
    """Return the first number of each row that is labelled a total, or follows such a title."""
    stated_totals = []
    follows_title = False
    for row in rows:
        if not row.texts:
            continue
        is_labelled_total = _words.TOTAL.occur_in(row.texts[0])
        has_words = any(cell.is_words for cell in row.cells)
        amounts = [cell for cell in row.cells if cell.is_amount and not cell.unit]
        if amounts and (is_labelled_total or (follows_title and not has_words)):
            value = float(parse_cells(amounts[:1], decimal)[0])
            if not math.isnan(value):
                stated_totals.append(_StatedTotal(row, value))
        follows_title = is_labelled_total and not amounts
    return stated_totals


def _check_stated_totals(lines: list[Line], stated_totals: list[_StatedTotal]) -> _Finding:
    """Return the first stated total that the lines add up to, or else dispute the largest.

    Nothing is disputed if a total agrees with the securities alone, without the cash.
    """
    rounding = min(line.value_rounding for line in lines)
    for stated in stated_totals:
        if _values_add_up(lines, stated.value, rounding):
            return _Finding(confirmed=stated.value, disputed=None, warnings=[])

    securities = [line for line in lines if line.kind != "cash"]
    agrees_without_cash = any(
        _values_add_up(securities, stated.value, rounding) for stated in stated_totals
    )
    if not stated_totals or agrees_without_cash:
        return _Finding(confirmed=None, disputed=None, warnings=[])

    largest = max(stated_totals, key=lambda stated: abs(stated.value))
    warning = (
        f"The holdings add up to {_sum_of_values(lines):,.2f}, but line {largest.row.number} gives "
        f"a total of {largest.value:,.2f}. Check that no line is missing."
    )
    return _Finding(confirmed=None, disputed=largest.value, warnings=[warning])
