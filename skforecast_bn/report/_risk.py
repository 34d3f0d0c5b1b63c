"""The report of a portfolio's risk."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn._utils import choices, counted, label_text
from skforecast_bn.data import Clock, Step
from skforecast_bn.evaluation import BASEL_ROWS, RiskStudy
from skforecast_bn.io import Book
from skforecast_bn.portfolio import Risk
from skforecast_bn.report import _holdings as holdings
from skforecast_bn.report import _morning as morning
from skforecast_bn.report import _risk_world as world
from skforecast_bn.report._amounts import MOST_NAMED, Money, first_few, loss_or_gain, percent_change
from skforecast_bn.report._backtests import (
    SIGNIFICANCE,
    backtest_outcome,
    backtest_row,
    backtest_table,
    cause_of_failure,
    failed_tests,
    tests_below,
)
from skforecast_bn.report._cells import spaced
from skforecast_bn.report._document import Plot, Report, Section, Table
from skforecast_bn.report._risk_plots import contributions_plot, plot_assets, plot_exceptions
from skforecast_bn.report._sessions_plot import sessions_plot

_LIMIT_BROKEN = 3  # The exit status. 1 and 2 stand for bad data and bad usage.
_WHOLE_UNITS_FROM = 100  # With an expected shortfall this large, amounts are shown without cents.
_SUSPECT_KINDS = {"split": "a likely split or change of unit", "quote": "a likely failed quote"}


def risk_report(
    study: RiskStudy,
    dates: pd.Index,
    alpha: float,
    steps: int,
    given: dict[str, float],
    origin: str,
    book: Book | None = None,
) -> Report:
    """Lay out the result of ``study_risk``.

    ``given`` holds the scenario's percent log returns, and ``origin`` says where the positions
    came from. ``book`` adds what was assumed of the assets.
    """
    step = Clock(dates).step
    spec = ",.0f" if study.risk.expected_shortfall >= _WHOLE_UNITS_FROM else ",.2f"
    money = Money(spec, study.model.currency_)
    changes = {name: percent_change(log_return) for name, log_return in given.items()}
    answers = study.answers

    horizon = _horizon(study.risk, step, steps, dates[-1])
    sentences = [
        _on_the_loss(study, horizon, alpha, money),
        morning.on_the_limit(answers, money),
        world.on_the_currencies(study.risk, money),
        world.on_the_pending_move(study, money),
        morning.on_the_change(answers, money, world.follows_later_closes(study)),
        morning.on_the_outcome(answers, step, money),
        morning.on_the_trade(answers, money),
        holdings.on_the_unmodelled(book),
        world.on_the_open_markets(study.risk),
        *_on_the_prices(study, money),
        *world.on_the_assumptions(book),
        morning.on_the_replays(answers, money),
        _on_the_refit(study),
        _on_the_backtest(study, step.noun),
        *_on_the_scenario(study, changes, step.noun, money),
    ]
    positions = _positions(study, book)
    contributions = study.risk.contributions.reindex(study.positions.index, fill_value=0)
    sections: list[Section | None] = [
        _losses_table(study, alpha, origin, money),
        *morning.sections(answers, step, money),
        _positions_table(positions, money),
        contributions_plot("Contributions to the expected shortfall", contributions),
        world.currency_table(study, money),
        *_backtest_sections(study, step.noun),
        holdings.holdings_table(book, money),
        world.assumptions_table(study, book),
        *_network_plots(study),
    ]
    data = {
        "last_date": dates[-1],
        "alpha": alpha,
        "steps": steps,
        **_risk_data(study, positions, changes),
        **world.world_data(study, book),
        **holdings.holdings_data(book),
        **morning.morning_data(answers),
        "refit_due": study.refit_due,
    }
    headline = [
        (f"Value at risk at {100 * alpha:g}%", money(study.risk.value_at_risk)),
        ("Expected shortfall", money(study.risk.expected_shortfall)),
        *morning.headline(answers, money),
    ]
    status = 0
    if answers.limit is not None and answers.limit.breached:
        status = _LIMIT_BROKEN
    return Report(
        title=f"Risk: {counted(len(study.positions), 'position')}",
        verdict=" ".join(sentence for sentence in sentences if sentence),
        sections=[section for section in sections if section is not None],
        data=data,
        main=positions,
        headline=headline,
        status=status,
    )


def _positions(study: RiskStudy, book: Book | None) -> pd.DataFrame:
    """Tabulate what is held or given, and under a scenario the exchange rates too."""
    table = pd.DataFrame({"position": study.positions, "contribution": study.risk.contributions})
    table = table.fillna(0).rename_axis("asset")
    if world.follows_later_closes(study):
        table["pending_move"] = percent_change(study.risk.pending_returns)
    hidden_roles = {"informs", "rate", "compared", "stands in"}
    if study.scenario is not None:
        hidden_roles.remove("rate")
        table["scenario_contribution"] = study.scenario.contributions
        table["scenario_move"] = percent_change(study.scenario.expected_returns)
    table["if_closed"] = study.answers.if_closed["value_at_risk"]
    if book is not None:
        is_shown = [book.roles.get(name) not in hidden_roles for name in table.index]
        table = table[is_shown]
    return table.sort_values("contribution", ascending=False)


def _positions_table(positions: pd.DataFrame, money: Money) -> Table:
    shown = positions.rename(columns=spaced)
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
    return Table(money.title("Positions"), shown, caption, formats, most_rows=morning.MOST_ROWS)


def _totals(risk: Risk) -> dict[str, float]:
    return {
        "value_at_risk": risk.value_at_risk,
        "expected_shortfall": risk.expected_shortfall,
        "expected_loss": risk.expected_loss,
    }


def _losses_table(study: RiskStudy, alpha: float, origin: str, money: Money) -> Table:
    cases = {"now": study.risk}
    if study.scenario is not None:
        cases["scenario"] = study.scenario
    totals = pd.DataFrame([_totals(risk) for risk in cases.values()], pd.Index(cases, name="case"))
    if world.follows_later_closes(study):
        totals["already_on_its_way"] = [risk.pending_loss for risk in cases.values()]
    shown = totals.rename(columns=spaced)
    title = money.title(f"Losses at {100 * alpha:g}%")
    return Table(title, shown, f"Positions: {origin}.", dict.fromkeys(shown, money.spec))


def _backtest_sections(study: RiskStudy, noun: str) -> list[Section]:
    if study.backtest is None or study.history is None:
        return []
    first = label_text(study.history.index[0])
    last = label_text(study.history.index[-1])
    table = backtest_table(
        f"Backtest of one {noun}, {first} to {last}",
        pd.DataFrame([backtest_row(study.backtest)]),
        f"Today's positions, under a model fitted before {first}.",
    )
    return [
        replace(table, detail=True),
        Plot("Exceptions", partial(plot_exceptions, study.history, study.backtest)),
    ]


def _network_plots(study: RiskStudy) -> list[Plot]:
    plots = []
    title = "The network"
    if len(study.model.sessions_):
        plots.append(sessions_plot(study.model))
        title = "The same-day network"
    n_assets = len(study.model.assets_)
    if n_assets > 1:
        caption = "A dark line joins an asset to its strongest parent, and a faint one to another."
        height = float(np.clip(0.8 + 0.15 * n_assets, 1.6, 16))
        plots.append(Plot(title, partial(plot_assets, study.model), caption, height))
    return plots


def _risk_data(
    study: RiskStudy, positions: pd.DataFrame, changes: dict[str, float]
) -> dict[str, Any]:
    """Return the JSON keys that every book has."""
    data: dict[str, Any] = {
        **_totals(study.risk),
        "positions": positions,
        "parents": study.model.parents_,
        "scenario": None,
        "last_prices": study.risk.last_prices,
        "suspects": [vars(suspect) for suspect in study.suspects],
        "as_given": None,
        "backtest": None,
    }
    if study.scenario is not None:
        causes = pd.DataFrame(study.scenario.causes).rename_axis("asset")
        data["scenario"] = {"given": changes, **_totals(study.scenario), "causes": causes}
    if study.as_given is not None:
        data["as_given"] = _totals(study.as_given)
    if study.backtest is not None:
        data["backtest"] = {
            **backtest_row(study.backtest),
            "passed": backtest_outcome(study.backtest) == "passed",
            "dates": study.backtest.exceptions.index,
        }
    return data


def _horizon(risk: Risk, step: Step, steps: int, last_date: Any) -> str:
    """Name the time that the figures cover."""
    date = label_text(last_date)
    if not risk.still_open:
        return f"{morning.the_steps(step, steps)} after {date}"
    if steps == 1:
        return f"the rest of {date}"
    return f"the rest of {date} and {morning.the_steps(step, steps - 1)} after it"


def _on_the_loss(study: RiskStudy, horizon: str, alpha: float, money: Money) -> str:
    gross = study.positions.abs().sum()
    return (
        f"Over {horizon}, the model gives a {100 * alpha:g}% chance of losing more than "
        f"{money(study.risk.value_at_risk)}, on positions of {money(gross)}. The mean loss in "
        f"those cases is {money(study.risk.expected_shortfall)}."
    )


def _on_the_prices(study: RiskStudy, money: Money) -> list[str]:
    """Name the suspect and the late prices that bear on the figure."""
    sentences = []
    if study.suspects:
        suspects = first_few(
            f"{_SUSPECT_KINDS[suspect.kind]} in {suspect.asset} on {label_text(suspect.date)}"
            for suspect in reversed(study.suspects)
        )
        sentences.append(f"The figures are without {suspects}.")
    if study.as_given is not None:
        subject = "those moves were" if len(study.suspects) > 1 else "that move was"
        value_at_risk = money(study.as_given.value_at_risk)
        sentences.append(f"If {subject} real, the value at risk is {value_at_risk}.")
    if study.risk.shut:
        sentences.append(f"No new price is due in that time for {first_few(study.risk.shut)}.")
    if study.risk.last_prices:
        late = first_few(
            f"{name} on {label_text(date)}" for name, date in study.risk.last_prices.items()
        )
        sentences.append(f"Prices end early for {late}, so the figure may be out of date.")
    return sentences


def _on_the_refit(study: RiskStudy) -> str:
    if study.refit_due is None:
        return ""
    return f"The model is due a refit: {study.refit_due}."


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
    outcome = backtest_outcome(test)
    if outcome == "failed":
        return (
            f"The model failed its one-{noun} backtest on {' and '.join(failed_tests(test))}, "
            f"with {record}: {cause_of_failure(test, 'its value at risk')}."
        )
    if outcome == "too short":
        return f"The backtest is too short to test so rare a loss: {record}."
    text = f"The model passed its one-{noun} backtest"
    narrow_passes = tests_below(test, SIGNIFICANCE)
    if narrow_passes:
        text += f", though only narrowly on {' and '.join(narrow_passes)}"
    return f"{text}: {record}. On the last {BASEL_ROWS} of them, the Basel zone is {test.zone}."


def _on_the_scenario(
    study: RiskStudy, changes: dict[str, float], noun: str, money: Money
) -> list[str]:
    """Give the scenario's loss, and weigh a market move against each asset's own news."""
    scenario = study.scenario
    if scenario is None:
        return []
    moves = " and ".join(f"{name} moves by {change:+.4g}%" for name, change in changes.items())
    when = "by its next close" if scenario.still_open else f"in the next {noun}"
    loss = scenario.expected_loss
    sentences = [
        f"If {moves} {when}, the expected {loss_or_gain(loss)} is {money(abs(loss))}, and the "
        f"value at risk {money(scenario.value_at_risk)}."
    ]
    assert scenario.causes is not None
    for name, (from_market, from_own_news) in scenario.causes.dropna().head(MOST_NAMED).iterrows():
        sentences.append(
            f"The chance is {_chance(from_market)} that most of the move in {name} comes from the "
            f"market that the other positions share, and {_chance(from_own_news)} that most of it "
            "is its own."
        )
    return sentences


def _chance(probability: float) -> str:
    """Write a probability in whole percent, without rounding it to a certainty."""
    if probability < 0.005:
        return "under 1%"
    if probability > 0.995:
        return "over 99%"
    return f"{probability:.0%}"
