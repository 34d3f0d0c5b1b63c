"""The closes of many assets, from a wide file, a long file, a list or a folder."""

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
from skforecast_bn.io._prices import label_of, read_frames
from skforecast_bn.io.files import (
    Request,
    check_members,
    holds_no_prices,
    members,
    read_bytes,
    read_member,
)

Assets = dict[str, pd.DataFrame]
_FEWEST_FOR_A_SERIES = 5  # Rows. A file with fewer for every asset may be a list of assets.
_NEVER_PRICES = frozenset(".html .png .svg .jpg .py .ipynb".split())  # Reports and programs.
_FEWEST_FOR_A_STEP = 20  # Rows. Fewer may be all gaps.
SUFFIXES = frozenset(
    ".csv .tsv .txt .gz .bz2 .xz .zip .xls .xlsx .xlsm .xlsb .ods .parquet .feather .json".split()
)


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
    """Read the closes of many assets, adjusted where an asset has that complete.

    Parameters
    ----------
    source : path, buffer, DataFrame, list or dict
        A wide file with a column or a row an asset, a long file with a column of tickers, a
        workbook with a sheet an asset, JSON by ticker, a folder or a zip archive of files, or a
        list or dict of any of these. A file of one asset gives it its own name. A warning names
        the files in a folder that hold no prices.
    close, sheet, date_order, decimal, encoding, timezone, drop_invalid, returns
        As in ``read_prices``, for every file.

    Returns
    -------
    DataFrame
        One column an asset, on all the dates that any has. A date before an asset's listing, or
        on its holiday, is NaN.
    """
    request = Request(
        close,
        None,
        sheet,
        None,
        date_order,
        decimal,
        encoding,
        timezone,
        drop_invalid,
        returns=returns,
        wanted="all",
    )
    prices = read_assets(source, request)
    closes = side_by_side(prices)
    check_panel(closes, label_of(source), volumes_of(prices))
    return closes


def volumes_of(prices: Mapping[Any, pd.DataFrame]) -> dict[Any, pd.Series]:
    """Return the volumes of the assets that have them."""
    return {name: frame["volume"] for name, frame in prices.items() if "volume" in frame}


def price_files(folder: Path) -> list[Path]:
    """List the files in a folder that may hold prices."""
    found = [file for file in sorted(folder.iterdir()) if file.suffix.lower() in SUFFIXES]
    found = [file for file in found if file.is_file() and not file.name.startswith((".", "~$"))]
    if not found:
        raise ValueError(f"{folder} holds no file that ends in {', '.join(sorted(SUFFIXES))}.")
    return found


def stem_of(name: Any) -> str:
    """Name an asset after its file. "7203.T.csv.gz" gives "7203.T"."""
    path = Path(name)
    while path.suffix.lower() in SUFFIXES:
        path = path.with_suffix("")
    return path.name


def read_assets(source: Any, request: Request) -> dict[str, pd.DataFrame]:
    """Return each asset's frame of prices."""
    is_path = isinstance(source, str | os.PathLike)
    if is_path and Path(source).is_dir():
        folder = Path(source)
        return _read_folder(source, price_files(folder), unread_files(folder), request)
    if is_path and Path(source).suffix.lower() == ".zip":
        archived = _archived(source, request)
        if archived:
            return _read_folder(source, archived, [], request)
    if isinstance(source, list | tuple):
        return _joined(read_assets(part, request) for part in source)
    if isinstance(source, Mapping):
        return _joined(_under_key(key, read_assets(part, request)) for key, part in source.items())
    frames = read_frames(source, request)
    if len(frames) > 1 or not label_of(source):
        return {
            name or frame.attrs["columns"].get("close", "close"): frame
            for name, frame in frames.items()
        }
    return _under_key(stem_of(label_of(source)[:-2]), frames)


def _under_key(key: Any, assets: Assets) -> Assets:
    return {str(key): next(iter(assets.values()))} if len(assets) == 1 else assets


def _joined(parts: Iterable[Assets]) -> Assets:
    assets: Assets = {}
    for part in parts:
        for name, frame in part.items():
            if name in assets:
                raise ValueError(f"Two series are called {name!r}. Give each a name of its own.")
            assets[name] = frame
    if not assets:
        raise ValueError("The panel has no file of prices.")
    return assets


