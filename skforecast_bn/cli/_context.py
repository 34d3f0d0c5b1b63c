"""The options that every command takes, and the files that one run reads and writes."""

import os
import re
import warnings
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from skforecast_bn._utils import check_writable, choices
from skforecast_bn.cli._shared_options import check_date
from skforecast_bn.cli._wording import in_flags

if TYPE_CHECKING:
    import pandas as pd

_SAMPLE_NAME = "S&P 500"
_SAMPLE_FILE = "S&P 500 sample"
# The names, in lower case, by which the realised variance is known among several columns.
_REALIZED_VARIANCE_COLUMN = re.compile(r"rv\d*|reali[sz]ed.*")
# With more sources than this, a report sums them up in one line.
_MAX_LISTED_SOURCES = 12


@dataclass
class Context:
    """One run's shared options, and the record of what it read.

    Each parameter is an option of every command. The fields after them are filled in by the run.
    """

    # The output.
    json: Annotated[bool, Option("--json", help="Print JSON alone on standard output.")] = False
    report: Annotated[Path | None, Option(metavar="FILE.html", help="Also write a page.")] = None
    csv: Annotated[Path | None, Option(metavar="FILE", help="Also write the main table.")] = None
    full: Annotated[bool, Option("--full", help="Print every table, with all its rows.")] = False
    quiet: Annotated[bool, Option("--quiet", help="Show no progress.")] = False
    random_state: Annotated[int, Option(help="Seed of all random numbers.")] = 0

    # The input.
    start: Annotated[
        str | None,
        Option(metavar="DATE", help="First date, as YYYY[-MM[-DD]]."),
    ] = None
    end: Annotated[str | None, Option(metavar="DATE", help="Last date.")] = None
    close: Annotated[
        str | None,
        Option(metavar="COLUMN", help="The closing price's column."),
    ] = None
    ticker: Annotated[str | None, Option(help="Which of several tickers to read.")] = None
    sheet: Annotated[str | None, Option(help="Which of several sheets to read.")] = None
    names: Annotated[str | None, Option(metavar="A,B,...", help="The columns' names.")] = None
    date_order: Annotated[str | None, Option(metavar="dmy|mdy|ymd", help="A date's order.")] = None
    decimal: Annotated[str | None, Option(metavar=".|,", help="The decimal mark.")] = None
    encoding: Annotated[str | None, Option(help="The text encoding, such as cp932.")] = None
    timezone: Annotated[str | None, Option(help="The market's zone, such as Asia/Tokyo.")] = None
    drop_invalid: Annotated[bool, Option("--drop-invalid", help="Skip unreadable rows.")] = False
    returns: Annotated[
        str | None,
        Option(
            metavar="percent|decimal|simple|simple_percent",
            help="The file holds log returns, or simple ones.",
        ),
    ] = None

    # A record of each series that was read, as the JSON gives it under "sources".
    sources: list[dict[str, Any]] = field(default_factory=list, init=False)
    # The names of the command's options, and the paths of its files, for ``reword``.
    option_names: list[str] = field(default_factory=list, init=False)
    paths: list[str] = field(default_factory=list, init=False)
    _outputs: list[Path] = field(default_factory=list, init=False)

    # Guarding the user's files

    def claim_output(self, path: Path | None) -> None:
        """Refuse an output path before any work is done, if it could not be written."""
        if path is None:
            return
        check_writable(path)
        self.protect(path)
        self._outputs.append(path)

    def protect(self, path: Path) -> None:
        """Note that this run uses a file, and refuse it if one of the outputs would replace it."""
        self.paths.append(str(path))
        for output in self._outputs:
            if os.path.realpath(path) == os.path.realpath(output):
                raise ValueError(f"{path} would be overwritten. Give the output another name.")

    # The command's own prices

    def read_prices(self, path: Path | None, *, need_close: bool = True) -> "pd.DataFrame":
        """Read one asset's prices between --start and --end. Without a path, give the sample."""
        from skforecast_bn.data import check_prices, load_sp500

        if path is None:
            prices = self._between_dates(load_sp500())
        else:
            from skforecast_bn.io import Request, read_frames

            self.protect(path)
            options = self._parsing_options() | self._selecting_options()
            (whole,) = read_frames(path, Request(**options, need_close=need_close)).values()
            prices = self._between_dates(whole)
            check_prices(prices, f"{path}: ")
        self._record_prices(path, prices)
        return prices

    def read_closes(self, path: Path | None) -> "pd.Series":
        """Read one asset's closes, adjusted if the file has them, under the file's name."""
        from skforecast_bn.data import closing_prices

        return closing_prices(self.read_prices(path)).rename(name_of(path))

    def read_assets(self, path: Path | None) -> "dict[str, pd.DataFrame]":
        """Read a file's one asset, or all its tickers if no option picks one."""
        from skforecast_bn.data import check_prices

        if path is None or self.ticker is not None:
            return {name_of(path): self.read_prices(path)}

        from skforecast_bn.io import Request, read_assets

        self.protect(path)
        options = self._parsing_options() | self._selecting_options()
        assets = read_assets(path, Request(**options, wanted="all"))
        if len(assets) != 1:
            return self._tickers_between_dates(path, assets)

        (whole,) = assets.values()
        prices = self._between_dates(whole)
        check_prices(prices, f"{path}: ")
        self._record_prices(path, prices)
        return {name_of(path): prices}

    def read_samples(self) -> "dict[str, pd.DataFrame]":
        """Give the two indices that come with the package."""
        from skforecast_bn.data import load_nasdaq

        sp500 = self.read_prices(None)
        nasdaq = self._between_dates(load_nasdaq())
        self._record_prices(Path("NASDAQ sample"), nasdaq)
        return {_SAMPLE_NAME: sp500, "NASDAQ": nasdaq}

    def _between_dates(self, prices: "pd.DataFrame") -> "pd.DataFrame":
        """Return the rows from --start to --end, and refuse dates that leave none."""
        self._check_dates()
        selected = prices.loc[self.start : self.end]
        if selected.empty:
            raise _no_rows_error(prices.index[0], prices.index[-1])
        return selected

    def _tickers_between_dates(
        self, path: Path, assets: "dict[str, pd.DataFrame]"
    ) -> "dict[str, pd.DataFrame]":
        """Return each ticker's rows from --start to --end, and warn of any that has none."""
        from skforecast_bn._utils import warn

        self._check_dates()
        selected = {}
        left_out = []
        for ticker, whole in assets.items():
            prices = whole.loc[self.start : self.end]
            if prices.empty:
                left_out.append(ticker)
            else:
                self._record_prices(path, prices, ticker)
                selected[ticker] = prices
        if not selected:
            first = min(prices.index[0] for prices in assets.values())
            last = max(prices.index[-1] for prices in assets.values())
            raise _no_rows_error(first, last)
        if left_out:
            warn(f"{path}: Left out {choices(left_out)}, with no price between --start and --end.")
        return selected

    # Further inputs

    def read_exog(self, paths: list[Path] | None) -> "dict[str, pd.Series] | None":
        """Read other markets' returns, each on its own calendar."""
        if not paths:
            return None
        markets = [self._read_other_returns(path) for path in paths]
        by_name = {returns.name: returns for returns in markets}
        if len(by_name) < len(markets):
            raise ValueError("Two --exog files have the same name. Rename one.")
        return by_name

    def read_volatility_inputs(
        self, implied: Path | None, realized: Path | None, market: Path | None, known: Path | None
    ) -> dict[str, Any]:
        """Read the files of the volatility factors, as keywords of ``make_windows``."""
        inputs: dict[str, Any] = {}
        if implied is not None:
            inputs["implied"] = self._read_implied_volatility(implied)
        if realized is not None:
            inputs["realized"] = self._read_realized_variance(realized)
        if market is not None:
            inputs["market"] = self._read_other_returns(market)
        if known is not None:
            inputs["known"] = self._read_known_values(known)
        return inputs

    def _read_other_closes(self, path: Path) -> "pd.Series":
        """Read another market's closes. The options that select a column do not apply to it.

        All its rows are kept, since its last value before a date may lie before --start.
        """
        from skforecast_bn.data import check_prices, closing_prices
        from skforecast_bn.io import Request, read_frames

        self.protect(path)
        (prices,) = read_frames(path, Request(**self._parsing_options(), need_close=True)).values()
        between_dates = prices.loc[self.start : self.end]
        if len(between_dates) > 0:
            check_prices(between_dates, f"{path}: ")
        self._record_prices(path, prices)
        return closing_prices(prices)

    def _read_other_returns(self, path: Path) -> "pd.Series":
        """Read another market's log returns, under the file's name."""
        from skforecast_bn.data import log_returns

        closes = self._read_other_closes(path)
        return log_returns(closes.rename(name_of(path)))

    def _read_implied_volatility(self, path: Path) -> "pd.Series":
        """Read a volatility index. It does jump and come back, so that is no outlier."""
        from skforecast_bn._utils import QualityWarning

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", QualityWarning)
            return self._read_other_closes(path)

    def _read_realized_variance(self, path: Path) -> "pd.Series":
        """Read a file's only column, or its first that is named as a realised variance."""
        table = self._read_columns(path)
        named = [name for name in table if _REALIZED_VARIANCE_COLUMN.fullmatch(name.lower())]
        if named:
            column = named[0]
        elif table.shape[1] == 1:
            column = table.columns[0]
        else:
            raise ValueError(f"{path}: no column is clearly the realised variance. Name it rv.")
        self._record(path, table, column)
        return table[column]

    def _read_known_values(self, path: Path) -> "pd.DataFrame":
        """Read dated values that are known ahead. A file of dates alone lists events."""
        table = self._read_columns(path)
        known = table
        if table.shape[1] == 0:
            known = table.assign(event=1.0)
        self._record(path, table, ", ".join(known.columns))
        return known

    def _read_columns(self, path: Path) -> "pd.DataFrame":
        """Read all of a file's columns of numbers, whatever they hold."""
        from skforecast_bn.io import read_columns

        self.protect(path)
        return read_columns(path, **self._parsing_options())

    # The readers' keywords

    def _parsing_options(self) -> dict[str, Any]:
        """Return the options that every file is read with."""
        self._check_dates()
        return {
            "date_order": self.date_order,
            "decimal": self.decimal,
            "encoding": self.encoding,
            "timezone": self.timezone,
            "drop_invalid": self.drop_invalid,
            "start": self.start,
            "end": self.end,
        }

    def _selecting_options(self) -> dict[str, Any]:
        """Return the options that select and name the columns of the command's own prices."""
        return {
            "close": self.close,
            "ticker": self.ticker,
            "sheet": self.sheet,
            "names": self.names,
            "returns": self.returns,
        }

    def _check_dates(self) -> None:
        """Refuse a --start or an --end that is no date."""
        check_date("start", self.start)
        check_date("end", self.end)

    # The record of what was read

    def _record_prices(self, path: Path | None, prices: "pd.DataFrame", ticker: str = "") -> None:
        """Record the closes of a frame of prices, or its volume if it has no closes."""
        from skforecast_bn.data import closing_prices

        column = "volume"
        if has_closes(prices):
            column = str(closing_prices(prices).name)
        self._record(path, prices, column, ticker)

    def _record(
        self, path: Path | None, table: "pd.DataFrame", column: str, ticker: str = ""
    ) -> None:
        """Add one column of a table to ``sources``."""
        from skforecast_bn.data import Clock

        step = None
        if table.shape[1] > 0:  # A list of event dates has no step.
            step = str(Clock(table.index).step)
        headings_in_file = table.attrs.get("columns", {})
        source = {
            "file": _SAMPLE_FILE if path is None else str(path),
            "column": column,
            "column_in_file": headings_in_file.get(column, column),
            "rows": len(table),
            "start": table.index[0],
            "end": table.index[-1],
            "step": step,
        }
        if ticker:
            source["ticker"] = ticker
        self.sources.append(source)

    def describe_sources(self) -> list[str]:
        """Say which column of which file was used. A long list is summed up."""
        if len(self.sources) > _MAX_LISTED_SOURCES:
            counts = Counter(source["column"] for source in self.sources)
            used = " and ".join(f"{column} in {count} series" for column, count in counts.items())
            return [f"Columns used: {used}. --json lists each."]

        lines = []
        for position, source in enumerate(self.sources):
            used_as = source["column"]
            if self.returns and position == 0:  # The command's own file is read first.
                used_as = "returns"
            lines.append(_describe_source(source, used_as))
        return lines

    # Messages

    def reword(self, message: object) -> str:
        """Write a message of the library's with this command's flags in place of keywords."""
        return in_flags(message, self.option_names, self.paths)

    def names_a_file(self, message: object) -> bool:
        """Return whether a message begins with the name of a file that was read."""
        prefixes = tuple(f"{source['file']}: " for source in self.sources)
        return str(message).startswith(prefixes)


