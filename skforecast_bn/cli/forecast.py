"""The ``forecast`` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from skforecast_bn.cli._assets import for_a_reader, read_each
from skforecast_bn.cli._context import (
    Context,
    Exog,
    Files,
    Implied,
    Known,
    Market,
    Realized,
    Scheduler,
    Window,
    check_date,
)
from skforecast_bn.cli._models import MODELS, build_model

if TYPE_CHECKING:
    import pandas as pd

    from skforecast_bn.report import Report


def forecast(
    context: Context,
    file: Files = None,
    steps: Annotated[int, Option(max=1000, help="Steps ahead. A step is one row of the file.")] = 5,
    exog: Exog = None,
    next_date: Annotated[
        str | None, Option(metavar="DATE", help="The first step's date. --exog is read up to it.")
    ] = None,
    model: Annotated[
        str, Option(metavar="NAME|FILE", help=f"One of {', '.join(MODELS)}; or a saved model.")
    ] = "network",
    save: Annotated[Path | None, Option(metavar="FILE", help="Save the fitted model.")] = None,
    alpha: Annotated[float, Option(help="Tail probability of the value at risk.")] = 0.05,
    window: Window = None,
    exchange: Annotated[
        str | None, Option(metavar="CODE", help="An exchange whose holidays to skip, such as XTKS.")
    ] = None,
    implied: Implied = None,
    realized: Realized = None,
    market: Market = None,
    known: Known = None,
    n_jobs: Annotated[int, Option(help="Series at once. -1 uses every core.")] = -1,
    scheduler: Scheduler = None,
) -> "Report":
    """Forecast the next steps' returns and prices, with their risk."""
    from skforecast_bn import forecast_many, make_windows
    from skforecast_bn.cli import _options
    from skforecast_bn.data import as_series, closing_prices
    from skforecast_bn.evaluation import FEWEST_RETURNS
    from skforecast_bn.report import forecast_report, many_forecasts_report

    _options.check_forecast_options(steps, alpha, context.random_state)
    if model in MODELS:  # A saved model has its own window.
        _options.check_count("--window", window)
    context.claim_output(save)
    check_date("next_date", next_date)
    series, others = read_each(context, file), context.exog(exog)
    inputs = context.size_inputs(implied, realized, market, known)
    options: dict[str, Any] = {"next_date": next_date, "alpha": alpha, "exchange": exchange}
    options |= {"exog": others, "random_state": context.random_state}
    if len(series) > 1:
        if save or realized or model not in MODELS:
            raise ValueError(
                f"--save, --realized and a saved model belong to one series, and there are "
                f"{len(series)}. Give one file, or pick a series with --ticker."
            )
        _options.check_jobs(n_jobs)
        options |= {"n_jobs": n_jobs, "scheduler": scheduler, "progress": not context.quiet}
        chosen, inputs["prices"] = build_model(model, context.random_state), True
        table = forecast_many(chosen, series, steps, window=window, inputs=inputs, **options)
        table = for_a_reader(context, table, "forecast")
        return many_forecasts_report(table, alpha, priced=context.returns is None)
    ((name, load),) = series.items()
    returns, inputs["prices"] = load()
    close = closing_prices(inputs["prices"]).rename(name)
    if model in MODELS:
        as_series(returns, "the series of returns", min_length=FEWEST_RETURNS)
        _options.check_calendar(returns.index, steps, next_date, exchange)
        whole = fitted = build_model(model, context.random_state).fit(
            *make_windows(returns, window, others, **inputs)
        )
    else:
        whole, fitted = _load(context, Path(model), returns)
    last = None if context.returns else float(close.iloc[-1])
    table = fitted.forecast(returns, steps, last_price=last, dated=True, **inputs, **options)
    if save is not None:
        from skforecast_bn import save_model

        save_model(whole, save)
    return forecast_report(close, fitted, table, alpha)


def _load(context: Context, path: Path, returns: "pd.Series") -> tuple[Any, Any]:
    """Return a saved model, and the forecaster that it ends in."""
    from skforecast_bn import BaseForecaster, load_model
    from skforecast_bn.base import OTHER_UNIT
    from skforecast_bn.data import Cleaner
    from skforecast_bn.evaluation import unwrap

    if not path.exists():
        raise ValueError(f"model={str(path)!r} is no file, and none of {', '.join(MODELS)}.")
    context.protect(path)
    whole = load_model(path)
    fitted = unwrap(whole, None)[0]
    if not isinstance(fitted, BaseForecaster):
        raise ValueError(f"{path} holds a {type(fitted).__name__}, which is not a forecaster.")
    if 0 < fitted.training_.unit < Cleaner.of(returns.to_numpy()).usual_move / OTHER_UNIT:
        raise ValueError(
            f"{path} was fitted on returns far smaller than this file's percent returns, such as "
            "decimal ones. Leave out --model to fit on the file."
        )
    return whole, fitted
