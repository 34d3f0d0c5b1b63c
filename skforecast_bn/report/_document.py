"""What a command has to say, apart from how it is shown: terminal, JSON or HTML."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Table:
    """A table. A named index is shown as the first column.

    ``formats`` maps a column to a format such as ``".1%"``. Other floats get four significant
    digits, dates lose a midnight time, and missing values show as a dash.

    Without ``--full``, the terminal leaves out a table that is a ``detail``, and shows no more
    than ``most_rows`` rows of another. The page always has all of it.
    """

    title: str
    frame: pd.DataFrame
    caption: str = ""
    formats: Mapping[str, str] = field(default_factory=dict)
    detail: bool = False
    most_rows: int | None = None


@dataclass(frozen=True)
class Listing:
    """Text whose line breaks and indentation matter, such as a tree's rules.

    The terminal shows a ``detail`` only with ``--full``.
    """

    title: str
    text: str
    caption: str = ""
    detail: bool = False


@dataclass(frozen=True)
class Plot:
    """A plot, drawn only for the HTML page by ``draw(ax=ax)``. ``height`` is in inches."""

    title: str
    draw: Callable[..., Any]
    caption: str = ""
    height: float = 3.6


Section = Table | Listing | Plot


@dataclass(frozen=True)
class Report:
    """The result of one command.

    ``data`` is the body of the JSON output. It may hold numpy and pandas objects: a DataFrame
    becomes a list of records, with its index if that has a name. ``main`` is the table for a CSV
    file. ``headline`` holds the few figures that matter, each as a label and its text, for the top
    of the page. ``status`` is the command's exit status.
    """

    title: str
    verdict: str
    sections: list[Section]
    data: dict[str, Any]
    main: pd.DataFrame = field(default_factory=pd.DataFrame)
    headline: list[tuple[str, str]] = field(default_factory=list)
    status: int = 0
