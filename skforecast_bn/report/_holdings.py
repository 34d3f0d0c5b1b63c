"""How each line of the positions was read, and what the risk figures leave out."""

from typing import Any

import pandas as pd

from skforecast_bn._utils import choices
from skforecast_bn.io import Book
from skforecast_bn.report._document import Table
from skforecast_bn.report._risk_world import MOST_NAMED, Money

_MOST_LINES = 25  # On the terminal, without --full.


def _lines(book: Book) -> pd.DataFrame | None:
    if book.lines is None or book.table is None:
        return None
    read = book.table[["kind", "quantity", "price", "value", "weight", "currency"]]
    lines = pd.concat([book.lines["holding"], read.reset_index(drop=True)], axis=1)
    lines.insert(0, "line", book.table.attrs["lines"])
    lines["reading"] = book.table.attrs["readings"]
    return lines.join(book.lines[["asset", "in_book", "unmodelled"]])


def _sums(table: pd.DataFrame) -> pd.Series:
    """Add up the values in each of their currencies."""
    valued = table[table["value"].notna()]
    return valued["value"].groupby(valued["currency"].fillna("")).sum()


def describe_total(book: Book) -> str:
    """Put the sum of the lines beside the file's own total."""
    if book.table is None:
        return ""
    sums = _sums(book.table)
    if sums.empty:
        return ""
    ours = " and ".join(f"{total:,.2f} {code}".strip() for code, total in sums.items())
    own = book.table.attrs["total"]
    theirs = "the file gives no total" if own is None else f"the file's own total is {own:,.2f}"
    return f"The lines' values add up to {ours}, and {theirs}."


def holdings_table(book: Book | None, money: Money) -> Table | None:
    """Lay out how each line was read."""
    lines = None if book is None else _lines(book)
    if book is None or lines is None or book.table is None:
        return None
    without = ("not modelled: " + lines["unmodelled"].astype(object).dropna()).reindex(lines.index)
    lines["asset"] = lines["asset"].astype(object).fillna(without).fillna("no market risk")
    shown = lines.drop(columns="unmodelled").dropna(axis=1, how="all")
    shown = shown.rename(columns={"asset": "taken as", "in_book": "in the book"})
    formats = {"quantity": ",.10g", "price": ",.10g", "value": ",.2f", "weight": ".2%"}
    caption = describe_total(book)
    skipped = [str(line) for line, *_ in book.table.attrs["skipped"]]
    if skipped:
        caption += f" These lines are no holdings: {choices(skipped, quoted=False)}."
    if (book.table["kind"] == "future").any():
        caption += " A future counts at its notional value."
    title = f"How the positions were read{money.suffix.replace(', in', ', for a book in')}"
    return Table(
        title, shown, caption.strip(), formats | {"in the book": money.spec}, most_rows=_MOST_LINES
    )


def on_the_unmodelled(book: Book | None) -> str:
    """Name what is in the book and not in the figures."""
    left = None if book is None else book.unmodelled()
    if left is None or left.empty:
        return ""
    largest = left.sort_values("share", ascending=False)
    named = [f"{line.holding} ({line.why})" for line in largest.itertuples()]
    text = f"The figures leave out the risk of {choices(named, quoted=False, most=MOST_NAMED)}"
    if left["share"].isna().all():
        text += ", whose worth the files do not tell. "
    else:
        least = "at least " * bool(left["share"].isna().any())
        text += f": {least}{100 * left['share'].sum():.2g}% of the book's gross value. "
    if (left["why"] == "an option").any():
        text += "An option's risk can be many times its value. "
    return text


def holdings_data(book: Book | None) -> dict[str, Any]:
    """Return the JSON keys of a book that came from a file."""
    if book is None or book.table is None:
        return {}
    sums = {code or "unknown": total for code, total in _sums(book.table).items()}
    return {
        "holdings": _lines(book),
        "holdings_total": {"lines": sums, "file": book.table.attrs["total"]},
        "unmodelled": book.unmodelled(),
    }
