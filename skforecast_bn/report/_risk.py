"""The report of a portfolio's risk."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._text import choices, counted
from skforecast_bn._validation import label_text
from skforecast_bn.data import Clock
from skforecast_bn.evaluation import BASEL_ROWS, RiskBacktest, RiskStudy, describe_p
from skforecast_bn.portfolio import Risk
from skforecast_bn.report._document import Listing, Plot, Report, Table
from skforecast_bn.report._risk_plots import (
    MOST_BARS,
    plot_assets,
    plot_contributions,
    plot_exceptions,
)

_TESTS = {
    "kupiec": "Kupiec",
    "christoffersen": "Christoffersen",
    "duration": "duration",
    "shortfall": "shortfall",
}
_SIZE = 0.05
_MOST_NAMED = 3  # In the verdict. The JSON has all.


def backtest_row(test: RiskBacktest) -> dict[str, Any]:
    """Sum up a backtest, under the names of the JSON output."""
    counts = {"rows": test.rows, "exceptions": len(test.exceptions), "expected": test.expected}
    return counts | {"zone": test.zone} | {f"{name}_p": p for name, p in test.p_values.items()}


def backtest_table(title: str, rows: pd.DataFrame, caption: str = "") -> Table:
    """Lay out rows from ``backtest_row``."""
    headings = {f"{name}_p": f"{label} p" for name, label in _TESTS.items()}
    caption += (
        f" The zone is Basel's, on the last {BASEL_ROWS} rows. A small p means a wrong number of "
        "exceptions (Kupiec), that or clusters (Christoffersen, duration), or tail losses above "
        "the expected shortfall."
    )
    formats = dict.fromkeys(headings.values(), ".3f") | {"expected": ".1f"}
    return Table(title, rows.rename(columns=headings), caption.strip(), formats)


def risk_report(
    study: RiskStudy,
    dates: pd.Index,
    alpha: float,
    steps: int,
    given: dict[str, float],
    origin: str,
) -> Report:
    """Lay out the result of ``study_risk``."""
    step, gross, test = Clock(dates).step, study.positions.abs().sum(), study.backtest
    money = ",.0f" if study.risk.expected_shortfall >= 100 else ",.2f"
    verdict = (
        f"Over the {step.counted(steps).removeprefix('1 ')} after {label_text(dates[-1])}, the "
        f"model gives a {100 * alpha:g}% chance of losing more than "
        f"{study.risk.value_at_risk:{money}}, on positions of {gross:{money}}. The mean loss in "
        f"those cases is {study.risk.expected_shortfall:{money}}. "
        f"{_on_the_prices(study, money)}{_on_the_backtest(study, step.noun)}"
    )
    cases, changes = {"now": study.risk}, {k: 100 * np.expm1(v / 100) for k, v in given.items()}
    table = pd.DataFrame({"position": study.positions, "contribution": study.risk.contributions})
    table = table.fillna(0).rename_axis("asset")
    if study.scenario is not None:
        cases["scenario"], mean = study.scenario, study.scenario.expected_loss
        table["scenario_contribution"] = study.scenario.contributions
        table["scenario_move"] = 100 * np.expm1(study.scenario.expected_returns / 100)
        moves = " and ".join(f"{name} moves by {x:+.4g}%" for name, x in changes.items())
        verdict += (
            f" If {moves} in the next {step.noun}, the expected {'loss' if mean > 0 else 'gain'} "
            f"is {abs(mean):{money}}, and the value at risk {study.scenario.value_at_risk:{money}}."
        )
        verdict += _on_the_causes(study.scenario)
    table = table.sort_values("contribution", ascending=False)
    totals = pd.DataFrame([_totals(risk) for risk in cases.values()], pd.Index(cases, name="case"))
    spaced = partial(pd.DataFrame.rename, columns=lambda name: name.replace("_", " "))
    formats = dict.fromkeys([*spaced(table), *spaced(totals)], money) | {"scenario move": "+.2f"}
    sections: list[Table | Listing | Plot] = [
        Table(f"Losses at {100 * alpha:g}%", spaced(totals), f"Positions: {origin}.", formats)
    ]
    if test is not None and study.history is not None:
        first, last = map(label_text, study.history.index[[0, -1]])
        caption = f"Today's positions, under a model fitted before {first}."
        sections += [
            backtest_table(
                f"Backtest of one {step.noun}, {first} to {last}",
                pd.DataFrame([backtest_row(test)]),
                caption,
            ),
            Plot("Exceptions", partial(plot_exceptions, study.history, test)),
        ]
    caption = "A contribution is the position's mean loss in the worst cases. They add up to the "
    caption += "expected shortfall." + " A scenario move is in percent." * bool(given)
    shown = study.risk.contributions[study.positions.index]
    sections += [
        Plot(
            "Contributions to the expected shortfall",
            partial(plot_contributions, shown),
            height=0.9 + 0.22 * min(len(shown), MOST_BARS),
        ),
    ]
    if len(table) > 1:
        sections.append(
            Plot(
                "The network",
                partial(plot_assets, study.model),
                "A dark line joins an asset to its strongest parent, and a faint one to another.",
                height=float(np.clip(0.8 + 0.15 * len(table), 1.6, 16)),
            )
        )
    sections.append(Table("Positions", spaced(table), caption, formats))  # Last, as it may be long.
    data = {"last_date": dates[-1], "alpha": alpha, "steps": steps, **_totals(study.risk)}
    data["positions"], data["parents"] = table, study.model.parents_
    data["scenario"] = None
    if study.scenario is not None:
        causes = pd.DataFrame(study.scenario.causes).rename_axis("asset")
        data["scenario"] = {"given": changes, **_totals(study.scenario), "causes": causes}
    data["last_prices"] = study.risk.last_prices
    data["suspects"] = [vars(suspect) for suspect in study.suspects]
    data["as_given"] = study.as_given and _totals(study.as_given)
    data["backtest"] = test and backtest_row(test) | {
        "passed": not _failures(test),
        "dates": test.exceptions.index,
    }
    return Report(
        f"Risk: {counted(len(study.positions), 'position')}", verdict, sections, data, table
    )


def _totals(risk: Risk) -> dict[str, float]:
    names = "value_at_risk", "expected_shortfall", "expected_loss"
    return {name: getattr(risk, name) for name in names}


def _on_the_prices(study: RiskStudy, money: str) -> str:
    """Name the suspect and the late prices that bear on the figure."""
    text = ""
    if study.suspects:
        kinds = {"split": "a likely split or change of unit", "quote": "a likely failed quote"}
        named = [
            f"{kinds[each.kind]} in {each.asset} on {label_text(each.date)}"
            for each in reversed(study.suspects)
        ]
        text += f"That is without {choices(named, quoted=False, most=_MOST_NAMED)}. "
    if study.as_given is not None:
        subject = "those moves were" if len(study.suspects) > 1 else "that move was"
        text += f"If {subject} real, the value at risk is {study.as_given.value_at_risk:{money}}. "
    if study.risk.last_prices:
        named = [f"{name} on {label_text(day)}" for name, day in study.risk.last_prices.items()]
        text += (
            f"Prices end early for {choices(named, quoted=False, most=_MOST_NAMED)}, so the figure "
            "may be out of date. "
        )
    return text


def _on_the_causes(scenario: Risk) -> str:
    """Weigh a market move against an asset's own news."""
    assert scenario.causes is not None
    return "".join(
        f" The chance is {_chance(market)} that most of the move in {name} comes from the market "
        f"that the other positions share, and {_chance(own)} that most of it is its own."
        for name, (market, own) in scenario.causes.dropna().head(_MOST_NAMED).iterrows()
    )


