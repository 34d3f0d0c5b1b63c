"""The report of a comparison."""

from functools import partial
from typing import Any

import pandas as pd

from skforecast_bn._utils import label_text
from skforecast_bn.data import Clock
from skforecast_bn.evaluation import RiskBacktest, backtest_risk, verdict
from skforecast_bn.report._backtests import (
    SIGNIFICANCE,
    backtest_outcome,
    backtest_row,
    backtest_table,
    intervals_failed,
    on_many_intervals,
    on_the_value_at_risk,
)
from skforecast_bn.report._document import Plot, Report, Section, Table
from skforecast_bn.report._forecast_plots import (
    plot_calibration,
    plot_cumulative_loss,
    plot_score_ratios,
)
from skforecast_bn.report._many import trouble_tables
from skforecast_bn.report._network_plot import network_plot
from skforecast_bn.report._volatility_factors import evidence_table

RISK_ALPHA = 0.01  # The tail probability that Basel's backtest is made for.
# The columns of the scores that each table shows, and their headings.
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
_INTERVALS = {
    "coverage": "coverage",
    "kupiec_p": "Kupiec p",
    "christoffersen_p": "Christoffersen p",
}
_SUMMARY = {
    "rmse_vs_zero": "RMSE ÷ zero",
    "crps_vs_baseline": "CRPS ÷ baseline",
    "clearly_better": "clearly better",
    "intervals_failed": "intervals failed",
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
    """Lay out the result of ``compare``. ``network`` is the fitted network, if it took part."""
    days = forecasts[baseline].index
    ranked = scores.sort_values("crps")
    backtests = {model: _backtest(frame) for model, frame in forecasts.items()}
    backtest_rows = _backtest_rows(backtests)

    sections: list[Section] = [
        _distribution_table(ranked, days, baseline, legend),
        backtest_table(
            "The 1% value at risk and shortfall",
            backtest_rows.loc[ranked.index].drop(columns=["rows", "passed"]),
        ),
        *_detail_sections(ranked, forecasts, baseline),
    ]
    factor_weights = None
    if network is not None:
        factor_weights = network.size_parents_
        sections += [evidence_table(network), network_plot(network)]
    paper_caption = "Even zero scores high on CC prices."
    sections.append(_score_table("The paper's other measures", ranked, _PAPER, paper_caption))

    text = verdict(scores, baseline)
    if "flaw" not in scores.attrs:
        best = ranked.index[0]
        text += f" {on_the_value_at_risk(best, backtests[best], RISK_ALPHA)}"
    data = {
        "baseline": baseline,
        "test": {"start": days[0], "end": days[-1], "rows": len(days)},
        "scores": scores,
        "risk_backtests": backtest_rows,
        "size_parents": factor_weights,
    }
    return Report(f"Benchmark: {name}", text, sections, data, scores)


def _backtest(forecasts: pd.DataFrame) -> RiskBacktest:
    return backtest_risk(
        forecasts["actual"], forecasts["value_at_risk"], forecasts["expected_shortfall"], RISK_ALPHA
    )


def _backtest_rows(backtests: dict[str, RiskBacktest]) -> pd.DataFrame:
    rows = {}
    for model, test in backtests.items():
        outcome = backtest_outcome(test)
        rows[model] = backtest_row(test) | {"outcome": outcome, "passed": outcome == "passed"}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")


def _score_table(
    title: str, scores: pd.DataFrame, headings: dict[str, str], caption: str, detail: bool = True
) -> Table:
    shown = scores[list(headings)].rename(columns=headings)
    return Table(title, shown, caption, _FORMATS, detail=detail)


def _distribution_table(scores: pd.DataFrame, days: pd.Index, baseline: str, legend: str) -> Table:
    title = (
        f"Distributions of {len(days):,} percent returns of one {Clock(days).step.noun}, "
        f"{label_text(days[0])} to {label_text(days[-1])}, against the baseline {baseline}"
    )
    caption = (
        "Lower is better. A model whose MCS p is under 0.05 is outside the model confidence "
        f"set. {legend}"
    )
    return _score_table(title, scores, _DISTRIBUTION, caption, detail=False)


def _detail_sections(
    scores: pd.DataFrame, forecasts: dict[str, pd.DataFrame], baseline: str
) -> list[Section]:
    return [
        Plot(
            "Cumulative loss against the baseline",
            partial(plot_cumulative_loss, forecasts, baseline),
            "A falling line is beating the baseline. A weak model may leave the plot.",
            height=4.2,
        ),
        _score_table(
            "Point forecasts and direction",
            scores,
            _POINT,
            "p is Diebold–Mariano's, against zero. A small Pesaran–Timmermann (PT) p means skill "
            "in direction. A constant forecast has no direction.",
        ),
        _score_table(
            "90% intervals",
            scores,
            _INTERVALS,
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


def many_series_report(table: pd.DataFrame, baseline: str, legend: str) -> Report:
    """Lay out the result of ``compare_many``."""
    scored = table[table["error"].isna()]
    ratios = scored["crps_vs_baseline"].unstack(sort=False)
    summary = _summary_by_model(scored)
    per_series = table.groupby("series", sort=False)[["error", "warnings"]].first()
    sections: list[Section] = [
        Table(
            f"Means over {len(ratios)} series, against the baseline {baseline}",
            summary.rename(columns=_SUMMARY),
            "The last columns count the series with a lower CRPS at p < 0.05, and those whose 90% "
            f"intervals fail Kupiec's or Christoffersen's test at p < 0.025. {legend}",
            _FORMATS,
        ),
        Plot("Each series' CRPS against the baseline", partial(plot_score_ratios, ratios)),
        Table(
            "CRPS ÷ baseline, by series",
            ratios.drop(columns=baseline),
            formats=dict.fromkeys(ratios, ".3f"),
            detail=True,
        ),
        *trouble_tables(per_series),
    ]
    text = _many_series_verdict(scored, summary, baseline, len(ratios))
    n_failed = per_series["error"].count()
    if n_failed:
        text += f" {n_failed} more series could not be scored."
    data = {"baseline": baseline, "summary": summary, "scores": table}
    return Report(f"Benchmark: {len(per_series)} series", text, sections, data, table)


def _summary_by_model(scored: pd.DataFrame) -> pd.DataFrame:
    """Average each model's scores over the series, and count its clear wins and its failures."""
    clearly_better = (scored["crps_vs_baseline"] < 1) & (scored["dm_crps_p"] < SIGNIFICANCE)
    marked = scored.assign(clearly_better=clearly_better, intervals_failed=intervals_failed(scored))
    by_model = marked.groupby("model", sort=False)
    summary = by_model[["rmse_vs_zero", "crps_vs_baseline", "coverage"]].mean()
    summary["clearly_better"] = by_model["clearly_better"].sum()
    summary["intervals_failed"] = by_model["intervals_failed"].sum()
    return summary


def _many_series_verdict(
    scored: pd.DataFrame, summary: pd.DataFrame, baseline: str, n_series: int
) -> str:
    best = summary["crps_vs_baseline"].fillna(1).idxmin()
    crps_ratio = summary["crps_vs_baseline"][best]
    if crps_ratio < 1:
        # The test is two-sided, so half of its false alarms are wins.
        wins_by_chance = SIGNIFICANCE / 2 * n_series
        text = (
            f"Over {n_series} series, {best} has the lowest mean CRPS, {1 - crps_ratio:.1%} below "
            f"that of {baseline}, and is clearly better on {summary['clearly_better'][best]} of "
            f"them; chance alone would give about {wins_by_chance:.1f}. Its mean RMSE is "
            f"{summary['rmse_vs_zero'][best]:.4f} of a zero forecast's."
        )
    else:
        best = baseline
        text = f"Over {n_series} series, no model has a lower mean CRPS than {baseline}."
    intervals = on_many_intervals(best, scored.xs(best, level="model"))
    return f"{text} {intervals} The value at risk is tested only when one series is given."
