"""The file's own totals: which lines they are, and whether the holdings add up to them."""

import math
from collections.abc import Iterator

from skforecast_bn.io.holdings import _words
from skforecast_bn.io.holdings._cells import Row
from skforecast_bn.io.holdings._columns import numbers_of
from skforecast_bn.io.holdings._lines import Line, Part
from skforecast_bn.io.holdings._money import code_of
from skforecast_bn.io.holdings._tables import unreadable

_RELATIVE_GAP = 1e-6  # Beyond rounding, for sums of numbers that were stored in single precision.
_WEIGHT_GAP = 0.005  # Weights are often rounded to whole or half percents.


def take_out_totals(part: Part) -> None:
    """Move the lines that are sums of others from the holdings to the totals."""
    lines = part.lines
    part.lines = []
    for k, line in enumerate(lines):
        if _is_total(line, part, lines, k):
            part.totals.append(line)
            part.skip(line.row, "a total")
            if line.is_known and part.roles.quantity is None:
                part.warnings.append(
                    f"{line.id!r} on {line.place} equals the sum of other lines, and was read as "
                    "their total. If it is the asset of that name, split it over two lines."
                )
        elif not line.id:
            raise unreadable(line.row, line.place)
        else:
            part.lines.append(line)
    if len(part.lines) > 3:  # The sum of two round amounts is often a third one by chance.
        *others, last = part.lines
        is_name = not last.is_known and not _words.TICKER.fullmatch(last.id)
        if is_name and math.isnan(last.quantity) and _adds_up(others, last):
            part.warnings.append(
                f"{last.id!r} on {last.place} equals the sum of the other lines, and was read as "
                "a holding. If it is their total, name it Total."
            )


def _is_total(line: Line, part: Part, lines: list[Line], k: int) -> bool:
    if not math.isnan(line.quantity * line.price):
        return False
    label = _words.fold(line.id)
    is_named = bool(_words.TOTAL.search(label))
    may_be_named = bool(_words.MAYBE_TOTAL.search(label))
    lacks_quantity = part.roles.quantity is not None and math.isnan(line.quantity)
    if not (is_named or may_be_named or lacks_quantity or not label):
        return False
    if is_named and not line.is_known:
        has_own_name = line.name not in ("", line.id) and not lacks_quantity
        if not has_own_name:
            return True
    later = [other for other in lines[k + 1 :] if not _words.TOTAL.search(_words.fold(other.id))]
    is_cash = bool(_words.MAYBE_CASH.search(label))
    may_be_asset = line.is_known and not lacks_quantity
    fewest = 1 if not label or (may_be_named and not may_be_asset) else 2
    runs = [run for run in _runs(part.lines + later, line, part.totals) if len(run) >= fewest]
    if any(_adds_up(run, line) for run in runs):
        return may_be_named or not is_cash
    return not line.is_known and not is_cash and lacks_quantity and (may_be_named or not label)


def _runs(lines: list[Line], total: Line, totals: list[Line]) -> Iterator[list[Line]]:
    """Yield the groups of lines that a total may be the sum of."""
    here = total.row.line
    marks = sorted(other.row.line for other in totals if other is not total)
    above = [line for line in lines if line.row.line < here]
    next_mark = next((mark for mark in marks if mark > here), math.inf)
    below = [line for line in lines if here < line.row.line < next_mark]
    runs = [lines, above, below]
    for mark in reversed([mark for mark in marks if mark < here]):
        runs.append([line for line in above if line.row.line > mark])
    runs.append([line for line in lines if line.section == total.section])
    for run in runs:
        yield run
        yield [line for line in run if line.kind != "cash"]
        if total.listed_currency:
            yield [line for line in run if line.listed_currency == total.listed_currency]


def _adds_up(lines: list[Line], total: Line) -> bool:
    if not lines:
        return False
    if not math.isnan(total.value):
        return _is_sum(lines, total.value, total.value_rounding)
    if not math.isnan(total.weight):
        return abs(sum(line.weight for line in lines) - total.weight) <= _WEIGHT_GAP
    return math.isclose(sum(line.quantity for line in lines), total.quantity)


