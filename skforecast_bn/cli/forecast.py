"""The ``forecast`` command."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from skforecast_bn.cli._assets import return_loaders, reword_results
from skforecast_bn.cli._context import Context
from skforecast_bn.cli._models import MODELS, build_model
from skforecast_bn.cli._shared_options import (
    Exog,
    Files,
    Implied,
    Known,
    OtherMarket,
    Realized,
    Scheduler,
    Window,
    check_date,
)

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
    market: OtherMarket = None,
    known: Known = None,
    n_jobs: Annotated[int, Option(help="Series at once. -1 uses every core.")] = -1,
    scheduler: Scheduler = None,
) -> "Report":
    """Forecast the next steps' returns and prices, with their risk."""
    from skforecast_bn.cli import _options
    from skforecast_bn.data import as_series, closing_prices
    from skforecast_bn.features import FEWEST_RETURNS, make_windows
    from skforecast_bn.report import forecast_report, many_forecasts_report

    is_saved_model = model not in MODELS
    _options.check_forecast_options(steps, alpha, context.random_state)
    if not is_saved_model:  # A saved model has its own window.
        _options.check_count("--window", window)
    context.claim_output(save)
    check_date("next_date", next_date)

    loaders = return_loaders(context, file)
    exog_returns = context.read_exog(exog)
    inputs = context.read_volatility_inputs(implied, realized, market, known)
    forecast_options: dict[str, Any] = {
        "exog": exog_returns,
        "next_date": next_date,
        "alpha": alpha,
        "exchange": exchange,
        "random_state": context.random_state,
    }

    if len(loaders) > 1:
        from skforecast_bn import forecast_many

        if save or realized or is_saved_model:
            raise ValueError(
                f"--save, --realized and a saved model belong to one series, and there are "
                f"{len(loaders)}. Give one file, or pick a series with --ticker."
            )
        _options.check_jobs(n_jobs)
        table = forecast_many(
            build_model(model, context.random_state),
            loaders,
            steps,
            window=window,
            inputs=inputs | {"prices": True},
            n_jobs=n_jobs,
            scheduler=scheduler,
            progress=not context.quiet,
            **forecast_options,
        )
        table = reword_results(context, table, "forecast")
        return many_forecasts_report(table, alpha, priced=context.returns is None)

    (name,) = loaders
    returns, prices = loaders[name]()
    inputs["prices"] = prices
    close = closing_prices(prices).rename(name)
    if is_saved_model:
        estimator, forecaster = _load_saved_model(context, Path(model), returns)
    else:
        as_series(returns, "the series of returns", min_length=FEWEST_RETURNS)  # Or it raises.
        _options.check_calendar(returns.index, steps, next_date, exchange)
        X, y = make_windows(returns, window, exog_returns, **inputs)
        forecaster = build_model(model, context.random_state).fit(X, y)
        estimator = forecaster

    last_price = None
    if not context.returns:  # A file of returns has no level of prices.
        last_price = float(close.iloc[-1])
    table = forecaster.forecast(
        returns, steps, last_price=last_price, dated=True, **inputs, **forecast_options
    )
    if save is not None:
        from skforecast_bn import save_model

        save_model(estimator, save)
    return forecast_report(close, forecaster, table, alpha)


def _load_saved_model(context: Context, path: Path, returns: "pd.Series") -> tuple[Any, Any]:
    """Return a saved estimator, which may be a pipeline or a search, and its final forecaster."""
    from skforecast_bn import BaseForecaster, load_model
    from skforecast_bn.base import OTHER_UNIT_RATIO
    from skforecast_bn.data import Cleaner
    from skforecast_bn.evaluation import unwrap

    if not path.exists():
        raise ValueError(f"model={str(path)!r} is no file, and none of {', '.join(MODELS)}.")
    context.protect(path)
    estimator = load_model(path)
    forecaster, _ = unwrap(estimator, None)
    if not isinstance(forecaster, BaseForecaster):
        raise ValueError(f"{path} holds a {type(forecaster).__name__}, which is not a forecaster.")

    usual_move_in_training = forecaster.training_.unit
    usual_move_in_file = Cleaner.of(returns.to_numpy()).usual_move
    if 0 < usual_move_in_training < usual_move_in_file / OTHER_UNIT_RATIO:
        raise ValueError(
            f"{path} was fitted on returns far smaller than this file's percent returns, such as "
            "decimal ones. Leave out --model to fit on the file."
        )
    return estimator, forecaster
