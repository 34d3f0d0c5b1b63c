"""The assets in a command's files, folders and panels.

Each asset is given as a *loader*: a function that returns its data, or raises its file's error. So
a run over many assets can report a bad file beside its name, and go on with the others.
"""

import warnings
from collections.abc import Callable, Collection, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from skforecast_bn.cli._context import Context, name_of

if TYPE_CHECKING:
    import pandas as pd

PriceLoader = Callable[[], "pd.DataFrame"]
ReturnLoader = Callable[[], tuple["pd.Series", "pd.DataFrame"]]


class _FileContents(NamedTuple):
    """What came of reading one file. A note or a list in a folder has no assets and no error."""

    assets: "dict[str, pd.DataFrame]"
    error: Exception | None
    caught: list[warnings.WarningMessage]

    @property
    def is_price_file(self) -> bool:
        """Whether the file holds prices, or was meant to and could not be read."""
        return bool(self.assets) or self.error is not None


def return_loaders(context: Context, files: list[Path] | None) -> dict[str, ReturnLoader]:
    """Return a loader for each asset, which gives its log returns and its prices."""
    loaders = price_loaders(context, files)
    return {name: partial(_load_returns, load_prices) for name, load_prices in loaders.items()}


def _load_returns(load_prices: PriceLoader) -> "tuple[pd.Series, pd.DataFrame]":
    """Return an asset's log returns and its prices."""
    from skforecast_bn.data import closing_prices, log_returns

    prices = load_prices()
    return log_returns(closing_prices(prices)), prices


def price_loaders(
    context: Context, files: list[Path] | None, other_files: Collection[Path] = ()
) -> dict[str, PriceLoader]:
    """Return a loader for each asset, which gives its prices. Without files, it is the sample.

    ``other_files`` are the command's files that hold no prices, though they may lie in a folder
    of prices.
    """
    if not files:
        sample = _read_file(context, None, in_folder=False)
        return {name_of(None): partial(_load_only_asset, sample)}

    excluded = {path.resolve() for path in other_files}
    paths = [path for path in _expand_folders(files) if path.resolve() not in excluded]
    if not paths:
        raise ValueError("There is no file of prices, only the positions or the assets.")
    for path in paths:
        context.protect(path)

    price_files = {}
    passed_over = []
    for path in paths:
        contents = _read_file(context, path, in_folder=path not in files)
        if contents.is_price_file:
            price_files[path] = contents
        else:
            passed_over.append(path)
    for path in files:
        if path.is_dir():
            _warn_of_unread_files(path, passed_over, excluded)
    if not price_files:
        raise ValueError("There is no file of prices, only notes or lists.")
    return _name_loaders(price_files)


def _expand_folders(files: list[Path]) -> list[Path]:
    """Replace each folder with the files in it that may hold prices, and drop any repeats."""
    from skforecast_bn.io import price_files

    paths = []
    for path in files:
        if path.is_dir():
            paths.extend(price_files(path))
        else:
            paths.append(path)
    return list(dict.fromkeys(paths))


def _read_file(context: Context, path: Path | None, in_folder: bool) -> _FileContents:
    """Read a file's assets, and keep its error and its warnings for later."""
    from skforecast_bn import io

    n_earlier_sources = len(context.sources)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            if in_folder:
                assets = io.read_if_prices(path, context.read_assets, context.encoding)
            else:
                assets = context.read_assets(path)
        except (ValueError, OSError) as error:
            return _FileContents({}, error, caught)
    if not assets:  # The file is passed over, and so is no source.
        del context.sources[n_earlier_sources:]
    return _FileContents(assets, None, caught)


def _warn_of_unread_files(folder: Path, passed_over: list[Path], excluded: set[Path]) -> None:
    """Name the files in a folder that were not used, but for those that have another use."""
    from skforecast_bn.io import note_other_files, unread_files

    unread = [path for path in unread_files(folder) if path.resolve() not in excluded]
    unread += [path for path in passed_over if path.parent == folder]
    note_other_files(folder, [path.name for path in unread])


def _name_loaders(price_files: Mapping[Path, _FileContents]) -> dict[str, PriceLoader]:
    """Name a file's only asset after the file, and the assets of a panel by their tickers."""
    short_names = {name_of(path) for path in price_files}
    short_names_differ = len(short_names) == len(price_files)

    loaders: dict[str, PriceLoader] = {}
    for path, contents in price_files.items():
        file_name = name_of(path) if short_names_differ else str(path)
        if len(contents.assets) <= 1:
            loaders[file_name] = partial(_load_only_asset, contents)
            continue
        for ticker in contents.assets:
            name = ticker
            if name in loaders:  # An earlier file has the same ticker.
                name = f"{file_name}: {ticker}"
            loaders[name] = partial(_load_ticker, contents, ticker)
        _reissue(contents.caught)  # A panel's warnings are no one asset's.
    return loaders


def _load_only_asset(contents: _FileContents) -> "pd.DataFrame":
    """Return the prices in a file of one asset. Its warnings come again, to stand beside it."""
    if contents.error is not None:
        raise contents.error
    _reissue(contents.caught)
    (prices,) = contents.assets.values()
    return prices


def _load_ticker(contents: _FileContents, ticker: str) -> "pd.DataFrame":
    """Return the prices of one asset in a panel."""
    return contents.assets[ticker]


def _reissue(caught: list[warnings.WarningMessage]) -> None:
    """Give the warnings that were caught."""
    for warning in caught:
        warnings.warn(warning.message, stacklevel=2)


def reword_results(context: Context, table: Any, participle: str) -> Any:
    """Reword the warnings and errors in a table of many series, and refuse it if all failed.

    ``participle`` says what was to be done to each file, as in "scored".
    """
    errors = table["error"]
    if errors.notna().all():
        raise ValueError(f"No file could be {participle}. The first: {errors.iloc[0]}")
    return table.assign(
        warnings=table["warnings"].map(context.reword, na_action="ignore"),
        error=errors.map(context.reword, na_action="ignore"),
    )
