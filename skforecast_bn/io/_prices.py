"""Price files, read as they were saved and then checked like any other prices."""

import os
from collections.abc import Sequence
from typing import Any

import pandas as pd

from skforecast_bn._utils import warn
from skforecast_bn.data import check_prices, to_pandas
from skforecast_bn.io.files import Request, SeveralSeriesError, read_source

_MAX_WARNINGS = 10  # For one source. A long file may have the same note for each of its tickers.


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
    r"""Read a price file: text, a workbook, Parquet, Feather or JSON, in any usual spelling.

    The options are needed only where the file is ambiguous, and the error then names the one to
    set. Rows without a close are dropped, and no gap is filled.

    Parameters
    ----------
    path : str, path, buffer or DataFrame
        The file, which may be compressed. Its content shows its format, and its name does not.
    close : str, optional
        The name of the column to read as the close.
    ticker : str, optional
        Which of several tickers to read.
    sheet : str, optional
        Which of several sheets, or files in an archive, to read.
    names : sequence of str, optional
        The names of all columns, for a file without a header or in place of its own.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year in dates such as 01/02/03.
    decimal : {".", ","}, optional
        The decimal mark. The other mark may then part thousands.
    encoding : str, optional
        The encoding of a text file, such as ``"cp932"``.
    timezone : str, optional
        The market's zone, such as ``"Asia/Tokyo"``, for a file that gives its times in another.
    drop_invalid : bool, default=False
        If True, rows with an unreadable date, an unreadable or non-positive close, or too many
        cells are dropped with a warning. If False, they raise an error.
    need_close : bool, default=True
        If False, a file that has a volume and no close is read too.
    returns : {"percent", "decimal", "simple", "simple_percent"}, optional
        Says that the file holds returns: log returns in percent or as fractions, or simple returns
        as fractions or in percent. ``close`` is then their growth from 100, which is dated one
        step before the first return.

    Returns
    -------
    DataFrame
        On an ascending ``DatetimeIndex``, those of ``open``, ``high``, ``low``, ``close``,
        ``adj_close``, ``volume``, ``advances`` and ``declines`` that the file has.
        ``attrs["columns"]`` gives each one's name in the file.

    Raises
    ------
    ValueError
        If the file is ambiguous, damaged or too large, or its numbers contradict its headings.

    Warns
    -----
    DataWarning
        For whatever is dropped, is inferred or looks wrong.

    See Also
    --------
    read_panel : Read the closes of many assets.

    Examples
    --------
    >>> import io
    >>> import skforecast_bn as bn
    >>> lines = ["Datum;Schluss;Volumen", "14.01.2025;1.234,50;1,2M", "13.01.2025;1.230,00;950K"]
    >>> prices = bn.read_prices(io.StringIO("\n".join(lines)))
    >>> prices
                 close     volume
    date
    2025-01-13  1230.0   950000.0
    2025-01-14  1234.5  1200000.0
    >>> prices.attrs["columns"]
    {'close': 'Schluss', 'volume': 'Volumen'}
    """
    request = Request(
        close=close,
        ticker=ticker,
        sheet=sheet,
        names=names,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        timezone=timezone,
        drop_invalid=drop_invalid,
        need_close=need_close,
        returns=returns,
    )
    (prices,) = read_frames(path, request).values()
    check_prices(prices, label_of(path))
    return prices


def read_columns(path: Any, **spelling: Any) -> pd.DataFrame:
    """Read every column of numbers in a dated file, with the options of ``read_prices``."""
    request = Request(**spelling, wanted="columns")
    (columns,) = read_frames(path, request).values()
    return columns


def path_of(source: Any) -> str | None:
    """Return the path of a file or of an open buffer, or None if the source has none."""
    if hasattr(source, "read"):
        source = getattr(source, "name", None)
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    return None


def label_of(source: Any) -> str:
    """Return what to put before a message about a source: its path, if it has one."""
    path = path_of(source)
    if path is None:
        return ""
    return f"{path}: "


def read_frames(source: Any, request: Request) -> dict[str, pd.DataFrame]:
    """Read a source's series by ticker. Errors and warnings start with the source's path."""
    label = label_of(source)
    source = _as_file_or_frame(source)
    try:
        frames, notes = read_source(source, request)
    except SeveralSeriesError as error:
        raise SeveralSeriesError(f"{label}{error}") from None
    except ValueError as error:
        raise ValueError(f"{label}{error}") from None

    for note in notes[:_MAX_WARNINGS]:
        warn(label + note)
    n_untold = len(notes) - _MAX_WARNINGS
    if n_untold > 0:
        warn(f"{label}There are {n_untold} more such notes. Read one ticker to see its own.")
    return frames


def _as_file_or_frame(source: Any) -> Any:
    """Convert a series, or another library's table, to a data frame. Leave a file as it is."""
    if isinstance(source, str | bytes | os.PathLike | pd.DataFrame) or hasattr(source, "read"):
        return source
    table = to_pandas(source)
    if isinstance(table, pd.Series):
        return table.to_frame(table.name or "close")
    if not isinstance(table, pd.DataFrame):
        raise ValueError(
            f"The source must be a path, a buffer or a data frame, not {type(table).__name__}."
        )
    return table
