"""The ``forecast`` command."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from skforecast_bn.cli._context import Context, Exog, File, Window, check_date
from skforecast_bn.cli._models import MODELS, build_model

if TYPE_CHECKING:
    import pandas as pd

    from skforecast_bn.report._document import Report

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
) -> "Report":
    """Forecast the next steps' returns and prices, with their risk."""
    from skforecast_bn import log_returns, make_windows
    from skforecast_bn.data import as_series

    context.claim_output(save)
    check_date("next_date", next_date)
    close = context.closes(file)
    returns, others = log_returns(close), context.exog(exog)
    if model in MODELS:
        as_series(returns, "the series of returns", min_length=_FEWEST_RETURNS)
        whole = fitted = build_model(model, context.random_state).fit(
            *make_windows(returns, window, others)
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
    )
    if save is not None:
        from skforecast_bn import save_model

        save_model(whole, save)
    return _report(close, fitted, table, alpha)


def _load(context: Context, path: Path, returns: "pd.Series") -> tuple[Any, Any]:
    """Return a saved model, and the forecaster that it ends in."""
    from skforecast_bn import BaseForecaster, load_model
    from skforecast_bn.base import OTHER_UNIT, training_of
    from skforecast_bn.data import Faults
    from skforecast_bn.evaluation._scorers import unwrap

    if not path.exists():
        raise ValueError(f"model={str(path)!r} is no file, and none of {', '.join(MODELS)}.")
    context.protect(path)
    whole = load_model(path)
    fitted = unwrap(whole, None)[0]
    if not isinstance(fitted, BaseForecaster):
        raise ValueError(f"{path} holds a {type(fitted).__name__}, which is not a forecaster.")
    if 0 < training_of(fitted).unit < Faults.of(returns.to_numpy()).size / OTHER_UNIT:
        raise ValueError(
            f"{path} was fitted on returns far smaller than this file's percent returns, such as "
            "decimal ones. Leave out --model to fit on the file."
        )
    return whole, fitted


def _report(close: "pd.Series", model: Any, table: "pd.DataFrame", alpha: float) -> "Report":
    import pandas as pd

    from skforecast_bn._validation import label_text
    from skforecast_bn.data import Clock
    from skforecast_bn.report import plot_fan_chart
    from skforecast_bn.report._benchmark import network_plot
    from skforecast_bn.report._document import Listing, Plot, Report, Table

    step = Clock(close.index).step
    levels = {f"q{level / 100}": f"{level}%" for level in (5, 25, 50, 75, 95)}
    risk = {"value_at_risk": "value at risk", "expected_shortfall": "shortfall"}
    returns = table[["mean", *levels, *risk]].rename(columns=levels | risk)
    prices = table[[f"price_{name}" for name in levels]].set_axis(list(levels.values()), axis=1)
    price, last, parents = (
        ",.2f" if close.iloc[-1] >= 10 else ".5g",
        table.iloc[-1],
        getattr(model, "parents_", None),
    )
    sections: list[Table | Listing | Plot] = [
        Plot("Fan chart", partial(plot_fan_chart, table, close.iloc[-max(40, 3 * len(table)) :])),
        Table("Price quantiles", prices, formats=dict.fromkeys(prices, price)),
        Table(
            "Percent log returns",
            returns,
            f"The mean and the quantiles are each {step.noun}'s own. The value at risk and the "
            f"expected shortfall, at {100 * alpha:g}%, are losses summed up to that date.",
            dict.fromkeys(returns, ".3f"),
        ),
    ]
    verdict = (
        f"From {close.iloc[-1]:{price}} on {label_text(close.index[-1])}, the model "
        f"gives a 90% chance of a price between {last['price_q0.05']:{price}} and "
        f"{last['price_q0.95']:{price}} on {label_text(table.index[-1])}, "
        f"{step.counted(len(table))} ahead."
    )
    if parents is not None:
        sections.append(network_plot(model))
        nothing = " It found no parent, so it forecasts the size of the move, not its direction."
        verdict += f" Its parents are {', '.join(parents)}." if parents else nothing
    data = {
        "model": type(model).__name__,
        "parents": parents,
        "last_date": close.index[-1],
        "last_price": close.iloc[-1],
        "alpha": alpha,
        "forecast": table.reset_index().set_axis(pd.RangeIndex(1, len(table) + 1, name="step")),
    }
    return Report(f"Forecast: {close.name}", verdict, sections, data)
