"""The closes of many assets, from a wide file, a long file, a list or a folder."""

import calendar
import io
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import choices, warn
from skforecast_bn.data import Clock, check_panel, closing_prices
from skforecast_bn.io._prices import label_of, path_of, read_frames
from skforecast_bn.io.files import (
    Request,
    check_archive_size,
    holds_no_prices,
    members,
    read_bytes,
    read_member,
)

Assets = dict[str, pd.DataFrame]  # Each asset's frame of prices, by its name.

_PRICE_SUFFIXES = frozenset(
    ".csv .tsv .txt .gz .bz2 .xz .zip .xls .xlsx .xlsm .xlsb .ods .parquet .feather .json".split()
)
_REPORT_AND_PROGRAM_SUFFIXES = frozenset(".html .png .svg .jpg .py .ipynb".split())
_HIDDEN_PREFIXES = (".", "~$")  # The second marks the lock file of an open workbook.

_MIN_SERIES_ROWS = 5  # A file with fewer for every asset may be a list of assets.
_MAX_ROWS_WITHOUT_A_STEP = 20  # So few rows may be all gaps, and show no step.
_MIN_RATIO_OF_STEPS = 2.5  # A series whose step is so many times the shortest has longer bars.
_FIRST_WEEK_OF_MONTH = 0  # As ``Clock.anchor`` counts.


def read_panel(
    source: Any,
    *,
    close: str | None = None,
    sheet: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    timezone: str | None = None,
    drop_invalid: bool = False,
    returns: str | None = None,
) -> pd.DataFrame:
    r"""Read the closes of many assets.

    An asset's adjusted close is taken where it is complete, and otherwise its close. The options
    are those of :func:`read_prices`, and apply to every file.

    Parameters
    ----------
    source : path, buffer, DataFrame, list or dict
        A wide file with a column or a row for each asset, a long file with a column of tickers, a
        workbook with a sheet for each asset, JSON by ticker, a folder or a zip archive of files,
        or a list or dict of any of these. A file of one asset gives it the file's name, or its
        key in the dict.
    close : str, optional
        The name of the column to read as the close.
    sheet : str, optional
        The one sheet, or file in an archive, to read.
    date_order : {"dmy", "mdy", "ymd"}, optional
        The order of day, month and year in dates such as 01/02/03.
    decimal : {".", ","}, optional
        The decimal mark.
    encoding : str, optional
        The encoding of text files, such as ``"cp932"``.
    timezone : str, optional
        The market's zone, for files that give their times in another.
    drop_invalid : bool, default=False
        If True, rows with an unreadable date or an invalid close are dropped with a warning. If
        False, they raise an error.
    returns : {"percent", "decimal", "simple", "simple_percent"}, optional
        Says that the files hold returns, and of which kind. The closes are then their growth
        from 100.

    Returns
    -------
    DataFrame
        A column for each asset, on all the dates that any has. A date before an asset's listing,
        or on its holiday, is NaN.

    Raises
    ------
    ValueError
        If a price file cannot be read, two series have one name, or their steps do not fit.

    Warns
    -----
    DataWarning
        For each column, sheet, ticker or file that is left out, and for prices that look wrong.

    See Also
    --------
    read_prices : Read one asset's bars.

    Examples
    --------
    >>> import io
    >>> import skforecast_bn as bn
    >>> lines = ["Date,AAA,BBB", "2025-01-13,10.5,", "2025-01-14,10.7,31.2"]
    >>> bn.read_panel(io.StringIO("\n".join(lines)))
                 AAA   BBB
    date
    2025-01-13  10.5   NaN
    2025-01-14  10.7  31.2
    """
    request = Request(
        close=close,
        sheet=sheet,
        date_order=date_order,
        decimal=decimal,
        encoding=encoding,
        timezone=timezone,
        drop_invalid=drop_invalid,
        returns=returns,
        wanted="all",
    )
    assets = read_assets(source, request)
    closes = side_by_side(assets)
    check_panel(closes, label_of(source), volumes_of(assets))
    return closes


