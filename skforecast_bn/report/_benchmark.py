"""The report of a comparison."""

from functools import partial
from typing import Any

import pandas as pd

from skforecast_bn._utils import label_text
from skforecast_bn.data import Clock
from skforecast_bn.evaluation import RiskBacktest, backtest_risk, verdict
from skforecast_bn.report._document import Listing, Plot, Report, Table
from skforecast_bn.report._forecast_plots import plot_calibration, plot_cumulative_loss
from skforecast_bn.report._network_plot import network_plot
from skforecast_bn.report._risk import backtest_row, backtest_table
from skforecast_bn.report._style import BLUE, INK, plain, styled_axes
from skforecast_bn.report._tails import (
    backtest_outcome,
    intervals_failed,
    on_many_intervals,
    on_the_value_at_risk,
)

RISK_ALPHA = 0.01
MOST_SERIES = 20  # Rows of a table of series that fit on a terminal beside the verdict.
_POINT = {
    "rmse": "RMSE",
    "rmse_vs_zero": "÷ zero",
    "dm_zero_p": "p",
    "mae": "MAE",
    "hit_rate": "direction hits",
    "pesaran_timmermann_p": "PT p",
}
_PAPER = {
    "max_error": "MaxE",
    "min_error": "MinE",
    "cc_returns": "CC returns",
    "cc_prices": "CC prices",
}
_DISTRIBUTION = {
    "crps": "CRPS",
    "crps_vs_baseline": "÷ baseline",
    "dm_crps_p": "p",
    "mcs_crps_p": "MCS p",
    "pinball": "pinball",
}
_CHECKS = {
    "coverage": "coverage",
    "kupiec_p": "Kupiec p",
    "christoffersen_p": "Christoffersen p",
}
_FORMATS = {
    **dict.fromkeys(["p", "MCS p", "Kupiec p", "Christoffersen p", "PT p", "CC returns"], ".3f"),
    **dict.fromkeys(
        ["÷ zero", "÷ baseline", "CC prices", "MinE", "RMSE ÷ zero", "CRPS ÷ baseline"], ".4f"
    ),
    **dict.fromkeys(["coverage", "direction hits"], ".1%"),
}


def one_series_report(
    name: str,
    scores: pd.DataFrame,
    forecasts: dict[str, pd.DataFrame],
    baseline: str,
    network: Any,
    legend: str,
) -> Report:
    """Lay out the result of ``compare``."""
    days = forecasts[baseline].index
    step = Clock(days).step
    test = {"start": days[0], "end": days[-1], "rows": len(days)}

    def table(title: str, columns: dict[str, str], caption: str, detail: bool = True) -> Table:
        return Table(
            title,
            scores.sort_values("crps")[list(columns)].rename(columns=columns),
            caption,
            _FORMATS,
            detail=detail,
        )

    tests = {
        model: backtest_risk(x["actual"], x["value_at_risk"], x["expected_shortfall"], RISK_ALPHA)
        for model, x in forecasts.items()
    }
    risks = _risk_backtests(tests)
    ranked = scores.sort_values("crps").index
    sections: list[Table | Listing | Plot] = [
        table(
            f"Distributions of {len(days):,} percent returns of one {step.noun}, "
            f"{label_text(days[0])} to {label_text(days[-1])}, against the baseline {baseline}",
            _DISTRIBUTION,
            "Lower is better. A model whose MCS p is under 0.05 is outside the model confidence "
            f"set. {legend}",
            detail=False,
        ),
        backtest_table(
            "The 1% value at risk and shortfall", risks.loc[ranked].drop(columns=["rows", "passed"])
        ),
        Plot(
            "Cumulative loss against the baseline",
            partial(plot_cumulative_loss, forecasts, baseline),
            "A falling line is beating the baseline. A weak model may leave the plot.",
            height=4.2,
        ),
        table(
            "Point forecasts and direction",
            _POINT,
            "p is Diebold–Mariano's, against zero. A small Pesaran–Timmermann (PT) p means skill "
            "in direction. A constant forecast has no direction.",
        ),
        table(
            "90% intervals",
            _CHECKS,
            "A small Kupiec p means wrong coverage; Christoffersen's also tests for clustered "
            "misses.",
        ),
        Plot(
            "Calibration",
            partial(plot_calibration, forecasts),
            "A calibrated model stays inside the grey band.",
            height=4.2,
        ),
    ]
    if network is not None:
        parents = pd.DataFrame(
            {"weight": network.size_parents_, "evidence": network.size_evidence_}
        )
        caption = (
            "Chosen on the training rows. A weight is on the log size. The evidence is a log Bayes "
            "factor, and below 3 a parent may be there by chance."
        )
        formats = {"weight": "+.2f", "evidence": ".1f"}
        sections += [
            Table(
                "Parents of the network's size",
                parents.rename_axis("node"),
                caption,
                formats,
                detail=True,
            ),
            network_plot(network),
        ]
    sections.append(
        table("The paper's other measures", _PAPER, "Even zero scores high on CC prices.")
    )
    data = {"baseline": baseline, "test": test, "scores": scores}
    data["risk_backtests"] = risks
    data["size_parents"] = None if network is None else network.size_parents_
    text = verdict(scores, baseline)
    if "flaw" not in scores.attrs:
        best = ranked[0]
        text += f" {on_the_value_at_risk(best, tests[best], RISK_ALPHA)}"
    return Report(f"Benchmark: {name}", text, sections, data, scores)


