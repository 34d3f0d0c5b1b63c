"""A report on the terminal."""

from dataclasses import replace

from rich import box
from rich import table as tables
from rich.console import Console
from rich.text import Text

from skforecast_bn._utils import counted, printable
from skforecast_bn.report._cells import tabulate
from skforecast_bn.report._document import Listing, Report, Table

_PIPE_WIDTH = 120


def print_report(report: Report, sources: list[str], full: bool = True) -> None:
    """Print the tables, and the verdict last, where the reader's eye ends.

    Unless ``full``, the details are only named, and long tables are cut to their ``most_rows``.
    """
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = _PIPE_WIDTH

    def say(text: str, style: str = "") -> None:
        console.print(Text(printable(text), style), soft_wrap=not console.is_terminal)

    say(report.title, "bold")
    for source in sources:
        say(source)
    left_out = []
    for section in report.sections:
        if not isinstance(section, Table | Listing):
            continue
        if section.detail and not full:
            left_out.append(section.title)
            continue
        console.print()
        say(section.title, "bold")
        if isinstance(section, Listing):
            for line in section.text.splitlines():
                say(line)
        elif section.frame.empty:
            say("None.")
        else:
            shown = section.frame.iloc[: None if full else section.most_rows]
            console.print(_grid(replace(section, frame=shown)))
            n_hidden = len(section.frame) - len(shown)
            if n_hidden:
                say(f"--full shows {counted(n_hidden, 'more row')}.", "dim")
        if section.caption:
            say(section.caption, "dim")
    if left_out:
        console.print()
        say(f"--full adds: {'; '.join(left_out)}.", "dim")
    console.print()
    say(report.verdict, "bold")


def _grid(table: Table) -> tables.Table:
    headings, numeric, rows = tabulate(table)
    grid = tables.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for heading, number in zip(headings, numeric, strict=True):
        grid.add_column(Text(heading), justify="right" if number else "left", overflow="fold")
    for row in rows:
        grid.add_row(*map(Text, row))
    return grid
