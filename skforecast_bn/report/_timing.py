"""The report of a timing study."""

from functools import partial

import numpy as np

from skforecast_bn._utils import label_text
from skforecast_bn.data import Clock
from skforecast_bn.evaluation import TimingStudy, describe_p
from skforecast_bn.report._document import Listing, Plot, Report, Table
from skforecast_bn.report._timing_plots import plot_equity, plot_rules, plot_signals

_FORMATS = {
    **dict.fromkeys(["total return", "annual return", "max drawdown", "exposure", "return"], ".1%"),
    **{"sharpe": ".2f", "turnover": ".1f", "entry price": ",.6g", "exit price": ",.6g"},
}


def timing_report(name: str, study: TimingStudy, cost: float) -> Report:
    """Lay out the result of ``study_timing``."""
    close, signals, result = study.close, study.signals, study.backtest
    model, latest = study.model, study.latest_signal

    def spaced(label: str) -> str:
        return label.replace("_", " ")

    tree, features = model[-1], model[0].get_feature_names_out()
    first, last = map(label_text, signals.index[[0, -1]])
    clock, summary = Clock(signals.index), result.summary
    yearly = clock.years >= 1  # A few days' gain, compounded to a year, would mean nothing.
    ours, held = summary["annual_return" if yearly else "total_return"].iloc[:2]
    summary = summary if yearly else summary.drop(columns=["annual_return", "sharpe", "turnover"])
    period, position = "a year" if yearly else "in all", result.positions.iloc[-1]
    chance = "beats chance" if result.p_value < 0.05 else "is no better than chance"
    verdict = (
        f"The timing {chance} at the same exposure ({describe_p(result.p_value)}). After costs it "
        f"made {ours:.1%} {period}, {'more than' if ours > held else 'against'} {held:.1%} for "
        "buy-and-hold."
    )
    if result.trades.empty:
        verdict = (
            f"The rules never traded from {first} to {last}, so there is no timing to test. "
            f"Buy-and-hold made {held:.1%} {period}."
        )
    now = {1: "long", 0: "flat", -1: "short"}[int(np.sign(position))]
    verdict += f" On {last} the strategy is {now}, and the signal is {latest}."
    sections: list[Table | Listing | Plot] = [
        Table(
            f"Walk-forward results, {first} to {last}",
            summary.rename(index=spaced, columns=spaced),
            f"Each signal is traded at the next close, for {cost:g} basis points one way.",
            _FORMATS,
        ),
        Plot("Signals", partial(plot_signals, close, signals)),
        Plot("Equity", partial(plot_equity, result)),
        Table(
            "Latest trades",
            result.trades.tail(5).rename(columns=spaced),
            formats=_FORMATS,
            detail=True,
        ),
        Listing(
            "Rules",
            tree.rules(features),
            f"From all the {clock.step.noun}s, as used for the latest signal.",
            detail=True,
        ),
        Plot(
            "The tree",
            partial(plot_rules, tree, features),
            height=0.3 + 0.45 * tree.n_leaves_,
        ),
    ]
    data = {
        "test": {"start": first, "end": last, "rows": len(signals)},
        "p_value": result.p_value,
        "latest_signal": {"date": last, "signal": latest},
        "position": now,
        "summary": result.summary,
        "rules": tree.rules(features).splitlines(),
        "trades": result.trades,
    }
    return Report(f"Timing: {name}", verdict, sections, data, result.trades)
