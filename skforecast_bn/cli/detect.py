"""The ``detect`` command."""

import warnings
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from skforecast_bn.cli._context import Context, File, Jobs, name_of

if TYPE_CHECKING:
    from skforecast_bn.report import Report

_LONG_SERIES, _BOUNDED_WINDOW = 6000, 1500
_SHORTEST = 30


def detect(
    context: Context,
    file: File = None,
    arl: Annotated[float, Option(help="CUSUM: steps between false alarms.")] = 5000,
    reference: Annotated[int, Option(min=20, help="CUSUM: steps that define a regime.")] = 120,
    alpha: Annotated[float, Option(help="PSY: chance of any false episode.")] = 0.05,
    max_window: Annotated[
        int | None, Option(help=f"PSY: longest window. {_BOUNDED_WINDOW} past {_LONG_SERIES} rows.")
    ] = None,
    max_breaks: Annotated[int, Option(help="Poisson: most breaks in volume.")] = 5,
    n_jobs: Jobs = -1,
) -> "Report":
    """Date changes in volatility, bubbles and crashes, and breaks in volume."""
    import numpy as np

    import skforecast_bn as library
    from skforecast_bn.detection import watch_regimes
    from skforecast_bn.report import findings_report
    from skforecast_bn.timing import read_close

    prices, found = context.prices(file, need_close=False), dict[str, Any]()
    if "close" in prices or "adj_close" in prices:
        close = read_close(prices, _SHORTEST)[0]
        if max_window is None and len(close) > _LONG_SERIES:
            max_window = _BOUNDED_WINDOW
        psy = library.PSYDetector(max_window=max_window, alpha=alpha, n_jobs=n_jobs)
        psy.set_params(progress=not context.quiet, random_state=context.random_state)
        found["psy"] = close, psy.fit(np.log(close))
        returns = library.log_returns(close).rename("return")
        if len(returns) > reference:
            found["cusum"] = (
                returns,
                watch_regimes(returns, library.CusumDetector("student", arl), reference),
                arl,
            )
        else:
            _skipped(f"CUSUM needs more than reference={reference} returns.")
    if "volume" in prices:
        volume = prices["volume"].dropna()
        if "psy" in found:  # Beside a price, a zero volume means a holiday or no record.
            volume = volume[volume > 0]
        if len(volume) >= _SHORTEST or not found:
            found["poisson"] = (
                volume,
                library.PoissonChangePoint("bic", max_breaks=max_breaks).fit(volume),
            )
        else:
            _skipped(f"The change point needs {_SHORTEST} rows with a volume.")
    return findings_report(name_of(file), **found)


def _skipped(reason: str) -> None:
    warnings.warn(f"{reason} It was skipped.", stacklevel=2)
