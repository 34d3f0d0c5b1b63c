"""Price files, read as they were saved and then checked like any other prices."""

import os
from collections.abc import Sequence
from typing import Any

import pandas as pd

from skforecast_bn._utils import warn
from skforecast_bn.data import check_prices, to_pandas
from skforecast_bn.io.files import Request, SeveralSeriesError, read_source

_MOST_NOTES = 10


def read_prices(
    path: Any,
    *,
    close: str | None = None,
    ticker: str | None = None,
    sheet: str | None = None,
    names: Sequence[str] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    timezone: str | None = None,
    drop_invalid: bool = False,
    need_close: bool = True,
    returns: str | None = None,
) -> pd.DataFrame:
    """Read a price file: text, a workbook, Parquet, Feather or JSON, in any usual spelling.

    The options are needed only where the file is ambiguous, and the error then names the one to
    set. Whatever is dropped or looks wrong gives a ``DataWarning``.

    Parameters
    ----------
    path : str, path, buffer or DataFrame
    close : str, optional
        The column to read as the close.
    ticker : str, optional
        Which of several tickers to read.
    sheet : str, optional
        Which of several sheets, or files in an archive, to read.
    names : sequence of str, optional
        The columns' names, for a file without a header or in place of its own.
    date_order : {"dmy", "mdy", "ymd"}, optional
    decimal : {".", ","}, optional
    encoding : str, optional
    timezone : str, optional
        The market's zone, for a file that gives its times in another.
    drop_invalid : bool, default=False
        Drop rows with an unreadable date, or an unreadable or non-positive close, in place of
        raising.
    need_close : bool, default=True
        If False, a file of volumes or counts alone is read too.
    returns : {"percent", "decimal", "simple", "simple_percent"}, optional
        The file holds returns: percent or decimal log returns, or simple returns as fractions or
        in percent. ``close`` is then their growth from 100, one step before the first.

    Returns
    -------
    DataFrame
        On an ascending ``DatetimeIndex``, those of ``open``, ``high``, ``low``, ``close``,
        ``adj_close``, ``volume``, ``advances`` and ``declines`` that the file has.
        ``attrs["columns"]`` gives each one's name in the file.
    """
    request = Request(
        close,
        ticker,
        sheet,
        names,
        date_order,
        decimal,
        encoding,
        timezone,
        drop_invalid,
        need_close,
        returns,
    )
    (prices,) = read_frames(path, request).values()
    check_prices(prices, label_of(path))
    return prices


def read_columns(path: Any, **spelling: Any) -> pd.DataFrame:
    """Read every column of numbers in a dated file, with the options of ``read_prices``."""
    return read_frames(path, Request(**spelling, wanted="columns"))[""]


def label_of(source: Any) -> str:
    """Return what to put before a message about a source: its name, if it has one."""
    name = getattr(source, "name", None) if hasattr(source, "read") else source
    return f"{os.fspath(name)}: " if isinstance(name, str | os.PathLike) else ""


def read_frames(source: Any, request: Request) -> dict[str, pd.DataFrame]:
    """Read a source's series, and give the reader's notes as warnings."""
    label = label_of(source)
    if not (
        isinstance(source, str | bytes | os.PathLike | pd.DataFrame) or hasattr(source, "read")
    ):
        source = to_pandas(source)
        source = (
            source.to_frame(source.name or "close") if isinstance(source, pd.Series) else source
        )
        if not isinstance(source, pd.DataFrame):
            raise ValueError(
                f"The source must be a path, a buffer or a data frame, not {type(source).__name__}."
            )
    try:
        frames, notes = read_source(source, request)
    except ValueError as error:
        kind = SeveralSeriesError if isinstance(error, SeveralSeriesError) else ValueError
        raise kind(f"{label}{error}") from None
    for note in notes[:_MOST_NOTES]:
        warn(label + note)
    if notes[_MOST_NOTES:]:
        warn(
            f"{label}There are {len(notes) - _MOST_NOTES} more such notes. Read one ticker to see "
            "its own."
        )
    return frames
