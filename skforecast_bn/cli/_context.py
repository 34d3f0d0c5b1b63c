"""The options that every command takes, and the reading of its files."""

import os
import re
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from skforecast_bn._utils import check_writable, choices

if TYPE_CHECKING:
    import pandas as pd

File = Annotated[
    Path | None, Argument(metavar="[FILE]", help="A price file. The default is the S&P 500 sample.")
]
Files = Annotated[
    list[Path] | None,
    Argument(
        metavar="[FILE]...", help="Price files, folders of them, or files of several tickers."
    ),
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="A Dask scheduler.")]
Exog = Annotated[
    list[Path] | None,
    Option(
        metavar="FILE", help="Another market, whose latest earlier return is a node. Repeatable."
    ),
]
Implied = Annotated[
    Path | None, Option(metavar="FILE", help="A volatility index, such as the VIX.")
]
Realized = Annotated[
    Path | None, Option(metavar="FILE", help="Realised variance, in its only column or in rv.")
]
Market = Annotated[
    Path | None, Option(metavar="FILE", help="Another market's prices, for the size of the move.")
]
Known = Annotated[
    Path | None, Option(metavar="FILE", help="Event dates, or dated values that are known ahead.")
]
Window = Annotated[int | None, Option(help="Past returns in a row. The default is 250.")]
TrainSize = Annotated[
    str, Option(metavar="SHARE|ROWS|DATE", help="The part that comes before the first test row.")
]
Refit = Annotated[int | None, Option(help="Steps between fits.")]
Jobs = Annotated[int, Option(help="Jobs to run at once. -1 uses every core.")]
_REALIZED = r"rv\d*|reali[sz]ed.*"
_SAMPLE = "S&P 500 sample"
_SPELLING = ("date_order", "decimal", "encoding", "timezone", "drop_invalid")
_CHOOSING = ("close", "ticker", "sheet", "names", "returns")


