"""The report of a portfolio's risk."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import choices, counted, label_text
from skforecast_bn.data import Clock, Step
from skforecast_bn.evaluation import BASEL_ROWS, RiskBacktest, RiskStudy, describe_p
from skforecast_bn.io import Book
from skforecast_bn.portfolio import Risk
from skforecast_bn.report import _morning as morning
from skforecast_bn.report._document import Listing, Plot, Report, Table
from skforecast_bn.report._holdings import holdings_data, holdings_table, on_the_unmodelled
from skforecast_bn.report._risk_plots import (
    MOST_BARS,
    plot_assets,
    plot_contributions,
    plot_exceptions,
)
from skforecast_bn.report._risk_world import (
    MOST_NAMED,
    Money,
    assumptions_table,
    currency_table,
    follows_later_closes,
    on_the_assumptions,
    on_the_currencies,
    on_the_open_markets,
    on_the_pending_move,
    world_data,
)
from skforecast_bn.report._sessions_plot import sessions_plot
from skforecast_bn.report._tails import backtest_fault, backtest_outcome

_TESTS = {
    "kupiec": "Kupiec",
    "christoffersen": "Christoffersen",
    "duration": "duration",
    "shortfall": "shortfall",
}
_SIZE = 0.05
_LIMIT_BROKEN = 3  # The exit status. 1 and 2 stand for bad data and bad usage.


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
    book: Book | None = None,
) -> Report:
    """Lay out the result of ``study_risk``. ``book`` adds what was assumed of its assets."""
    step = Clock(dates).step
    spec = ",.0f" if study.risk.expected_shortfall >= 100 else ",.2f"
    money = Money(spec, study.model.currency_)
    changes = {name: 100 * np.expm1(move / 100) for name, move in given.items()}
    verdict = (
        _on_the_loss(study, _horizon(study.risk, step, steps, dates[-1]), alpha, money)
        + morning.on_the_limit(study.answers, money)
        + on_the_currencies(study.risk, money)
        + on_the_pending_move(study, money)
        + morning.on_the_change(study.answers, step, money, follows_later_closes(study))
        + morning.on_the_trade(study.answers, money)
        + on_the_unmodelled(book)
        + on_the_open_markets(study.risk)
        + _on_the_prices(study, money)
        + ("" if book is None else on_the_assumptions(book))
        + morning.on_the_replays(study.answers, money)
        + ("" if study.refit_due is None else f"The model is due a refit: {study.refit_due}. ")
        + _on_the_backtest(study, step.noun)
        + _on_the_scenario(study, changes, step.noun, money)
    )
    table = _positions(study, book)
    sections = [
        _losses_table(study, alpha, origin, money),
        *morning.sections(study.answers, step, money),
        _positions_table(table, money),
        _contributions_plot(study),
        currency_table(study, money),
        *_backtest_sections(study, step.noun),
        holdings_table(book, money),
        None if book is None else assumptions_table(study, book),
        *_network_plots(study),
    ]
    data = {"last_date": dates[-1], "alpha": alpha, "steps": steps}
    data |= _data(study, table, changes) | world_data(study, book) | holdings_data(book)
    data |= morning.morning_data(study.answers) | {"refit_due": study.refit_due}
    title = f"Risk: {counted(len(study.positions), 'position')}"
    headline = [
        (f"Value at risk at {100 * alpha:g}%", money(study.risk.value_at_risk)),
        ("Expected shortfall", money(study.risk.expected_shortfall)),
        *morning.headline(study.answers, money),
    ]
    limit = study.answers.limit
    status = _LIMIT_BROKEN if limit is not None and limit.breached else 0
    shown: list[Table | Listing | Plot] = [each for each in sections if each is not None]
    return Report(title, verdict, shown, data, table, headline=headline, status=status)


def _positions(study: RiskStudy, book: Book | None) -> pd.DataFrame:
    """Tabulate what is held or given, and under a scenario the exchange rates too."""
    table = pd.DataFrame({"position": study.positions, "contribution": study.risk.contributions})
    table = table.fillna(0).rename_axis("asset")
    if follows_later_closes(study):
        table["pending_move"] = 100 * np.expm1(study.risk.pending_returns / 100)
    hidden = {"informs", "rate", "compared", "stands in"}
    if study.scenario is not None:
        hidden.remove("rate")
        table["scenario_contribution"] = study.scenario.contributions
        table["scenario_move"] = 100 * np.expm1(study.scenario.expected_returns / 100)
    table["if_closed"] = study.answers.if_closed["value_at_risk"]
    if book is not None:
        table = table[[book.roles.get(name) not in hidden for name in table.index]]
    return table.sort_values("contribution", ascending=False)


def _spaced(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(columns=lambda name: name.replace("_", " "))


def _positions_table(table: pd.DataFrame, money: Money) -> Table:
    shown = _spaced(table)
    formats = dict.fromkeys(shown, money.spec) | {"scenario move": "+.2f", "pending move": "+.2f"}
    caption = (
        "A contribution is the position's mean loss in the worst cases. They add up to the "
        "expected shortfall. If closed is the change in the value at risk without that position."
    )
    if "pending move" in shown:
        caption += " A pending move is the percent that later closes imply for the next one."
    if "scenario move" in shown:
        caption += " A scenario move is in percent."
    if money.currency is not None and shown.columns.str.endswith("move").any():
        caption += " Moves are in each asset's own currency."
    return Table(f"Positions{money.suffix}", shown, caption, formats, most_rows=morning.MOST_ROWS)


def _losses_table(study: RiskStudy, alpha: float, origin: str, money: Money) -> Table:
    cases = {"now": study.risk}
    if study.scenario is not None:
        cases["scenario"] = study.scenario
    totals = pd.DataFrame([_totals(risk) for risk in cases.values()], pd.Index(cases, name="case"))
    if follows_later_closes(study):
        totals["already_on_its_way"] = [risk.pending_loss for risk in cases.values()]
    shown = _spaced(totals)
    title = f"Losses at {100 * alpha:g}%{money.suffix}"
    return Table(title, shown, f"Positions: {origin}.", dict.fromkeys(shown, money.spec))


def _backtest_sections(study: RiskStudy, noun: str) -> list[Table | Plot]:
    if study.backtest is None or study.history is None:
        return []
    first, last = map(label_text, study.history.index[[0, -1]])
    title = f"Backtest of one {noun}, {first} to {last}"
    caption = f"Today's positions, under a model fitted before {first}."
    return [
        replace(
            backtest_table(title, pd.DataFrame([backtest_row(study.backtest)]), caption),
            detail=True,
        ),
        Plot("Exceptions", partial(plot_exceptions, study.history, study.backtest)),
    ]


def _contributions_plot(study: RiskStudy) -> Plot:
    shown = study.risk.contributions.reindex(study.positions.index, fill_value=0)
    return Plot(
        "Contributions to the expected shortfall",
        partial(plot_contributions, shown),
        height=0.9 + 0.22 * min(len(shown), MOST_BARS),
    )


def _network_plots(study: RiskStudy) -> list[Plot]:
    plots = []
    n_assets = len(study.model.assets_)
    if len(study.model.sessions_):
        plots.append(sessions_plot(study.model))
    if n_assets > 1:
        plots.append(
            Plot(
                "The same-day network" if len(study.model.sessions_) else "The network",
                partial(plot_assets, study.model),
                "A dark line joins an asset to its strongest parent, and a faint one to another.",
                height=float(np.clip(0.8 + 0.15 * n_assets, 1.6, 16)),
            )
        )
    return plots


def _data(study: RiskStudy, table: pd.DataFrame, changes: dict[str, float]) -> dict[str, Any]:
    data: dict[str, Any] = dict(_totals(study.risk))
    data["positions"] = table
    data["parents"] = study.model.parents_
    data["scenario"] = None
    if study.scenario is not None:
        causes = pd.DataFrame(study.scenario.causes).rename_axis("asset")
        data["scenario"] = {"given": changes, **_totals(study.scenario), "causes": causes}
    data["last_prices"] = study.risk.last_prices
    data["suspects"] = [vars(suspect) for suspect in study.suspects]
    data["as_given"] = study.as_given and _totals(study.as_given)
    test = study.backtest
    data["backtest"] = test and backtest_row(test) | {
        "passed": backtest_outcome(test) == "passed",
        "dates": test.exceptions.index,
    }
    return data


def _horizon(risk: Risk, step: Step, steps: int, last_date: Any) -> str:
    """Name the time that the figures cover."""
    date = label_text(last_date)
    if not risk.still_open:
        return f"the {step.counted(steps).removeprefix('1 ')} after {date}"
    if steps == 1:
        return f"the rest of {date}"
    return f"the rest of {date} and the {step.counted(steps - 1).removeprefix('1 ')} after it"


def _on_the_loss(study: RiskStudy, horizon: str, alpha: float, money: Money) -> str:
    gross = study.positions.abs().sum()
    return (
        f"Over {horizon}, the model gives a {100 * alpha:g}% chance of losing more than "
        f"{money(study.risk.value_at_risk)}, on positions of {money(gross)}. The mean loss in "
        f"those cases is {money(study.risk.expected_shortfall)}. "
    )


def _on_the_scenario(study: RiskStudy, changes: dict[str, float], noun: str, money: Money) -> str:
    if study.scenario is None:
        return ""
    mean = study.scenario.expected_loss
    moves = " and ".join(f"{name} moves by {x:+.4g}%" for name, x in changes.items())
    when = "by its next close" if study.scenario.still_open else f"in the next {noun}"
    return (
        f" If {moves} {when}, the expected {'loss' if mean > 0 else 'gain'} is "
        f"{money(abs(mean))}, and the value at risk {money(study.scenario.value_at_risk)}."
        f"{_on_the_causes(study.scenario)}"
    )


def _totals(risk: Risk) -> dict[str, float]:
    names = "value_at_risk", "expected_shortfall", "expected_loss"
    return {name: getattr(risk, name) for name in names}


def _on_the_prices(study: RiskStudy, money: Money) -> str:
    """Name the suspect and the late prices that bear on the figure."""
    text = ""
    if study.suspects:
        kinds = {"split": "a likely split or change of unit", "quote": "a likely failed quote"}
        named = [
            f"{kinds[each.kind]} in {each.asset} on {label_text(each.date)}"
            for each in reversed(study.suspects)
        ]
        text += f"The figures are without {choices(named, quoted=False, most=MOST_NAMED)}. "
    if study.as_given is not None:
        subject = "those moves were" if len(study.suspects) > 1 else "that move was"
        text += f"If {subject} real, the value at risk is {money(study.as_given.value_at_risk)}. "
    if study.risk.shut:
        text += (
            f"No new price is due in that time for {choices(study.risk.shut, False, MOST_NAMED)}. "
        )
    if study.risk.last_prices:
        named = [f"{name} on {label_text(day)}" for name, day in study.risk.last_prices.items()]
        text += (
            f"Prices end early for {choices(named, quoted=False, most=MOST_NAMED)}, so the figure "
            "may be out of date. "
        )
    return text


def _on_the_causes(scenario: Risk) -> str:
    """Weigh a market move against an asset's own news."""
    assert scenario.causes is not None
    return "".join(
        f" The chance is {_chance(market)} that most of the move in {name} comes from the market "
        f"that the other positions share, and {_chance(own)} that most of it is its own."
        for name, (market, own) in scenario.causes.dropna().head(MOST_NAMED).iterrows()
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
    test = study.backtest
    if test is None:
        return f"The model is untested on these positions: {str(study.untested).rstrip('.')}."
    record = (
        f"{counted(len(test.exceptions), 'exception')} in {test.rows:,} {noun}s where "
        f"{test.expected:.3g} were expected"
    )
    if study.left_out:
        record += f" (without {choices(study.left_out, quoted=False)}, which have too few prices)"
    failed = _failures(test)
    if failed:
        return (
            f"The model failed its one-{noun} backtest on {' and '.join(failed)}, with {record}: "
            f"{backtest_fault(test, 'its value at risk')}."
        )
    if backtest_outcome(test) == "too short":
        return f"The backtest is too short to test so rare a loss: {record}."
    close = " and ".join(_tests_under(test, _SIZE))
    doubt = f", though only narrowly on {close}" if close else ""
    return (
        f"The model passed its one-{noun} backtest{doubt}: {record}. On the last {BASEL_ROWS} of "
        f"them, the Basel zone is {test.zone}."
    )