def _read_folder(folder: Any, files: Sequence[Any], unread: list[Path], request: Request) -> Assets:
    parts = []
    others = [file.name for file in unread]
    for file in files:
        assets = read_if_prices(file, partial(read_assets, request=request), request.encoding)
        if assets:
            parts.append(assets)
        else:
            others.append(Path(file.name).name)
    note_other_files(folder, others)
    return _joined(parts)


def read_if_prices(file: Any, read: Callable[[Any], Assets], encoding: str | None) -> Assets:
    """Read a folder's file. A note or a list gives nothing, and a damaged file its error."""

    def is_other() -> bool:
        content = file.getvalue() if isinstance(file, io.BytesIO) else file
        return holds_no_prices(content, file.name, encoding)

    try:
        assets = read(file)
    except ValueError:
        if is_other():
            return {}
        raise
    # A book with dates of purchase passes for a long file, with a row or two for each asset.
    is_short = all(len(frame) < _FEWEST_FOR_A_SERIES for frame in assets.values())
    return {} if is_short and is_other() else assets


def unread_files(folder: Path) -> list[Path]:
    """List the files in a folder whose kind is never read, though they may hold text or data."""
    known = SUFFIXES | _NEVER_PRICES
    files = [file for file in sorted(folder.iterdir()) if file.suffix.lower() not in known]
    return [file for file in files if file.is_file() and not file.name.startswith((".", "~$"))]


def note_other_files(folder: Any, names: Sequence[str]) -> None:
    """Name the files that were passed over, so that no asset is lost in silence."""
    if names:
        listed = choices(sorted(names), quoted=False)
        warn(f"{label_of(folder)}Left out the files that are no tables of prices: {listed}.")


def _archived(path: Any, request: Request) -> list[io.BytesIO]:
    try:
        content = read_bytes(path)
        names, buffers = members(content), []
        wanted = names if len(names) > 1 and request.sheet not in names else []
        check_members(content, wanted)
        for name in wanted:
            buffers.append(io.BytesIO(read_member(content, names, name)))
            buffers[-1].name = f"{os.fspath(path)}/{name}"
    except ValueError as error:
        raise ValueError(f"{label_of(path)}{error}") from None
    return buffers


def side_by_side(closes: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Put closes on all their dates. They share one step, save for funds priced less often."""
    indexes = {name: series.index for name, series in closes.items()}
    longest = max(indexes, key=lambda name: len(indexes[name]))
    dates = indexes[longest]
    clocks = {longest: Clock(dates)}
    for name, index in indexes.items():
        if (index.tz is None) != (dates.tz is None):
            raise ValueError(f"Only one of {name} and {longest} has times with a zone.")
        if np.array_equal(index.asi8, dates.asi8[-len(index) :]) and index.unit == dates.unit:
            continue
        if len(index) > _FEWEST_FOR_A_STEP:
            clocks[name] = Clock(index)
        if (dates.get_indexer(index) < 0).any():
            dates = dates.union(index)
    _check_steps(clocks)
    table = np.full((len(closes), len(dates)), np.nan)
    for row, series in zip(table, closes.values(), strict=True):
        at = slice(None) if len(series) == len(dates) else dates.searchsorted(series.index)
        row[at] = series.to_numpy()[:, 0] if series.shape[1] == 1 else closing_prices(series)
    return pd.DataFrame(table.T, dates.rename("date"), list(closes), copy=False)


def _check_steps(clocks: Mapping[str, Clock]) -> None:
    """Refuse series of different steps, unless the longer bars are dated by their closes."""
    finest = min(clocks, key=lambda name: clocks[name].step.length)
    step = clocks[finest].step
    for name, clock in clocks.items():
        if clock.step.length < 2.5 * step.length:
            continue
        steps = f"{name} has steps of {clock.step}, and {finest} of {step}."
        if not step.daily:
            raise ValueError(f"{steps} Give all one step.")
        # Such bars often carry their first day, which would put a price before its time.
        opens_its_bar = clock.anchor in ((0,) if clock.step.months else (0, 6))
        if opens_its_bar:
            raise ValueError(f"{steps} Give all one step, or date each bar by its last day.")