@dataclass
class Context:
    """One run's shared options, and the record of what it read."""

    json: Annotated[bool, Option("--json", help="Print JSON alone on standard output.")] = False
    report: Annotated[Path | None, Option(metavar="FILE.html", help="Also write a page.")] = None
    csv: Annotated[Path | None, Option(metavar="FILE", help="Also write the main table.")] = None
    full: Annotated[bool, Option("--full", help="Print every table, with all its rows.")] = False
    quiet: Annotated[bool, Option("--quiet", help="Show no progress.")] = False
    random_state: Annotated[int, Option(help="Seed of all random numbers.")] = 0
    start: Annotated[str | None, Option(metavar="DATE", help="First date, as YYYY[-MM[-DD]].")] = (
        None
    )
    end: Annotated[str | None, Option(metavar="DATE", help="Last date.")] = None
    close: Annotated[str | None, Option(metavar="COLUMN", help="The closing price's column.")] = (
        None
    )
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
    sources: list[dict[str, Any]] = field(default_factory=list, init=False)
    paths: list[str] = field(default_factory=list, init=False)
    reword: Callable[[object], str] = field(default=str, init=False)
    _outputs: list[Path] = field(default_factory=list, init=False)

    def claim_output(self, path: Path | None) -> None:
        """Refuse an output path before any work is done, if it could not be written."""
        if path is not None:
            check_writable(path)
            self.protect(path)
            self._outputs.append(path)

    def protect(self, path: Path) -> None:
        """Refuse to overwrite a file that this run also uses."""
        self.paths.append(str(path))
        if any(os.path.realpath(path) == os.path.realpath(other) for other in self._outputs):
            raise ValueError(f"{path} would be overwritten. Give the output another name.")

    def names_a_file(self, message: object) -> bool:
        """Whether a message begins with the name of a file that was read."""
        return str(message).startswith(tuple(f"{source['file']}: " for source in self.sources))

    def prices(
        self, path: Path | None, *, need_close: bool = True, other: bool = False
    ) -> "pd.DataFrame":
        """Read a file, or the sample. Options that pick a column skip ``other`` files."""
        from skforecast_bn.data import check_prices, load_sp500
        from skforecast_bn.io import Request, read_frames

        if path is None:
            return self._taken(path, self._between_dates(load_sp500()))
        self.protect(path)
        options = self._reading_options(() if other else _CHOOSING)
        (prices,) = read_frames(path, Request(**options, need_close=need_close)).values()
        # Another market is kept whole, since its last value before a date may lie before --start.
        used = prices.loc[self.start : self.end] if other else self._between_dates(prices)
        if len(used):
            check_prices(used, f"{path}: ")
        return self._taken(path, prices if other else used)

    def _reading_options(self, more: tuple[str, ...] = ()) -> dict[str, Any]:
        """Return the options that every file is read with, and these ``more``."""
        check_date("start", self.start)
        check_date("end", self.end)
        return {name: getattr(self, name) for name in (*_SPELLING, "start", "end", *more)}

    def assets(self, path: Path | None) -> "dict[str, pd.DataFrame]":
        """Read a file's one asset, or all its tickers if no option picks one."""
        from skforecast_bn._utils import warn
        from skforecast_bn.data import check_prices
        from skforecast_bn.io import Request, read_assets

        if path is None or self.ticker is not None:
            return {name_of(path): self.prices(path)}
        self.protect(path)
        found = read_assets(path, Request(**self._reading_options(_CHOOSING), wanted="all"))
        if len(found) == 1:
            (prices,) = found.values()
            used = self._between_dates(prices)
            check_prices(used, f"{path}: ")
            return {name_of(path): self._taken(path, used)}
        self._between_dates(max(found.values(), key=len))
        found = {name: prices.loc[self.start : self.end] for name, prices in found.items()}
        outside = [name for name, prices in found.items() if prices.empty]
        if outside:
            warn(f"{path}: Left out {choices(outside)}, with no price between --start and --end.")
        return {name: self._taken(path, x, name) for name, x in found.items() if len(x)}

    def samples(self) -> "dict[str, pd.DataFrame]":
        """Give the two indices that come with the package."""
        from skforecast_bn.data import load_nasdaq

        both = {"S&P 500": self.prices(None), "NASDAQ": self._between_dates(load_nasdaq())}
        self._taken(Path("NASDAQ sample"), both["NASDAQ"])
        return both

    def _taken(self, path: Path | None, prices: "pd.DataFrame", ticker: str = "") -> "pd.DataFrame":
        from skforecast_bn.data import closing_prices

        priced = "close" in prices or "adj_close" in prices
        self._record(path, prices, str(closing_prices(prices).name) if priced else "volume")
        self.sources[-1] |= {"ticker": ticker} if ticker else {}
        return prices

    def closes(self, path: Path | None, *, other: bool = False) -> "pd.Series":
        """Read a file's closes, adjusted if it has them, under the file's name."""
        from skforecast_bn.data import closing_prices

        return closing_prices(self.prices(path, other=other)).rename(name_of(path))

    def exog(self, paths: list[Path] | None) -> "dict[str, pd.Series] | None":
        """Read other markets' returns, each on its own calendar."""
        from skforecast_bn.data import log_returns

        returns = [log_returns(self.closes(path, other=True)) for path in paths or ()]
        if len({series.name for series in returns}) < len(returns):
            raise ValueError("Two --exog files have the same name. Rename one.")
        return {series.name: series for series in returns} or None

    def size_inputs(
        self, implied: Path | None, realized: Path | None, market: Path | None, known: Path | None
    ) -> dict[str, Any]:
        """Read the files that speak of the size of the move, as keywords of ``make_windows``."""
        from skforecast_bn._utils import QualityWarning
        from skforecast_bn.data import closing_prices, log_returns

        inputs: dict[str, Any] = {}
        if implied is not None:
            with warnings.catch_warnings():  # Such an index does jump and come back.
                warnings.simplefilter("ignore", QualityWarning)
                inputs["implied"] = closing_prices(self.prices(implied, other=True))
        if realized is not None:
            table = self.columns(realized)
            named = [name for name in table if re.fullmatch(_REALIZED, name.lower())]
            if table.shape[1] != 1 and not named:
                raise ValueError(
                    f"{realized}: no column is clearly the realised variance. Name it rv."
                )
            inputs["realized"] = table[named[0] if named else table.columns[0]]
            self._record(realized, table, inputs["realized"].name)
        if market is not None:
            inputs["market"] = log_returns(self.closes(market, other=True))
        if known is not None:
            table = self.columns(known)
            inputs["known"] = table if table.shape[1] else table.assign(event=1.0)
            self._record(known, table, ", ".join(inputs["known"]))
        return inputs

    def columns(self, path: Path) -> "pd.DataFrame":
        """Read all of a file's columns of numbers, whatever they hold."""
        from skforecast_bn.io import read_columns

        self.protect(path)
        return read_columns(path, **self._reading_options())

    def _record(self, path: Path | None, table: "pd.DataFrame", column: str) -> None:
        from skforecast_bn.data import Clock

        self.sources.append(
            {
                "file": _SAMPLE if path is None else str(path),
                "column": column,
                "column_in_file": table.attrs.get("columns", {}).get(column, column),
                "rows": len(table),
                "start": table.index[0],
                "end": table.index[-1],
                "step": str(Clock(table.index).step) if table.shape[1] else None,
            }
        )

    def _between_dates(self, prices: "pd.DataFrame") -> "pd.DataFrame":
        for name in ("start", "end"):
            check_date(name, getattr(self, name))
        chosen = prices.loc[self.start : self.end]
        if chosen.empty:
            raise ValueError(
                f"No row lies between --start and --end: the prices run from "
                f"{prices.index[0]:%Y-%m-%d} to {prices.index[-1]:%Y-%m-%d}."
            )
        return chosen

    def describe_sources(self) -> list[str]:
        """Say which column of which file was used. A long list is summed up."""
        from skforecast_bn._utils import label_text

        if len(self.sources) > 12:
            counts = Counter(source["column"] for source in self.sources)
            used = " and ".join(f"{name} in {n} series" for name, n in counts.items())
            return [f"Columns used: {used}. --json lists each."]
        lines = []
        for source in self.sources:
            column, label = source["column"], source["column_in_file"]
            column = "returns" if self.returns and source is self.sources[0] else column
            lines.append(
                f"{source['file']}{', ' * ('ticker' in source)}{source.get('ticker', '')}: column "
                f"{label!r}{'' if label == column else f' as {column}'}, {source['rows']:,} rows "
                f"from {label_text(source['start'])} to {label_text(source['end'])}"
                + f", in steps of {source['step']}"
                * bool(source["step"])
            )
        return lines


def name_of(path: Path | None) -> str:
    """Name a series after its file."""
    from skforecast_bn.io import stem_of

    return "S&P 500" if path is None else stem_of(path)


def check_date(name: str, text: str | None) -> None:
    """Refuse a date that is not in ISO order, since any other could be read two ways."""
    import pandas as pd

    iso = re.fullmatch(r"\d{4}(-\d\d){0,2}|\d{4}-\d\d-\d\d[ T]\d\d:\d\d(:\d\d)?", text or "")
    if text is not None and (not iso or pd.isna(pd.to_datetime(text, errors="coerce"))):
        raise ValueError(
            f"{name}={text!r} is not a date such as 2015, 2015-06, 2015-06-30 or 2015-06-30T14:30."
        )


def read_train_size(text: str) -> float | int | str:
    """Read a share, a number of rows, or the last training date."""
    try:
        return int(text) if text.isdecimal() else float(text)
    except ValueError:
        check_date("train_size", text)
        return text
