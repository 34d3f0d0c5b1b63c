"""The report of a timing study."""

from functools import partial

import numpy as np

from skforecast_bn._utils import label_text
from skforecast_bn.data import Clock
from skforecast_bn.evaluation import TimingStudy, format_p_value
from skforecast_bn.report._backtests import SIGNIFICANCE
from skforecast_bn.report._cells import spaced
from skforecast_bn.report._document import Listing, Plot, Report, Section, Table
from skforecast_bn.report._timing_plots import plot_equity, plot_rules, plot_signals
from skforecast_bn.timing import Backtest

_FORMATS = {
    "total return": ".1%",
    "annual return": ".1%",
    "max drawdown": ".1%",
    "exposure": ".1%",
    "return": ".1%",
    "sharpe": ".2f",
    "turnover": ".1f",
    "entry price": ",.6g",
    "exit price": ",.6g",
}
_YEARLY_COLUMNS = ["annual_return", "sharpe", "turnover"]
_POSITION_NAMES = {1: "long", 0: "flat", -1: "short"}
_LATEST_TRADES = 5  # In the table. The JSON and the CSV have all.


def timing_report(name: str, study: TimingStudy, cost: float) -> Report:
    """Lay out the result of ``study_timing``. ``cost`` is in basis points, one way."""
    backtest = study.backtest
    clock = Clock(study.signals.index)
    first = label_text(study.signals.index[0])
    last = label_text(study.signals.index[-1])
    yearly = clock.years >= 1  # A few days' gain, compounded to a year, would mean nothing.
    position = _POSITION_NAMES[int(np.sign(backtest.positions.iloc[-1]))]
    verdict = (
        f"{_on_the_trades(backtest, yearly, f'{first} to {last}')} "
        f"On {last} the strategy is {position}, and the signal is {study.latest_signal}."
    )

    summary = backtest.summary
    if not yearly:
        summary = summary.drop(columns=_YEARLY_COLUMNS)
    latest_trades = backtest.trades.tail(_LATEST_TRADES).rename(columns=spaced)
    features = study.model[0].get_feature_names_out()
    tree = study.model[-1]
    rules = tree.rules(features)
    rules_caption = f"From all the {clock.step.noun}s, as used for the latest signal."
    sections: list[Section] = [
        Table(
            f"Walk-forward results, {first} to {last}",
            summary.rename(index=spaced, columns=spaced),
            f"Each signal is traded at the next close, for {cost:g} basis points one way.",
            _FORMATS,
        ),
        Plot("Signals", partial(plot_signals, study.close, study.signals)),
        Plot("Equity", partial(plot_equity, backtest)),
        Table("Latest trades", latest_trades, formats=_FORMATS, detail=True),
        Listing("Rules", rules, rules_caption, detail=True),
        Plot("The tree", partial(plot_rules, tree, features), height=0.3 + 0.45 * tree.n_leaves_),
    ]
    data = {
        "test": {"start": first, "end": last, "rows": len(study.signals)},
        "p_value": backtest.p_value,
        "latest_signal": {"date": last, "signal": study.latest_signal},
        "position": position,
        "summary": backtest.summary,
        "rules": rules.splitlines(),
        "trades": backtest.trades,
    }
    return Report(f"Timing: {name}", verdict, sections, data, backtest.trades)


def _on_the_trades(backtest: Backtest, yearly: bool, dates: str) -> str:
    """Set the strategy against chance, and against buy-and-hold."""
    if yearly:
        returns = backtest.summary["annual_return"]
        period = "a year"
    else:
        returns = backtest.summary["total_return"]
        period = "in all"
    strategy, buy_and_hold = returns.iloc[:2]
    if backtest.trades.empty:
        return (
            f"The rules never traded from {dates}, so there is no timing to test. "
            f"Buy-and-hold made {buy_and_hold:.1%} {period}."
        )
    finding = "beats chance" if backtest.p_value < SIGNIFICANCE else "is no better than chance"
    comparison = "more than" if strategy > buy_and_hold else "against"
    p_value = format_p_value(backtest.p_value)
    return (
        f"The timing {finding} at the same exposure ({p_value}). After costs it made "
        f"{strategy:.1%} {period}, {comparison} {buy_and_hold:.1%} for buy-and-hold."
    )
