"""What the risk report says of limits, changes, groups, trades and replays."""

from dataclasses import asdict
from functools import partial
from typing import Any

import pandas as pd

from skforecast_bn._utils import label_text
from skforecast_bn.data import Step
from skforecast_bn.evaluation import Answers
from skforecast_bn.portfolio import Replay, RiskChange
from skforecast_bn.report._amounts import Money, first_few
from skforecast_bn.report._cells import spaced
from skforecast_bn.report._document import Plot, Section, Table
from skforecast_bn.report._risk_plots import contributions_plot, plot_change, plot_replays

MOST_ROWS = 10  # On the terminal, without --full.
_CAUSES = ("positions", "prices", "volatilities", "correlations")
_MOST_CAUSES = 2  # In the verdict.
_SMALL_CAUSE = 0.1  # Of the largest. The verdict leaves such a cause to the table.
_WORST_SPAN_STEPS = 10  # The length of the spans that are replayed if none is asked for.


def the_steps(step: Step, count: int) -> str:
    """Write "the day" or "the 5 days"."""
    return f"the {step.counted(count).removeprefix('1 ')}"


def on_the_limit(answers: Answers, money: Money) -> str:
    """Say whether the limit holds."""
    limit = answers.limit
    if limit is None:
        return ""
    subject = f"The limit of {money(limit.amount)}"
    book_value = answers.questions.limit_of
    if book_value is not None:
        share = limit.amount / book_value
        subject += f" ({100 * share:g}% of {money(book_value)})"
    if limit.breached:
        return f"{subject} is broken by {money(limit.value_at_risk - limit.amount)}."
    return f"{subject} holds, with {money(limit.amount - limit.value_at_risk)} to spare."


def _causes(change: RiskChange) -> pd.Series:
    """Return the amounts that add up to a change in the value at risk."""
    return pd.Series({name: getattr(change, name) for name in _CAUSES})


def on_the_change(answers: Answers, money: Money, has_pending_moves: bool) -> str:
    """Say why the value at risk moved since the earlier run."""
    change = answers.change
    earlier = answers.questions.earlier
    if change is None or earlier is None:
        return ""
    subject = f"Since the run of {label_text(earlier.date)}, the value at risk"
    if money(abs(change.total)) == money(0):
        return f"{subject} is unchanged."
    causes = _causes(change)
    if has_pending_moves:
        causes = causes.rename({"prices": "prices and the moves on their way"})
    largest = causes.abs().nlargest(_MOST_CAUSES)
    clauses = []
    for name, amount in largest.items():
        if amount > _SMALL_CAUSE * largest.max():
            verb = "added" if causes[name] > 0 else "took off"
            clauses.append(f"{name} {verb} {money(amount)}")
    direction = "risen" if change.total > 0 else "fallen"
    return f"{subject} has {direction} by {money(abs(change.total))}: {', and '.join(clauses)}."


def on_the_outcome(answers: Answers, step: Step, money: Money) -> str:
    """Say what the earlier run's positions made, against its value at risk."""
    change = answers.change
    earlier = answers.questions.earlier
    if change is None or earlier is None or not change.steps:
        return ""
    until_now = money.lost_or_gained(-change.profit)
    if change.exceeded is None:
        return (
            f"That run's positions have {until_now} so far, and the time that it forecast is not "
            "over."
        )
    past_its_horizon = change.steps > earlier.steps
    text = f"That run's positions {money.lost_or_gained(change.loss)}"
    if past_its_horizon:
        text += f" in {the_steps(step, earlier.steps)} that it forecast"
    if change.exceeded:
        text += f", which is worse than its value at risk of {money(earlier.value_at_risk)}"
    else:
        text += f", within its value at risk of {money(earlier.value_at_risk)}"
    if past_its_horizon:
        text += f", and have {until_now} in all {step.counted(change.steps)}"
    return f"{text}."


def on_the_trade(answers: Answers, money: Money) -> str:
    """Say what a trade would do to the risk, and to the limit."""
    if answers.trade is None:
        return ""
    after = answers.trade["value_at_risk"]["after"]
    change = answers.trade["value_at_risk"]["change"]
    verb = "raise" if change > 0 else "lower"
    text = f"The trade would {verb} the value at risk by {money(abs(change))}, to {money(after)}"
    if answers.limit is None:
        return f"{text}."
    if after > answers.limit.amount:
        return f"{text}, which is over the limit."
    return f"{text}, which is within the limit."


def on_the_replays(answers: Answers, money: Money) -> str:
    """Give the worst of the replays."""
    if not answers.replays:
        return ""
    worst = max(answers.replays, key=lambda replay: replay.loss)
    period = f"{label_text(worst.start)} to {label_text(worst.end)}"
    text = f"Kept from {period}, today's positions would have {money.lost_or_gained(worst.loss)}"
    if worst.filled:
        text += f", with the moves of {first_few(worst.filled)} filled in"
    return f"{text}."


