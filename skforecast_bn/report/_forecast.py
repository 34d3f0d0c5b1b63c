"""The report of a forecast."""

from functools import partial
from typing import Any

import pandas as pd

from skforecast_bn._validation import label_text
from skforecast_bn.data import Clock
from skforecast_bn.report._document import Listing, Plot, Report, Table
from skforecast_bn.report._forecast_plots import plot_fan_chart
from skforecast_bn.report._network_plot import network_plot
from skforecast_bn.report._size import describe_risk, size_table


def forecast_report(close: pd.Series, model: Any, table: pd.DataFrame, alpha: float) -> Report:
    """Lay out a dated forecast from the last close."""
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
        "last_price": close.iloc[-1],
        "alpha": alpha,
        "forecast": table.reset_index().set_axis(pd.RangeIndex(1, len(table) + 1, name="step")),
        "size_parents": getattr(model, "size_parents_", None),
        "shares": table.attrs.get("shares"),
    }
    return Report(f"Forecast: {close.name}", verdict, sections, data)
