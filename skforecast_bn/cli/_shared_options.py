"""The arguments and options that several commands have, and the parsing of their text.

Typer names an option after the command's parameter, and takes its help from these annotations.
"""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

File = Annotated[
    Path | None,
    Argument(metavar="[FILE]", help="A price file. The default is the S&P 500 sample."),
]
Files = Annotated[
    list[Path] | None,
    Argument(
        metavar="[FILE]...", help="Price files, folders of them, or files of several tickers."
    ),
]
Exog = Annotated[
    list[Path] | None,
    Option(
        metavar="FILE", help="Another market, whose latest earlier return is a node. Repeatable."
    ),
]
Implied = Annotated[
    Path | None,
    Option(metavar="FILE", help="A volatility index, such as the VIX."),
]
Realized = Annotated[
    Path | None,
    Option(metavar="FILE", help="Realised variance, in its only column or in rv."),
]
OtherMarket = Annotated[
    Path | None,
    Option(metavar="FILE", help="Another market's prices, for the volatility factors."),
]
Known = Annotated[
    Path | None,
    Option(metavar="FILE", help="Event dates, or dated values that are known ahead."),
]
TrainSize = Annotated[
    str,
    Option(metavar="SHARE|ROWS|DATE", help="The part that comes before the first test row."),
]
Window = Annotated[int | None, Option(help="Past returns in a row. The default is 250.")]
Refit = Annotated[int | None, Option(help="Steps between fits.")]
Jobs = Annotated[int, Option(help="Jobs to run at once. -1 uses every core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler.")]

# A year, a month or a day, or else a day with a time.
_ISO_DATE = re.compile(r"\d{4}(-\d\d){0,2}|\d{4}-\d\d-\d\d[ T]\d\d:\d\d(:\d\d)?")


def check_date(name: str, text: str | None) -> None:
    """Refuse a date that is not in ISO order, since any other could be read two ways."""
    import pandas as pd

    if text is None:
        return
    if not _ISO_DATE.fullmatch(text) or pd.isna(pd.to_datetime(text, errors="coerce")):
        raise ValueError(
            f"{name}={text!r} is not a date such as 2015, 2015-06, 2015-06-30 or 2015-06-30T14:30."
        )


def parse_train_size(text: str) -> float | int | str:
    """Return a number of rows, a share, or the last training date."""
    if text.isdecimal():
        return int(text)
    try:
        return float(text)
    except ValueError:
        check_date("train_size", text)
        return text