def headline(answers: Answers, money: Money) -> list[tuple[str, str]]:
    """Return the figures for the top of the page, each as a label and its text."""
    figures = []
    if answers.limit is not None:
        label = "Limit broken: used" if answers.limit.breached else "Limit used"
        figures.append((label, f"{answers.limit.used:.1%}"))
    if answers.change is not None:
        figures.append(("Change in value at risk", money.signed(answers.change.total)))
        if answers.change.steps:
            figures.append(("Profit since then", money.signed(answers.change.profit)))
    if answers.replays:
        loss = max(replay.loss for replay in answers.replays)
        figures.append(("Loss in the worst replay", money(loss)))
    return figures


def sections(answers: Answers, step: Step, money: Money) -> list[Section]:
    """Lay out the answers that were asked for, and the replays."""
    return [
        *_change_sections(answers, money),
        *_trade_sections(answers, money),
        *_group_sections(answers, money),
        *_replay_sections(answers, step, money),
    ]


def _change_sections(answers: Answers, money: Money) -> list[Section]:
    earlier = answers.questions.earlier
    if answers.change is None or earlier is None:
        return []
    causes = _causes(answers.change)
    row = {"then": earlier.value_at_risk, **causes, "now": earlier.value_at_risk + causes.sum()}
    caption = (
        "Positions are trades. Prices are their effect on what was held, and moves on their way "
        "from other markets. Volatilities include the tails, and any refit."
    )
    title = money.title(f"The value at risk since {label_text(earlier.date)}")
    return [
        Table(title, pd.DataFrame([row]), caption, dict.fromkeys(row, money.spec)),
        Plot("Why the value at risk moved", partial(plot_change, causes), height=1.7),
    ]


def _trade_sections(answers: Answers, money: Money) -> list[Section]:
    if answers.trade is None:
        return []
    orders = []
    for name, amount in answers.questions.trade.items():
        verb = "buy" if amount > 0 else "sell"
        orders.append(f"{verb} {money(abs(amount))} of {name}")
    caption = f"The trade is to {' and '.join(orders)}."
    shown = answers.trade.rename(columns=spaced)
    return [Table(money.title("The trade"), shown, caption, dict.fromkeys(shown, money.spec))]


def _group_sections(answers: Answers, money: Money) -> list[Section]:
    if answers.groups is None:
        return []
    column = answers.questions.by
    formats = {"position": money.spec, "contribution": money.spec, "share": ".1%"}
    caption = "The contributions add up to the expected shortfall."
    title = money.title(f"By {column}")
    return [
        Table(title, answers.groups, caption, formats, most_rows=2 * MOST_ROWS),
        contributions_plot(f"Contributions by {column}", answers.groups["contribution"]),
    ]


def _replay_sections(answers: Answers, step: Step, money: Money) -> list[Section]:
    if not answers.replays:
        return []
    rows = [_replay_row(replay) for replay in answers.replays]
    table = pd.DataFrame(rows).dropna(axis=1, how="all")
    caption = "Today's positions, kept from the close before the first date. A gain is negative."
    if "filled in" in table:
        caption += " The network gave the moves of what had no price, from the assets that had."
    title = "Replays"
    if not answers.questions.periods:
        title = f"The book's worst spans of {step.counted(_WORST_SPAN_STEPS)}"
    return [
        Table(money.title(title), table, caption, {"loss": money.spec}),
        Plot("Profit through the replays", partial(plot_replays, answers.replays), height=2.8),
    ]


def _replay_row(replay: Replay) -> dict[str, Any]:
    worst_asset = None
    if replay.losses.max() > 0:
        worst_asset = replay.losses.idxmax()
    return {
        "from": replay.start,
        "to": replay.end,
        "loss": replay.loss,
        "largest loss in": worst_asset,
        "filled in": first_few(replay.filled) or None,
    }


def morning_data(answers: Answers) -> dict[str, Any]:
    """Return the JSON keys. One that was not asked for is null."""
    data: dict[str, Any] = dict.fromkeys(["change", "outcome", "limit", "groups", "trade"])
    earlier = answers.questions.earlier
    change = answers.change
    if change is not None and earlier is not None:
        data["change"] = {"total": change.total, **_causes(change)}
        data["outcome"] = {
            "date": earlier.date,
            "value_at_risk": earlier.value_at_risk,
            "steps": change.steps,
            "profit": change.profit,
            "loss": change.loss,
            "exceeded": change.exceeded,
        }
    if answers.limit is not None:
        data["limit"] = asdict(answers.limit)
    if answers.trade is not None:
        data["trade"] = {"amounts": answers.questions.trade, **answers.trade.to_dict("index")}
    data["groups"] = answers.groups
    data["replays"] = [_replay_data(replay) for replay in answers.replays]
    return data


def _replay_data(replay: Replay) -> dict[str, Any]:
    return {name: getattr(replay, name) for name in ("start", "end", "loss", "filled", "losses")}
