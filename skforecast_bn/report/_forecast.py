"""The report of a forecast."""

from functools import partial
from typing import Any

import pandas as pd

from skforecast_bn._utils import counted, label_text
from skforecast_bn.data import Clock
from skforecast_bn.report._benchmark import MOST_SERIES, trouble_tables
from skforecast_bn.report._document import Listing, Plot, Report, Table
from skforecast_bn.report._forecast_plots import plot_fan_chart
from skforecast_bn.report._network_plot import network_plot
from skforecast_bn.report._volatility_factors import describe_risk, size_table

_MOST_STEPS = 10  # Two weeks of days. The verdict gives the last step, however far it is.


def forecast_report(close: pd.Series, model: Any, table: pd.DataFrame, alpha: float) -> Report:
    """Lay out a dated forecast from the last close."""
    step = Clock(close.index).step
    levels = {f"q{level / 100}": f"{level}%" for level in (5, 25, 50, 75, 95)}
    risk = {"value_at_risk": "value at risk", "expected_shortfall": "shortfall"}
    returns = table[["mean", *levels, *risk]].rename(columns=levels | risk)
    priced, last, parents = "price_q0.5" in table, table.iloc[-1], getattr(model, "parents_", None)
    price = ",.2f" if close.iloc[-1] >= 10 else ".5g"
    history = close.iloc[-max(40, 3 * len(table)) :] if priced else None
    sections: list[Table | Listing | Plot] = [
        Plot("Fan chart", partial(plot_fan_chart, table, history)),
        Table(
            "Percent log returns",
            returns,
            f"The mean and the quantiles are each {step.noun}'s own. The value at risk and the "
            f"expected shortfall, at {100 * alpha:g}%, are losses summed up to that date.",
            dict.fromkeys(returns, ".3f"),
            most_rows=_MOST_STEPS,
        ),
    ]
    when = f"{label_text(table.index[-1])}, {step.counted(len(table))} ahead."
    verdict = (
        f"From {label_text(close.index[-1])}, the model gives a 90% chance of a log return between "
        f"{last['cumulative_q0.05']:.2f}% and {last['cumulative_q0.95']:.2f}% up to {when}"
    )
    if priced:
        prices = table[[f"price_{name}" for name in levels]].set_axis(list(levels.values()), axis=1)
        sections.insert(
            1,
            Table(
                "Price quantiles",
                prices,
                formats=dict.fromkeys(prices, price),
                most_rows=_MOST_STEPS,
            ),
        )
        verdict = (
            f"From {close.iloc[-1]:{price}} on {label_text(close.index[-1])}, the model gives a "
            f"90% chance of a price between {last['price_q0.05']:{price}} and "
            f"{last['price_q0.95']:{price}} on {when}"
        )
    if parents is not None:
        if model.scale_weights_:
            sections.append(size_table(model, table.attrs["shares"]))
            risk_now = describe_risk(model, table.attrs["shares"])
            verdict += f" For the first {step.noun}, r{risk_now[1:]}"
        sections.append(network_plot(model))
        nothing = " It found no parent for the direction of the move."
        verdict += f" The return's parents are {', '.join(parents)}." if parents else nothing
    data = {
        "model": type(model).__name__,
        "parents": parents,
        "last_date": close.index[-1],
        "last_price": close.iloc[-1] if priced else None,
        "alpha": alpha,
        "forecast": table.reset_index().set_axis(pd.RangeIndex(1, len(table) + 1, name="step")),
        "size_parents": getattr(model, "size_parents_", None),
        "shares": table.attrs.get("shares"),
    }
    return Report(f"Forecast: {close.name}", verdict, sections, data, data["forecast"])


def many_forecasts_report(table: pd.DataFrame, alpha: float, priced: bool) -> Report:
    """Lay out the result of ``forecast_many``, by its last step."""
    if not priced:
        table = table.drop(columns=table.filter(like="price").columns)
    last = table.groupby("series", sort=False).tail(1).droplevel("step")
    done, steps = last[last["error"].isna()], table.index[-1][1]
    prefix = "price_" if priced else "cumulative_"
    headings = {"date": "date", "last_price": "last price"} | {
        f"{prefix}q{level / 100}": f"{level}%" for level in (5, 50, 95)
    }
    headings |= {"value_at_risk": "value at risk", "expected_shortfall": "shortfall"}
    sections: list[Table | Listing | Plot] = [
        Table(
            f"{'Prices' if priced else 'Percent log returns'} after {counted(steps, 'step')}",
            done.filter(headings).rename(columns=headings),
            f"The value at risk and the expected shortfall, at {100 * alpha:g}%, are percent log "
            "losses up to that date.",
            dict.fromkeys(["last price", "5%", "50%", "95%"], ",.5g" if priced else ".2f"),
            most_rows=MOST_SERIES,
        ),
        *trouble_tables(last),
    ]
    risk = done["value_at_risk"]
    verdict = (
        f"Of {len(done)} series, the {100 * alpha:g}% value at risk over {counted(steps, 'step')} "
        f"is highest for {risk.idxmax()} ({risk.max():.2f}%) and lowest for {risk.idxmin()} "
        f"({risk.min():.2f}%)."
    )
    verdict += f" {len(last) - len(done)} more could not be forecast." * (len(done) < len(last))
    return Report(
        f"Forecast: {len(last)} series",
        verdict,
        sections,
        {"alpha": alpha, "forecast": table},
        table,
    )
