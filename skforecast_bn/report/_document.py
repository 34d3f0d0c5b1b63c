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
    """

    title: str
    frame: pd.DataFrame
    caption: str = ""
    formats: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Listing:
    """Text whose line breaks and indentation matter, such as a tree's rules."""

    title: str
    text: str
    caption: str = ""


@dataclass(frozen=True)
class Plot:
    """A plot, drawn only for the HTML page by ``draw(ax=ax)``. ``height`` is in inches."""

    title: str
    draw: Callable[..., Any]
    caption: str = ""
    height: float = 3.6


@dataclass(frozen=True)
class Report:
    """The result of one command.

    ``data`` is the body of the JSON output. It may hold numpy and pandas objects: a DataFrame
    becomes a list of records, with its index if that has a name. ``main`` is the table for a CSV
    file.
    """

    title: str
    verdict: str
    sections: list[Table | Listing | Plot]
    data: dict[str, Any]
    main: pd.DataFrame = field(default_factory=pd.DataFrame)