def _chance(probability: float) -> str:
    if probability < 0.005:
        return "under 1%"
    return "over 99%" if probability > 0.995 else f"{probability:.0%}"


def _tests_under(test: RiskBacktest, size: float) -> list[str]:
    return [
        f"the {_TESTS[name]} test ({describe_p(p)})"
        for name, p in test.p_values.items()
        if p < size
    ]


def _failures(test: RiskBacktest) -> list[str]:
    """List what speaks against the model. Four tests share one chance of a false alarm."""
    failed = _tests_under(test, _SIZE / len(_TESTS))
    return failed + ["the Basel traffic light"] * (test.zone == "red")


def _on_the_backtest(study: RiskStudy, noun: str) -> str:
    if (test := study.backtest) is None:
        return f"The model is untested on these positions: {str(study.untested).rstrip('.')}."
    record = (
        f"{counted(len(test.exceptions), 'exception')} in {test.rows:,} {noun}s where "
        f"{test.expected:.3g} were expected, and the zone is {test.zone}"
    )
    if study.left_out:
        record += f" (without {choices(study.left_out, quoted=False)}, which have too few prices)"
    if failed := _failures(test):
        return f"The model failed its one-{noun} backtest on {' and '.join(failed)}: {record}."
    if test.expected < 2:
        return f"The backtest is too short to test so rare a loss: {record}."
    close = " and ".join(_tests_under(test, _SIZE))
    doubt = f", though only narrowly on {close}" if close else ""
    return f"The model passed its one-{noun} backtest{doubt}: {record}."