def _sum(lines: list[Line]) -> float:
    return math.fsum(line.value for line in lines if not math.isnan(line.value))


def _is_sum(lines: list[Line], total: float, rounding: float) -> bool:
    # Errors of rounding are independent, so they grow with the root of their number.
    spread = math.hypot(rounding, *(line.value_rounding for line in lines))
    return abs(_sum(lines) - total) <= 2 * spread + _RELATIVE_GAP * abs(total)


def check_totals(parts: list[Part], outside: list[Row]) -> tuple[float | None, list[str]]:
    """Return the file's total of all the holdings, and a warning for each total that disagrees.

    ``outside`` are the rows above, between and below the tables.
    """
    lines = [line for part in parts for line in part.lines]
    warnings = []
    of_all = None
    disputed = None
    covered: dict[Line, float] = {}
    subtotals = []
    for part in parts:
        for total in part.totals:
            runs = [lines, *_runs(part.lines, total, part.totals)]
            run = next((run for run in runs if _adds_up(run, total)), None)
            if run is None and _can_be_checked(part.lines, total):
                warnings.append(_disagreement(part, total))
                disputed = total.value
            elif run is None or math.isnan(total.value):
                continue
            elif len(run) == len(lines):
                of_all = total.value
            elif not any(line in covered for line in run):
                covered |= dict.fromkeys(run, total.value)
                subtotals.append(total.value)
    is_one_currency = len({line.currency for line in lines} - {None}) <= 1
    if of_all is None and is_one_currency and len(covered) == len(lines):
        of_all = math.fsum(subtotals)
    money = parts[0].roles.value or parts[0].roles.bare
    if of_all is None and is_one_currency and money is not None:
        stated = _stated_totals(outside, money.decimal)
        rounding = min(line.value_rounding for line in lines)
        securities = [line for line in lines if line.kind != "cash"]
        of_all = next((x for _, x in stated if _is_sum(lines, x, rounding)), None)
        agrees_without_cash = any(_is_sum(securities, x, rounding) for _, x in stated)
        if of_all is None and stated and not agrees_without_cash:
            row, disputed = max(stated, key=lambda pair: abs(pair[1]))
            warnings.append(
                f"The holdings add up to {_sum(lines):,.2f}, but line {row.line} gives a total of "
                f"{disputed:,.2f}. Check that no line is missing."
            )
    if of_all is None and disputed is not None and not math.isnan(disputed):
        of_all = disputed
    return of_all, warnings


def _can_be_checked(lines: list[Line], total: Line) -> bool:
    """Whether a total is in the unit of its lines. One over several currencies is converted."""
    codes = {line.currency for line in lines} | {code_of(total.listed_currency)}
    return len(codes - {None}) <= 1


def _disagreement(part: Part, total: Line) -> str:
    role = next(r for r in ("value", "weight", "quantity") if not math.isnan(getattr(total, r)))
    earlier = [other.row.line for other in part.totals if other.row.line < total.row.line]
    start = max(earlier, default=0)
    run = [line for line in part.lines if start < line.row.line < total.row.line] or part.lines
    amounts = [getattr(line, role) for line in run]
    found = math.fsum(amount for amount in amounts if not math.isnan(amount))
    return (
        f"The holdings add up to {found:,.2f}, but {total.id or 'the total'!r} on {total.place} is "
        f"{getattr(total, role):,.2f}. It was read as a total and left out. Check that no line is "
        "missing."
    )


def _stated_totals(rows: list[Row], decimal: str) -> list[tuple[Row, float]]:
    """Return the first number of each row that is labelled a total, or follows such a title."""
    stated = []
    under_title = False
    for row in rows:
        label = _words.fold(row.texts[0]) if row.texts else ""
        is_labelled = bool(_words.TOTAL.search(label))
        amounts = [cell for cell in row.cells if cell.is_amount and not cell.unit]
        only_numbers = not any(cell.is_words for cell in row.cells)
        if amounts and (is_labelled or (under_title and only_numbers)):
            number = float(numbers_of(amounts[:1], decimal)[0])
            if not math.isnan(number):
                stated.append((row, number))
        if row.texts:
            under_title = is_labelled and not amounts
    return stated
