"""How each line of the positions was read, and what the risk figures leave out."""

from typing import Any

import pandas as pd

from skforecast_bn._utils import choices
from skforecast_bn.io import Book
from skforecast_bn.report._amounts import Money, first_few
from skforecast_bn.report._document import Table

_MOST_LINES = 25  # On the terminal, without --full.
_FORMATS = {"quantity": ",.10g", "price": ",.10g", "value": ",.2f", "weight": ".2%"}


def _lines(holdings: pd.DataFrame, matches: pd.DataFrame) -> pd.DataFrame:
    """Put what the file says of each line beside the asset that it was matched to."""
    as_read = holdings[["kind", "quantity", "price", "value", "weight", "currency"]]
    lines = pd.concat([matches["holding"], as_read.reset_index(drop=True)], axis=1)
    lines.insert(0, "line", holdings.attrs["lines"])
    lines["reading"] = holdings.attrs["readings"]
    return lines.join(matches[["asset", "in_book", "unmodelled"]])


def _sums_by_currency(holdings: pd.DataFrame) -> pd.Series:
    """Add up the values in each of their currencies. An unknown one is under ""."""
    valued = holdings[holdings["value"].notna()]
    return valued["value"].groupby(valued["currency"].fillna("")).sum()


def _on_the_total(holdings: pd.DataFrame) -> str:
    """Put the sum of the lines beside the file's own total."""
    sums = _sums_by_currency(holdings)
    if sums.empty:
        return ""
    amounts = [f"{total:,.2f} {code}".strip() for code, total in sums.items()]
    text = f"The lines' values add up to {' and '.join(amounts)}"
    file_total = holdings.attrs["total"]
    if file_total is None:
        return f"{text}, and the file gives no total."
    return f"{text}, and the file's own total is {file_total:,.2f}."


def holdings_table(book: Book | None, money: Money) -> Table | None:
    """Lay out how each line was read."""
    if book is None or book.table is None or book.lines is None:
        return None
    lines = _lines(book.table, book.lines)
    reasons = "not modelled: " + lines["unmodelled"].astype(object).dropna()
    taken_as = lines["asset"].astype(object).fillna(reasons.reindex(lines.index))
    lines["asset"] = taken_as.fillna("no market risk")
    shown = lines.drop(columns="unmodelled").dropna(axis=1, how="all")
    shown = shown.rename(columns={"asset": "taken as", "in_book": "in the book"})

    caption = _on_the_total(book.table)
    skipped = [str(line) for line, *_ in book.table.attrs["skipped"]]
    if skipped:
        caption += f" These lines are no holdings: {choices(skipped, quoted=False)}."
    if (book.table["kind"] == "future").any():
        caption += " A future counts at its notional value."
    title = "How the positions were read"
    if money.currency is not None:
        title += f", for a book in {money.currency}"
    formats = _FORMATS | {"in the book": money.spec}
    return Table(title, shown, caption.strip(), formats, most_rows=_MOST_LINES)


def on_the_unmodelled(book: Book | None) -> str:
    """Name what is in the book and not in the figures."""
    if book is None:
        return ""
    unmodelled = book.unmodelled()
    if unmodelled is None or unmodelled.empty:
        return ""
    largest_first = unmodelled.sort_values("share", ascending=False)
    names = first_few(f"{line.holding} ({line.why})" for line in largest_first.itertuples())
    text = f"The figures leave out the risk of {names}"
    unvalued = unmodelled["share"].isna()
    share = f"{100 * unmodelled['share'].sum():.2g}% of the book's gross value"
    if unvalued.all():
        text += ", whose worth the files do not tell."
    elif unvalued.any():
        text += f": at least {share}."
    else:
        text += f": {share}."
    if (unmodelled["why"] == "an option").any():
        text += " An option's risk can be many times its value."
    return text


def holdings_data(book: Book | None) -> dict[str, Any]:
    """Return the JSON keys of a book that came from a file."""
    if book is None or book.table is None:
        return {}
    lines = None
    if book.lines is not None:
        lines = _lines(book.table, book.lines)
    sums = {code or "unknown": total for code, total in _sums_by_currency(book.table).items()}
    return {
        "holdings": lines,
        "holdings_total": {"lines": sums, "file": book.table.attrs["total"]},
        "unmodelled": book.unmodelled(),
    }
