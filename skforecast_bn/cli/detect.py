"""The ``detect`` command."""

import warnings
from typing import TYPE_CHECKING, Annotated

from typer import Option

from skforecast_bn.cli._context import Context, has_closes, name_of
from skforecast_bn.cli._shared_options import File, Jobs, check_date

if TYPE_CHECKING:
    import pandas as pd

    from skforecast_bn import PSYMonitor
    from skforecast_bn.report import Report

# No detector runs on fewer prices, or on fewer volumes beside prices.
_MIN_ROWS = 30
# The PSY test's work grows with the rows times its longest window. So past this many rows,
_LONG_SERIES = 6000
# its windows are by default no longer than this.
_LONG_SERIES_WINDOW = 1500
# The shortest and the longest window of the PSY monitor, which are its own defaults.
_MIN_MONITOR_WINDOW = 20
_MAX_MONITOR_WINDOW = 750
# With many lags, the shortest window grows to this many rows for each.
_MONITOR_ROWS_PER_LAG = 2


def detect(
    context: Context,
    file: File = None,
    arl: Annotated[float, Option(help="Steps between false alarms, of each monitor.")] = 5000,
    reference: Annotated[int, Option(min=20, help="First steps, which raise no alarm.")] = 120,
    since: Annotated[
        str | None, Option(metavar="DATE", help="List only what was found on or after this date.")
    ] = None,
    alpha: Annotated[float, Option(help="PSY: level of the whole history's test.")] = 0.05,
    null: Annotated[
        str, Option(metavar="wild|monte_carlo|phillips_shi", help="PSY: that test's null.")
    ] = "wild",
    lags: Annotated[str, Option(metavar="N|aic|bic", help="PSY: lagged differences.")] = "0",
    levels: Annotated[bool, Option("--levels", help="PSY: test prices, not their logs.")] = False,
    max_window: Annotated[
        int | None,
        Option(help=f"PSY: longest window. {_LONG_SERIES_WINDOW} past {_LONG_SERIES} rows."),
    ] = None,
    max_breaks: Annotated[int, Option(help="Poisson: most breaks in volume.")] = 5,
    n_jobs: Jobs = -1,
) -> "Report":
    """Date changes in volatility, bubbles and crashes, and breaks in volume."""
    import numpy as np

    import skforecast_bn as bn
    from skforecast_bn._utils import showing_compilation
    from skforecast_bn.cli import _options
    from skforecast_bn.report import PriceFindings, VolumeFindings, findings_report
    from skforecast_bn.timing import validate_close

    check_date("since", since)
    prices = context.read_prices(file, need_close=False)
    volume = _usable_volume(prices)
    seed = context.random_state

    # The file decides which detectors run, and so which options count.
    if volume is not None:
        _options.check_count("--max-breaks", max_breaks)
    if has_closes(prices):
        _options.check_price_detectors(arl, alpha, null, lags, max_window)
        _options.check_jobs(n_jobs)
        _options.check_seed(seed)

    price_findings = None
    if has_closes(prices):
        close, _ = validate_close(prices, _MIN_ROWS)
        tested_prices = close if levels else np.log(close)
        returns = bn.log_returns(close).rename("return")
        lag_order = int(lags) if lags.isdecimal() else lags
        if max_window is None and len(close) > _LONG_SERIES:
            max_window = _LONG_SERIES_WINDOW

        psy_test = bn.PSYDetector(
            max_window=max_window,
            lags=lag_order,
            alpha=alpha,
            null=null,
            n_jobs=n_jobs,
            progress=not context.quiet,
            random_state=seed,
        )
        psy_monitor = _new_psy_monitor(arl, reference, lag_order, max_window, seed)
        psy_test.fit(tested_prices)
        with showing_compilation(not context.quiet):
            psy_monitor.fit(tested_prices)

        cusum_monitor = None
        if len(returns) > reference:
            cusum_monitor = bn.CusumMonitor(arl, reference=reference, random_state=seed)
            with showing_compilation(not context.quiet):
                cusum_monitor.fit(returns)
        else:
            _warn_of_skipping(f"Monitoring needs more than reference={reference} returns.")
        price_findings = PriceFindings(close, psy_test, psy_monitor, cusum_monitor)

    volume_findings = None
    if volume is not None:
        change_point = bn.PoissonChangePoint("bic", max_breaks=max_breaks)
        volume_findings = VolumeFindings(volume, change_point.fit(volume))
    elif "volume" in prices:
        _warn_of_skipping(f"The change point needs {_MIN_ROWS} rows with a volume.")
    return findings_report(name_of(file), prices.index, since, price_findings, volume_findings)


def _usable_volume(prices: "pd.DataFrame") -> "pd.Series | None":
    """Return the volumes to search for breaks, or None if there are too few beside a price."""
    if "volume" not in prices:
        return None
    volume = prices["volume"].dropna()
    if not has_closes(prices):
        return volume
    traded = volume[volume > 0]  # Beside a price, a zero volume means a holiday or no record.
    if len(traded) < _MIN_ROWS:
        return None
    return traded


def _new_psy_monitor(
    arl: float, reference: int, lags: int | str, max_window: int | None, random_state: int
) -> "PSYMonitor":
    """Return a PSY monitor whose windows have room for the lags, and keep within --max-window."""
    from skforecast_bn import PSYMonitor

    longest = _MAX_MONITOR_WINDOW
    if max_window is not None:
        longest = min(longest, max_window)
    shortest = _MIN_MONITOR_WINDOW
    if isinstance(lags, int):
        shortest = max(shortest, _MONITOR_ROWS_PER_LAG * lags)
    return PSYMonitor(
        arl,
        min_window=min(shortest, longest),
        max_window=longest,
        lags=lags,
        reference=reference,
        random_state=random_state,
    )


def _warn_of_skipping(reason: str) -> None:
    """Say why a detector did not run."""
    warnings.warn(f"{reason} It was skipped.", stacklevel=2)