def _risk_backtests(tests: dict[str, RiskBacktest]) -> pd.DataFrame:
    rows = {}
    for model, test in tests.items():
        outcome = backtest_outcome(test)
        rows[model] = backtest_row(test) | {"outcome": outcome, "passed": outcome == "passed"}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")


def many_series_report(table: pd.DataFrame, baseline: str, legend: str) -> Report:
    """Lay out the result of ``compare_many``."""
    scored = table[table["error"].isna()]
    ratios = scored["crps_vs_baseline"].unstack(sort=False)
    better = (scored["crps_vs_baseline"] < 1) & (scored["dm_crps_p"] < 0.05)
    by_model = scored.assign(better=better, failed=intervals_failed(scored)).groupby(
        "model", sort=False
    )
    summary = by_model[["rmse_vs_zero", "crps_vs_baseline", "coverage"]].mean()
    summary["clearly_better"] = by_model["better"].sum()
    summary["intervals_failed"] = by_model["failed"].sum()
    per_series = table.groupby("series", sort=False)[["error", "warnings"]].first()
    headings = {
        "rmse_vs_zero": "RMSE ÷ zero",
        "crps_vs_baseline": "CRPS ÷ baseline",
        "clearly_better": "clearly better",
        "intervals_failed": "intervals failed",
    }
    sections: list[Table | Listing | Plot] = [
        Table(
            f"Means over {len(ratios)} series, against the baseline {baseline}",
            summary.rename(columns=headings),
            "The last columns count the series with a lower CRPS at p < 0.05, and those whose 90% "
            f"intervals fail Kupiec's or Christoffersen's test at p < 0.025. {legend}",
            _FORMATS,
        ),
        Table(
            "CRPS ÷ baseline, by series",
            ratios.drop(columns=baseline),
            formats=dict.fromkeys(ratios, ".3f"),
            detail=True,
        ),
    ]
    sections.insert(
        1, Plot("Each series' CRPS against the baseline", partial(_plot_ratios, ratios))
    )
    sections += trouble_tables(per_series)
    best, failed = summary["crps_vs_baseline"].fillna(1).idxmin(), per_series["error"].count()
    text = f"Over {len(ratios)} series, no model has a lower mean CRPS than {baseline}."
    if summary["crps_vs_baseline"][best] < 1:
        text = (
            f"Over {len(ratios)} series, {best} has the lowest mean CRPS, "
            f"{1 - summary['crps_vs_baseline'][best]:.1%} below that of {baseline}, and is clearly "
            f"better on {summary['clearly_better'][best]} of them; chance alone would give about "
            f"{0.025 * len(ratios):.1f}."
        )
        text += f" Its mean RMSE is {summary['rmse_vs_zero'][best]:.4f} of a zero forecast's."
    else:
        best = baseline
    text += f" {on_many_intervals(best, scored.xs(best, level='model'))}"
    text += " The value at risk is tested only when one series is given."
    text += f" {failed} more series could not be scored." if failed else ""
    data = {"baseline": baseline, "summary": summary, "scores": table}
    return Report(f"Benchmark: {len(per_series)} series", text, sections, data, table)


def trouble_tables(per_series: pd.DataFrame) -> list[Table]:
    """Lay out the errors and the warnings of a run over many series, if it had any."""
    titles = {"error": "Series that failed", "warnings": "Warnings"}
    tables = (
        Table(title, per_series[[column]].dropna(), most_rows=MOST_SERIES)
        for column, title in titles.items()
    )
    return [table for table in tables if len(table.frame)]


def _plot_ratios(ratios: pd.DataFrame, ax: Any) -> None:
    styled_axes(ax).axvline(1, color=INK, linewidth=0.8)
    for row, (_, values) in enumerate(ratios.items()):
        ax.plot(values, [row] * len(values), "|", color=BLUE, alpha=0.6, markersize=12, mew=1.5)
    ax.set_yticks(range(ratios.shape[1]), list(map(plain, ratios)))
    ax.set_xlim(right=min(ax.get_xlim()[1], max(1 + 3 * (1 - ratios.min().min()), 1.05)))
    ax.set(xlabel="ratio: lower is better", ylim=(ratios.shape[1] - 0.5, -0.5))
