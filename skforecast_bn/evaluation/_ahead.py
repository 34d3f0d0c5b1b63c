"""The next steps of many series."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from sklearn.base import clone

from skforecast_bn._utils import attempt, run_jobs
from skforecast_bn.data import Clock, as_returns, closing_prices
from skforecast_bn.evaluation._entries import followed_by, load_entry, name_entries, tell_failures
from skforecast_bn.features import make_windows

FEWEST_RETURNS = 40


def forecast_many(
    model: Any,
    series: Any,
    steps: int = 1,
    *,
    window: int | None = None,
    exog: Any = None,
    inputs: Mapping[str, Any] | None = None,
    n_jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    **options: Any,
) -> pd.DataFrame:
    """Fit a forecaster to each of many series, and forecast. One that fails stops no other.

    Parameters
    ----------
    model : forecaster
    series, window, exog, inputs, n_jobs, scheduler, progress
        As in ``compare_many``.
    steps : int, default=1
    **options
        Passed to ``forecast``, such as ``alpha``.

    Returns
    -------
    DataFrame
        The columns of ``forecast``, indexed by series and step. A dated series also has ``date``,
        and one from prices ``last_price`` and its quantiles. Last come ``warnings`` and ``error``.
    """
    shared = dict(inputs or {})
    with_bars = shared.pop("prices", None) is True
    outcomes = {name: attempt(load_entry, entry) for name, entry in name_entries(series).items()}
    setup = clone(model), steps, window, exog, shared, with_bars, options
    tasks = {name: (*one.value, *setup) for name, one in outcomes.items() if not one.error}
    for name, outcome in run_jobs(_forecast, tasks, n_jobs, scheduler, progress):
        outcomes[name] = followed_by(outcomes[name], outcome)
    tell_failures(outcomes)
    blank = pd.DataFrame(index=pd.RangeIndex(1, steps + 1, name="step"))
    tables = {name: blank if one.error else one.value for name, one in outcomes.items()}
    table = pd.concat(tables, names=["series"])
    table["warnings"] = [" ".join(outcomes[name].warnings) or None for name, _ in table.index]
    table["error"] = [outcomes[name].error for name, _ in table.index]
    return table


def _forecast(returns: pd.Series, prices: pd.DataFrame | None, *setup: Any) -> pd.DataFrame:
    model, steps, window, exog, shared, with_bars, options = setup
    returns = as_returns(returns, "the series of returns", min_length=FEWEST_RETURNS)
    inputs = shared | {"prices": prices if with_bars else None}
    last = None if prices is None else float(closing_prices(prices).iloc[-1])
    fitted, dated = (
        clone(model).fit(*make_windows(returns, window, exog, **inputs)),
        Clock(returns.index).dated,
    )
    table = fitted.forecast(
        returns, steps, exog=exog, last_price=last, dated=dated, **inputs, **options
    )
    table = table.reset_index(drop=not dated).set_axis(pd.RangeIndex(1, steps + 1, name="step"))
    table.attrs = {}
    return table if last is None else table.assign(last_price=last)