def volumes_of(prices: Mapping[Any, pd.DataFrame]) -> dict[Any, pd.Series]:
    """Return the volumes of the assets that have them."""
    return {name: frame["volume"] for name, frame in prices.items() if "volume" in frame}


def read_assets(source: Any, request: Request) -> Assets:
    """Return each asset's frame of prices, from any source that ``read_panel`` takes."""
    if isinstance(source, list | tuple):
        return _merge(read_assets(item, request) for item in source)
    if isinstance(source, Mapping):
        return _merge(
            _name_lone_asset(read_assets(item, request), str(key)) for key, item in source.items()
        )
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        if path.is_dir():
            return _read_folder(source, price_files(path), unread_files(path), request)
        if path.suffix.lower() == ".zip":
            archived_files = _unpack_several_files(source, request)
            if archived_files:
                return _read_folder(source, archived_files, [], request)
    return _read_one_source(source, request)


def _read_one_source(source: Any, request: Request) -> Assets:
    """Read a file, a buffer or a frame. A lone asset takes the file's name, if there is one."""
    frames = read_frames(source, request)
    path = path_of(source)
    if len(frames) == 1 and path is not None:
        return _name_lone_asset(frames, asset_name_of_file(path))
    assets = {}
    for ticker, frame in frames.items():
        heading = frame.attrs["columns"].get("close", "close")
        assets[ticker or heading] = frame
    return assets


def _name_lone_asset(assets: Assets, name: str) -> Assets:
    """Rename the only asset. Several assets keep their own names."""
    if len(assets) != 1:
        return assets
    (frame,) = assets.values()
    return {name: frame}


def _merge(groups: Iterable[Assets]) -> Assets:
    """Gather the assets of several sources, and refuse a name that occurs twice."""
    merged: Assets = {}
    for assets in groups:
        for name, frame in assets.items():
            if name in merged:
                raise ValueError(f"Two series are called {name!r}. Give each a name of its own.")
            merged[name] = frame
    if not merged:
        raise ValueError("The panel has no file of prices.")
    return merged


def asset_name_of_file(name: Any) -> str:
    """Name an asset after its file. "7203.T.csv.gz" gives "7203.T"."""
    path = Path(name)
    while path.suffix.lower() in _PRICE_SUFFIXES:
        path = path.with_suffix("")
    return path.name


def _is_visible_file(path: Path) -> bool:
    return path.is_file() and not path.name.startswith(_HIDDEN_PREFIXES)


def price_files(folder: Path) -> list[Path]:
    """List the files in a folder that may hold prices."""
    paths = [path for path in sorted(folder.iterdir()) if path.suffix.lower() in _PRICE_SUFFIXES]
    files = [path for path in paths if _is_visible_file(path)]
    if not files:
        suffixes = ", ".join(sorted(_PRICE_SUFFIXES))
        raise ValueError(f"{folder} holds no file that ends in {suffixes}.")
    return files


def unread_files(folder: Path) -> list[Path]:
    """List the files in a folder whose kind is never read, though they may hold text or data."""
    known_suffixes = _PRICE_SUFFIXES | _REPORT_AND_PROGRAM_SUFFIXES
    paths = [path for path in sorted(folder.iterdir()) if path.suffix.lower() not in known_suffixes]
    return [path for path in paths if _is_visible_file(path)]


def _read_folder(folder: Any, files: Sequence[Any], unread: list[Path], request: Request) -> Assets:
    """Read the files of a folder or an archive, and name those that give no prices."""
    read = partial(read_assets, request=request)
    assets_by_file = []
    left_out = [file.name for file in unread]
    for file in files:
        assets = read_if_prices(file, read, request.encoding)
        if assets:
            assets_by_file.append(assets)
        else:
            left_out.append(Path(file.name).name)
    note_other_files(folder, left_out)
    return _merge(assets_by_file)


def read_if_prices(file: Any, read: Callable[[Any], Assets], encoding: str | None) -> Assets:
    """Read a folder's file. A note or a list gives nothing, and a damaged file its error."""
    try:
        assets = read(file)
    except ValueError:
        if _is_no_price_file(file, encoding):
            return {}
        raise
    # Positions with dates of purchase pass for a long file, with a row or two for each asset.
    all_are_short = all(len(frame) < _MIN_SERIES_ROWS for frame in assets.values())
    if all_are_short and _is_no_price_file(file, encoding):
        return {}
    return assets


