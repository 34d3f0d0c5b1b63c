"""The report of a forecast."""

from functools import partial
from typing import Any

import pandas as pd

from skforecast_bn._utils import counted, label_text
from skforecast_bn.data import Clock, Step
from skforecast_bn.report._document import Plot, Report, Section, Table
from skforecast_bn.report._forecast_plots import plot_fan_chart
from skforecast_bn.report._many import MOST_SERIES, trouble_tables
from skforecast_bn.report._network_plot import network_plot
from skforecast_bn.report._volatility_factors import describe_risk, shares_table

_MOST_STEPS = 10  # Two weeks of days. The verdict gives the last step, however far it is.
# The fan chart shows at least so many past prices, and three times as many as there are steps.
_FEWEST_PAST_PRICES = 40
_PAST_PRICES_A_STEP = 3
_QUANTILE_HEADINGS = {f"q{percent / 100}": f"{percent}%" for percent in (5, 25, 50, 75, 95)}
_RISK_HEADINGS = {"value_at_risk": "value at risk", "expected_shortfall": "shortfall"}


def forecast_report(close: pd.Series, model: Any, table: pd.DataFrame, alpha: float) -> Report:
    """Lay out a dated forecast from the last close. A file of returns has no prices to forecast."""
    step = Clock(close.index).step
    sections: list[Section]
    if "price_q0.5" in table:
        last_price = close.iloc[-1]
        sections = _price_sections(close, table)
        verdict = _on_the_price(close, table)
    else:
        last_price = None
        sections = [Plot("Fan chart", partial(plot_fan_chart, table))]
        verdict = _on_the_return(close, table)
    verdict += f" {label_text(table.index[-1])}, {step.counted(len(table))} ahead."
    sections.append(_returns_table(table, step, alpha))

    parents = getattr(model, "parents_", None)
    if parents is not None:
        if model.scale_weights_:
            shares = table.attrs["shares"]
            sections.append(shares_table(model, shares))
            sentence = describe_risk(model, shares)
            verdict += f" For the first {step.noun}, {sentence[0].lower()}{sentence[1:]}"
        sections.append(network_plot(model))
        verdict += f" {_on_the_parents(parents)}"

    by_step = table.reset_index().set_axis(pd.RangeIndex(1, len(table) + 1, name="step"))
    data = {
        "model": type(model).__name__,
        "parents": parents,
        "last_date": close.index[-1],
        "last_price": last_price,
        "alpha": alpha,
        "forecast": by_step,
        "size_parents": getattr(model, "size_parents_", None),
        "shares": table.attrs.get("shares"),
    }
    return Report(f"Forecast: {close.name}", verdict, sections, data, by_step)


def _price_spec(close: pd.Series) -> str:
    """Return the format of a price: cents, or five digits for one as small as an exchange rate."""
    return ",.2f" if close.iloc[-1] >= 10 else ".5g"


def _price_sections(close: pd.Series, table: pd.DataFrame) -> list[Section]:
    n_past = max(_FEWEST_PAST_PRICES, _PAST_PRICES_A_STEP * len(table))
    headings = {f"price_{name}": heading for name, heading in _QUANTILE_HEADINGS.items()}
    prices = table[list(headings)].rename(columns=headings)
    formats = dict.fromkeys(prices, _price_spec(close))
    return [
        Plot("Fan chart", partial(plot_fan_chart, table, close.iloc[-n_past:])),
        Table("Price quantiles", prices, formats=formats, most_rows=_MOST_STEPS),
    ]


def _returns_table(table: pd.DataFrame, step: Step, alpha: float) -> Table:
    headings = {"mean": "mean", **_QUANTILE_HEADINGS, **_RISK_HEADINGS}
    returns = table[list(headings)].rename(columns=headings)
    caption = (
        f"The mean and the quantiles are each {step.noun}'s own. The value at risk and the "
        f"expected shortfall, at {100 * alpha:g}%, are losses summed up to that date."
    )
    formats = dict.fromkeys(returns, ".3f")
    return Table("Percent log returns", returns, caption, formats, most_rows=_MOST_STEPS)


def _on_the_price(close: pd.Series, table: pd.DataFrame) -> str:
    """Give the last step's interval, in a sentence that its date will end."""
    spec = _price_spec(close)
    last_step = table.iloc[-1]
    return (
        f"From {close.iloc[-1]:{spec}} on {label_text(close.index[-1])}, the model gives a "
        f"90% chance of a price between {last_step['price_q0.05']:{spec}} and "
        f"{last_step['price_q0.95']:{spec}} on"
    )


def _on_the_return(close: pd.Series, table: pd.DataFrame) -> str:
    """Give the total return's interval, in a sentence that its date will end."""
    last_step = table.iloc[-1]
    return (
        f"From {label_text(close.index[-1])}, the model gives a 90% chance of a log return between "
        f"{last_step['cumulative_q0.05']:.2f}% and {last_step['cumulative_q0.95']:.2f}% up to"
    )


def _on_the_parents(parents: list[str]) -> str:
    if not parents:
        return "It found no parent for the direction of the move."
    return f"The return's parents are {', '.join(parents)}."


def many_forecasts_report(table: pd.DataFrame, alpha: float, priced: bool) -> Report:
    """Lay out the result of ``forecast_many``, by its last step."""
    if not priced:
        table = table.drop(columns=table.filter(like="price").columns)
    _, n_steps = table.index[-1]
    horizon = counted(n_steps, "step")
    last_steps = table.groupby("series", sort=False).tail(1).droplevel("step")
    succeeded = last_steps[last_steps["error"].isna()]
    sections: list[Section] = [
        _last_steps_table(succeeded, horizon, alpha, priced),
        *trouble_tables(last_steps),
    ]
    risk = succeeded["value_at_risk"]
    verdict = (
        f"Of {len(succeeded)} series, the {100 * alpha:g}% value at risk over {horizon} "
        f"is highest for {risk.idxmax()} ({risk.max():.2f}%) and lowest for {risk.idxmin()} "
        f"({risk.min():.2f}%)."
    )
    n_failed = len(last_steps) - len(succeeded)
    if n_failed:
        verdict += f" {n_failed} more could not be forecast."
    data = {"alpha": alpha, "forecast": table}
    return Report(f"Forecast: {len(last_steps)} series", verdict, sections, data, table)


def _last_steps_table(last_steps: pd.DataFrame, horizon: str, alpha: float, priced: bool) -> Table:
    if priced:
        subject = "Prices"
        prefix = "price_"
        spec = ",.5g"
    else:
        subject = "Percent log returns"
        prefix = "cumulative_"
        spec = ".2f"
    quantiles = {f"{prefix}q{percent / 100}": f"{percent}%" for percent in (5, 50, 95)}
    headings = {"date": "date", "last_price": "last price", **quantiles, **_RISK_HEADINGS}
    return Table(
        f"{subject} after {horizon}",
        last_steps.filter(headings).rename(columns=headings),
        f"The value at risk and the expected shortfall, at {100 * alpha:g}%, are percent log "
        "losses up to that date.",
        dict.fromkeys(["last price", *quantiles.values()], spec),
        most_rows=MOST_SERIES,
    )
