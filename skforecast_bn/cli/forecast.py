"""The ``forecast`` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from skforecast_bn.cli._context import (
    Context,
    Exog,
    File,
    Implied,
    Known,
    Market,
    Realized,
    Window,
    check_date,
    name_of,
)
from skforecast_bn.cli._models import MODELS, build_model

if TYPE_CHECKING:
    import pandas as pd

    from skforecast_bn.report import Report

_FEWEST_RETURNS = 40


def forecast(
    context: Context,
    file: File = None,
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
) -> "Report":
    """Forecast the next steps' returns and prices, with their risk."""
    from skforecast_bn import log_returns, make_windows
    from skforecast_bn.data import as_series, closing_prices
    from skforecast_bn.report import forecast_report

    context.claim_output(save)
    check_date("next_date", next_date)
    prices = context.prices(file)
    close = closing_prices(prices).rename(name_of(file))
    returns, others = log_returns(close), context.exog(exog)
    inputs = {"prices": prices} | context.size_inputs(implied, realized, market, known)
    if model in MODELS:
        as_series(returns, "the series of returns", min_length=_FEWEST_RETURNS)
        whole = fitted = build_model(model, context.random_state).fit(
            *make_windows(returns, window, others, **inputs)
        )
    else:
        whole, fitted = _load(context, Path(model), returns)
    table = fitted.forecast(
        returns,
        steps,
        exog=others,
        next_date=next_date,
        alpha=alpha,
        last_price=float(close.iloc[-1]),
        random_state=context.random_state,
        dated=True,
        exchange=exchange,
        **inputs,
    )
    if save is not None:
        from skforecast_bn import save_model

        save_model(whole, save)
    return forecast_report(close, fitted, table, alpha)


def _load(context: Context, path: Path, returns: "pd.Series") -> tuple[Any, Any]:
    """Return a saved model, and the forecaster that it ends in."""
    from skforecast_bn import BaseForecaster, load_model
    from skforecast_bn.base import OTHER_UNIT
    from skforecast_bn.data import Faults
    from skforecast_bn.evaluation import unwrap

    if not path.exists():
        raise ValueError(f"model={str(path)!r} is no file, and none of {', '.join(MODELS)}.")
    context.protect(path)
    whole = load_model(path)
    fitted = unwrap(whole, None)[0]
    if not isinstance(fitted, BaseForecaster):
        raise ValueError(f"{path} holds a {type(fitted).__name__}, which is not a forecaster.")
    if 0 < fitted.training_.unit < Faults.of(returns.to_numpy()).size / OTHER_UNIT:
        raise ValueError(
            f"{path} was fitted on returns far smaller than this file's percent returns, such as "
            "decimal ones. Leave out --model to fit on the file."
        )
    return whole, fitted
