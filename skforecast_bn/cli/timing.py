"""The ``timing`` command."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from skforecast_bn.cli._context import (
    Context,
    File,
    Jobs,
    Refit,
    TrainSize,
    name_of,
    read_train_size,
)

if TYPE_CHECKING:
    import pandas as pd

    from skforecast_bn.report._document import Report
    from skforecast_bn.timing import Backtest

_WINDOW = 104  # What the default periods need.
_FEWEST_ROWS = 300
_FORMATS = {
    **dict.fromkeys(["total return", "annual return", "max drawdown", "exposure", "return"], ".1%"),
    **{"sharpe": ".2f", "turnover": ".1f", "entry price": ",.6g", "exit price": ",.6g"},
}


def timing(
    context: Context,
    file: File = None,
    horizon: Annotated[int, Option(help="Steps that a turning point looks ahead.")] = 13,
    min_move: Annotated[float, Option(help="Least gain of a round trip, as a share.")] = 0.0,
    cost_bps: Annotated[float, Option(help="Cost of a trade one way, in basis points.")] = 10.0,
    allow_short: Annotated[bool, Option("--allow-short", help="Go short on a sell.")] = False,
    train_size: TrainSize = "0.6",
    refit: Refit = 500,
    n_jobs: Jobs = 1,
) -> "Report":
    """Learn buy and sell rules, and test them against chance."""
    from sklearn.pipeline import make_pipeline

    import skforecast_bn as library
    from skforecast_bn.timing._windows import read_close

    prices = context.prices(file)
    close, clock = read_close(prices, _FEWEST_ROWS)
    X = library.make_price_windows(prices, _WINDOW)
    y = library.turning_points(close, horizon, min_move).loc[X.index]
    tree = library.CARTTimingClassifier(gap=horizon, random_state=context.random_state)
    model = make_pipeline(library.TechnicalIndicators(), tree)
    schedule: dict[str, Any] = {"train_size": read_train_size(train_size), "refit": refit}
    walked = library.walk_forward(
        model, X, y, n_jobs=n_jobs, progress=not context.quiet, **schedule
    )
    result = library.backtest_signals(
        close,
        walked["forecast"],
        cost_bps,
        allow_short=allow_short,
        periods_per_year=clock.per_year if clock.years < 1 else (len(close) - 1) / clock.years,
    )
    latest = model.fit(X, y).predict(X.iloc[-1:])[0]
    return _report(name_of(file), close, walked["forecast"], result, model, latest, cost_bps)


def _report(
    name: str,
    close: "pd.Series",
    signals: "pd.Series",
    result: "Backtest",
    model: Any,
    latest: str,
    cost: float,
) -> "Report":
    from skforecast_bn._validation import label_text
    from skforecast_bn.data import Clock
    from skforecast_bn.evaluation._verdict import describe_p
    from skforecast_bn.report import plot_equity, plot_rules, plot_signals
    from skforecast_bn.report._document import Listing, Plot, Report, Table

    def spaced(label: str) -> str:
        return label.replace("_", " ")

    tree, features = model[-1], model[0].get_feature_names_out()
    first, last = map(label_text, signals.index[[0, -1]])
    clock, summary = Clock(signals.index), result.summary
    yearly = clock.years >= 1  # A few days' gain, compounded to a year, would mean nothing.
    ours, held = summary["annual_return" if yearly else "total_return"].iloc[:2]
    summary = summary if yearly else summary.drop(columns=["annual_return", "sharpe", "turnover"])
    chance = "beats chance" if result.p_value < 0.05 else "is no better than chance"
    verdict = (
        f"The timing {chance} at the same exposure ({describe_p(result.p_value)}). After costs it "
        f"made {ours:.1%} {'a year' if yearly else 'in all'}, "
        f"{'more than' if ours > held else 'against'} {held:.1%} for "
        f"buy-and-hold. The signal on {last} is {latest}."
    )
    sections: list[Table | Listing | Plot] = [
        Table(
            f"Walk-forward results, {first} to {last}",
            summary.rename(index=spaced, columns=spaced),
            f"Each signal is traded at the next close, for {cost:g} basis points one way.",
            _FORMATS,
        ),
        Plot("Signals", partial(plot_signals, close, signals)),
        Plot("Equity", partial(plot_equity, result)),
        Table("Latest trades", result.trades.tail(5).rename(columns=spaced), formats=_FORMATS),
        Listing(
            "Rules",
            tree.rules(features),
            f"From all the {clock.step.noun}s, as used for the latest signal.",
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
        "summary": result.summary,
        "rules": tree.rules(features).splitlines(),
        "trades": result.trades,
    }
    return Report(f"Timing: {name}", verdict, sections, data)
