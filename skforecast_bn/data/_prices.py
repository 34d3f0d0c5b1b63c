"""Price files, read as they were saved and then checked like any other prices."""

import os
from collections.abc import Sequence
from typing import Any

import pandas as pd

from skforecast_bn._validation import warn
from skforecast_bn.data._quality import check_prices
from skforecast_bn.data.files import Request, read_file, read_table


def read_prices(
    path: str | os.PathLike[str],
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
) -> pd.DataFrame:
    """Read a price file: delimited text or a workbook, in any usual spelling.

    The options are needed only where the file is ambiguous, and the error then names the one to
    set. Whatever is dropped or looks wrong gives a ``DataWarning``.

    Parameters
    ----------
    path : str or path
    close : str, optional
        The column to read as the close.
    ticker : str, optional
        Which of several tickers to read.
    sheet : str, optional
        Which of several sheets to read.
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
    )
    try:
        prices, notes = read_file(path, request)
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None
    for note in notes:
        warn(f"{os.fspath(path)}: {note}")
    check_prices(prices, f"{os.fspath(path)}: ")
    return prices


def read_columns(path: str | os.PathLike[str], **spelling: Any) -> pd.DataFrame:
    """Read every column of numbers in a dated file, with the options of ``read_prices``."""
    try:
        table, notes = read_table(path, Request(**spelling))
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None
    for note in notes:
        warn(f"{os.fspath(path)}: {note}")
    return table