def _is_no_price_file(file: Any, encoding: str | None) -> bool:
    # An archive's file is a buffer that has been read to its end.
    source = file.getvalue() if isinstance(file, io.BytesIO) else file
    return holds_no_prices(source, file.name, encoding)


def note_other_files(folder: Any, names: Sequence[str]) -> None:
    """Name the files that were passed over, so that no asset is lost in silence."""
    if names:
        listed = choices(sorted(names), quoted=False)
        warn(f"{label_of(folder)}Left out the files that are no tables of prices: {listed}.")


def _unpack_several_files(path: Any, request: Request) -> list[io.BytesIO]:
    """Return a zip archive's data files as named buffers, or nothing if only one is to be read."""
    buffers = []
    try:
        content = read_bytes(path)
        names = members(content)
        if len(names) < 2 or request.sheet in names:
            return []
        check_archive_size(content, names)
        for name in names:
            buffer = io.BytesIO(read_member(content, names, name))
            buffer.name = f"{os.fspath(path)}/{name}"
            buffers.append(buffer)
    except ValueError as error:
        raise ValueError(f"{label_of(path)}{error}") from None
    return buffers


def side_by_side(closes: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Put the assets' closes on all their dates, in a frame of shape (n_dates, n_assets).

    The assets share one step, save for funds that are priced less often than daily ones.
    """
    dates = _common_dates({name: frame.index for name, frame in closes.items()})
    table = np.full((len(closes), len(dates)), np.nan)
    for asset_closes, frame in zip(table, closes.values(), strict=True):
        values = frame.to_numpy()[:, 0] if frame.shape[1] == 1 else closing_prices(frame)
        if len(frame) == len(dates):
            asset_closes[:] = values
        else:
            asset_closes[dates.searchsorted(frame.index)] = values
    return pd.DataFrame(table.T, index=dates.rename("date"), columns=list(closes), copy=False)


def _common_dates(indexes: Mapping[str, pd.DatetimeIndex]) -> pd.DatetimeIndex:
    """Return the union of the assets' dates, and refuse zones or steps that do not fit."""
    longest = max(indexes, key=lambda name: len(indexes[name]))
    dates = indexes[longest]
    clocks = {longest: Clock(dates)}
    for name, index in indexes.items():
        if (index.tz is None) != (dates.tz is None):
            raise ValueError(f"Only one of {name} and {longest} has times with a zone.")
        # The usual asset has every date since its listing, and needs no clock of its own.
        has_latest_dates = np.array_equal(index.asi8, dates.asi8[-len(index) :])
        if has_latest_dates and index.unit == dates.unit:
            continue
        if len(index) > _MAX_ROWS_WITHOUT_A_STEP:
            clocks[name] = Clock(index)
        has_new_dates = (dates.get_indexer(index) < 0).any()
        if has_new_dates:
            dates = dates.union(index)
    _check_steps(clocks)
    return dates


def _check_steps(clocks: Mapping[str, Clock]) -> None:
    """Refuse different steps, unless longer bars that are dated by their ends join daily ones."""
    finest = min(clocks, key=lambda name: clocks[name].step.length)
    finest_step = clocks[finest].step
    for name, clock in clocks.items():
        if clock.step.length < _MIN_RATIO_OF_STEPS * finest_step.length:
            continue
        difference = f"{name} has steps of {clock.step}, and {finest} of {finest_step}."
        if not finest_step.daily:
            raise ValueError(f"{difference} Give all one step.")
        if _dates_bars_by_first_day(clock):  # That would put a close before its time.
            raise ValueError(f"{difference} Give all one step, or date each bar by its last day.")


def _dates_bars_by_first_day(clock: Clock) -> bool:
    """Whether monthly bars are dated in the month's first week, or weekly ones at its start."""
    if clock.step.months:
        return clock.anchor == _FIRST_WEEK_OF_MONTH
    return clock.anchor in (calendar.MONDAY, calendar.SUNDAY)