def _describe_source(source: dict[str, Any], used_as: str) -> str:
    """Write one line on a source: its file, column, rows, dates and step."""
    from skforecast_bn._utils import label_text

    origin = source["file"]
    if "ticker" in source:
        origin += f", {source['ticker']}"
    column = repr(source["column_in_file"])
    if source["column_in_file"] != used_as:
        column += f" as {used_as}"
    dates = f"from {label_text(source['start'])} to {label_text(source['end'])}"

    line = f"{origin}: column {column}, {source['rows']:,} rows {dates}"
    if source["step"]:
        line += f", in steps of {source['step']}"
    return line


def name_of(path: Path | None) -> str:
    """Name a series after its file, or after the sample if there is no file."""
    if path is None:
        return _SAMPLE_NAME

    from skforecast_bn.io import asset_name_of_file

    return asset_name_of_file(path)


def has_closes(prices: "pd.DataFrame") -> bool:
    """Return whether a frame has closing prices. Otherwise it holds volumes alone."""
    return "close" in prices or "adj_close" in prices


def _no_rows_error(first: "pd.Timestamp", last: "pd.Timestamp") -> ValueError:
    return ValueError(
        f"No row lies between --start and --end: the prices run from {first:%Y-%m-%d} to "
        f"{last:%Y-%m-%d}."
    )
