"""A report on the terminal."""

from dataclasses import replace

from rich import box
from rich import table as tables
from rich.console import Console
from rich.text import Text

from skforecast_bn._utils import counted, printable
from skforecast_bn.report._cells import tabulate
from skforecast_bn.report._document import Listing, Plot, Report, Table

_PIPE_WIDTH = 120  # Characters. A pipe or a file has no width of its own.


def print_report(report: Report, sources: list[str], full: bool = True) -> None:
    """Print the tables, and the verdict last, where the reader's eye ends.

    Unless ``full``, the details are only named, and long tables are cut to their ``most_rows``.
    """
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = _PIPE_WIDTH
    _print(console, report.title, "bold")
    for source in sources:
        _print(console, source)
    left_out = []
    for section in report.sections:
        if isinstance(section, Plot):
            continue
        if section.detail and not full:
            left_out.append(section.title)
        else:
            _print_section(console, section, full)
    if left_out:
        console.print()
        _print(console, f"--full adds: {'; '.join(left_out)}.", "dim")
    console.print()
    _print(console, report.verdict, "bold")


def _print(console: Console, text: str, style: str = "") -> None:
    """Print text literally: a user's names must not be taken for markup."""
    console.print(Text(printable(text), style), soft_wrap=not console.is_terminal)


def _print_section(console: Console, section: Table | Listing, full: bool) -> None:
    console.print()
    _print(console, section.title, "bold")
    if isinstance(section, Listing):
        for line in section.text.splitlines():
            _print(console, line)
    else:
        _print_table(console, section, full)
    if section.caption:
        _print(console, section.caption, "dim")


def _print_table(console: Console, table: Table, full: bool) -> None:
    if table.frame.empty:
        _print(console, "None.")
        return
    shown = table.frame
    if not full:
        shown = shown.iloc[: table.most_rows]
    console.print(_grid(replace(table, frame=shown)))
    n_hidden = len(table.frame) - len(shown)
    if n_hidden:
        _print(console, f"--full shows {counted(n_hidden, 'more row')}.", "dim")


def _grid(table: Table) -> tables.Table:
    headings, numeric, rows = tabulate(table)
    grid = tables.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for heading, is_number in zip(headings, numeric, strict=True):
        grid.add_column(Text(heading), justify="right" if is_number else "left", overflow="fold")
    for row in rows:
        grid.add_row(*map(Text, row))
    return grid
