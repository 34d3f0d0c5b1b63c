"""The ``detect`` command."""

import warnings
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from skforecast_bn.cli._context import Context, File, Jobs, check_date, name_of

if TYPE_CHECKING:
    import pandas as pd

    from skforecast_bn.report import Report

_LONG_SERIES, _BOUNDED_WINDOW = 6000, 1500
_ALERT_WINDOWS = 20, 750
_SHORTEST = 30


def detect(
    context: Context,
    file: File = None,
    arl: Annotated[float, Option(help="Steps between false alarms, of each monitor.")] = 5000,
    reference: Annotated[int, Option(min=20, help="First steps, which only teach them.")] = 120,
    since: Annotated[
        str | None, Option(metavar="DATE", help="List only what was found on or after this date.")
    ] = None,
    alpha: Annotated[float, Option(help="PSY: size of the whole history's test.")] = 0.05,
    null: Annotated[
        str, Option(metavar="wild|monte_carlo|phillips_shi", help="PSY: that test's null.")
    ] = "wild",
    lags: Annotated[str, Option(metavar="N|aic|bic", help="PSY: lagged differences.")] = "0",
    levels: Annotated[bool, Option("--levels", help="PSY: test prices, not their logs.")] = False,
    max_window: Annotated[
        int | None, Option(help=f"PSY: longest window. {_BOUNDED_WINDOW} past {_LONG_SERIES} rows.")
    ] = None,
    max_breaks: Annotated[int, Option(help="Poisson: most breaks in volume.")] = 5,
    n_jobs: Jobs = -1,
) -> "Report":
    """Date changes in volatility, bubbles and crashes, and breaks in volume."""
    import numpy as np

    import skforecast_bn as library
    from skforecast_bn.cli._options import (
        check_count,
        check_jobs,
        check_price_detectors,
        check_seed,
    )
    from skforecast_bn.report import findings_report
    from skforecast_bn.timing import read_close

    check_date("since", since)
    prices = context.prices(file, need_close=False)
    priced = "close" in prices or "adj_close" in prices
    volume = _volume(prices, priced)
    # The file decides which detectors run, and so which options count.
    if volume is not None:
        check_count("--max-breaks", max_breaks)
    found: dict[str, Any] = {}
    if priced:
        check_price_detectors(arl, alpha, null, lags, max_window)
        check_jobs(n_jobs)
        check_seed(context.random_state)
        close = read_close(prices, _SHORTEST)[0]
        if max_window is None and len(close) > _LONG_SERIES:
            max_window = _BOUNDED_WINDOW
        x, returns = close if levels else np.log(close), library.log_returns(close).rename("return")
        shared: dict[str, Any] = {"lags": int(lags) if lags.isdecimal() else lags}
        shared["random_state"] = context.random_state
        test = library.PSYDetector(max_window=max_window, alpha=alpha, null=null, **shared)
        test.set_params(n_jobs=n_jobs, progress=not context.quiet).fit(x)
        longest = min(max_window or len(x) + _ALERT_WINDOWS[1], _ALERT_WINDOWS[1])
        shortest = min(
            max(_ALERT_WINDOWS[0], 2 * shared["lags"] if lags.isdecimal() else 0), longest
        )
        alerts = library.PSYMonitor(arl, min_window=shortest, max_window=longest, **shared)
        found["psy"] = close, test, alerts.set_params(reference=reference).fit(x)
        if len(returns) > reference:
            cusum = library.CusumMonitor(
                arl, reference=reference, random_state=context.random_state
            )
            found["cusum"] = returns, cusum.fit(returns)
        else:
            _skipped(f"Monitoring needs more than reference={reference} returns.")
    if volume is not None:
        model = library.PoissonChangePoint("bic", max_breaks=max_breaks)
        found["poisson"] = volume, model.fit(volume)
    elif "volume" in prices:
        _skipped(f"The change point needs {_SHORTEST} rows with a volume.")
    return findings_report(name_of(file), prices.index, since, **found)


def _volume(prices: "pd.DataFrame", priced: bool) -> "pd.Series | None":
    """Return the volumes to search for breaks, or None if there are too few beside a price."""
    if "volume" not in prices:
        return None
    volume = prices["volume"].dropna()
    if not priced:
        return volume
    traded = volume[volume > 0]  # Beside a price, a zero volume means a holiday or no record.
    return traded if len(traded) >= _SHORTEST else None


def _skipped(reason: str) -> None:
    warnings.warn(f"{reason} It was skipped.", stacklevel=2)
