"""The assets in a command's files, folders and panels."""

import warnings
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from skforecast_bn.cli._context import Context, name_of

Loader = Callable[[], tuple[Any, Any]]


class Reading(NamedTuple):
    """A file's prices by asset, or its error under "", and its warnings."""

    assets: dict[str, Any]
    caught: list[warnings.WarningMessage]


def read_each(
    context: Context, files: list[Path] | None, others: Collection[Path] = ()
) -> dict[str, Loader]:
    """Return a function for each asset that gives its returns and prices, or its file's error."""
    loaders = prices_of_each(context, files, others)
    return {name: partial(_with_returns, load) for name, load in loaders.items()}


def prices_of_each(
    context: Context, files: list[Path] | None, others: Collection[Path] = ()
) -> dict[str, Callable[[], Any]]:
    """Return a function for each asset that gives its prices, or its file's error.

    A file's warnings come again with each call, so that they stand beside their asset. The
    ``others`` are the command's files that hold no prices, though they may lie in such a folder.
    """
    from skforecast_bn.io import note_other_files, price_files, unread_files

    given: list[Any] = [*files] if files else [None]
    paths = [f for p in given for f in (price_files(p) if p is not None and p.is_dir() else [p])]
    skipped = {path.resolve() for path in others}
    paths = [path for path in dict.fromkeys(paths) if path is None or path.resolve() not in skipped]
    if not paths:
        raise ValueError("There is no file of prices, only the positions or the assets.")
    for path in filter(None, paths):
        context.protect(path)
    readings = {path: _read(context, path, in_folder=path not in given) for path in paths}
    passed_over = [path for path in paths if not readings[path].assets]
    for folder in [path for path in given if path is not None and path.is_dir()]:
        unread = [path for path in unread_files(folder) if path.resolve() not in skipped]
        unread += [path for path in passed_over if path.parent == folder]
        note_other_files(folder, [path.name for path in unread])
    paths = [path for path in paths if readings[path].assets]
    if not paths:
        raise ValueError("There is no file of prices, only notes or lists.")
    distinct = len(set(map(name_of, paths))) == len(paths)
    loaders: dict[str, Callable[[], Any]] = {}
    for path in paths:
        own = name_of(path) if distinct else str(path)
        assets, caught = readings[path]
        for name, prices in assets.items():
            name = own if len(assets) == 1 else f"{own}: {name}" if name in loaders else name
            loaders[name] = partial(_load, prices, caught if len(assets) == 1 else [])
        for warning in caught if len(assets) > 1 else ():
            warnings.warn(warning.message, stacklevel=2)
    return loaders


def _read(context: Context, path: Path | None, in_folder: bool) -> Reading:
    from skforecast_bn.io import read_if_prices

    n_sources = len(context.sources)
    assets: dict[str, Any]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            if in_folder:
                assets = read_if_prices(path, context.assets, context.encoding)
            else:
                assets = context.assets(path)
        except (ValueError, OSError) as error:
            assets = {"": error}
    if not assets:
        del context.sources[n_sources:]
    return Reading(assets, caught)


def _load(prices: Any, caught: list[warnings.WarningMessage]) -> Any:
    if isinstance(prices, Exception):
        raise prices
    for warning in caught:
        warnings.warn(warning.message, stacklevel=2)
    return prices


def _with_returns(load: Callable[[], Any]) -> tuple[Any, Any]:
    from skforecast_bn.data import closing_prices, log_returns

    prices = load()
    return log_returns(closing_prices(prices)), prices


def for_a_reader(context: Context, table: Any, nothing: str) -> Any:
    """Reword a table's warnings and errors, and refuse it if every series failed."""
    if table["error"].notna().all():
        raise ValueError(f"No file could be {nothing}. The first: {table['error'].iloc[0]}")
    columns = ("warnings", "error")
    return table.assign(**{c: table[c].map(context.reword, na_action="ignore") for c in columns})
