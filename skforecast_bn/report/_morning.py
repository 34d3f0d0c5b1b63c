"""What the risk report says of limits, changes, groups, trades and replays."""

from dataclasses import asdict
from functools import partial
from typing import Any

import pandas as pd

from skforecast_bn._utils import choices, label_text
from skforecast_bn.data import Step
from skforecast_bn.evaluation import Answers
from skforecast_bn.portfolio import Replay
from skforecast_bn.report._document import Plot, Table
from skforecast_bn.report._morning_plots import plot_change, plot_replays
from skforecast_bn.report._risk_plots import MOST_BARS, plot_contributions
from skforecast_bn.report._risk_world import MOST_NAMED, Money

_PARTS = ["positions", "prices", "volatilities", "correlations"]
_SMALL_PART = 0.1  # Of the largest. The verdict leaves such a part to the table.
MOST_ROWS = 10  # On the terminal, without --full.


def on_the_limit(answers: Answers, money: Money) -> str:
    """Say whether the limit holds."""
    limit = answers.limit
    if limit is None:
        return ""
    named = money(limit.amount)
    if answers.questions.limit_of is not None:
        share = limit.amount / answers.questions.limit_of
        named += f" ({100 * share:g}% of {money(answers.questions.limit_of)})"
    if limit.breached:
        return f"The limit of {named} is broken by {money(limit.value_at_risk - limit.amount)}. "
    return (
        f"The limit of {named} holds, with {money(limit.amount - limit.value_at_risk)} to spare. "
    )


def on_the_change(answers: Answers, step: Step, money: Money, has_pending: bool) -> str:
    """Say why the risk moved, and what became of the earlier forecast."""
    change = answers.change
    earlier = answers.questions.earlier
    if change is None or earlier is None:
        return ""
    since = f"Since the run of {label_text(earlier.date)}"
    parts = pd.Series({name: getattr(change, name) for name in _PARTS})
    if money(abs(change.total)) == money(0):
        text = f"{since}, the value at risk is unchanged. "
    else:
        way = "risen" if change.total > 0 else "fallen"
        names = {"prices": "prices and the moves on their way"} if has_pending else {}
        largest = parts[parts.abs().nlargest(2).index]
        causes = [
            f"{names.get(name, name)} {'added' if part > 0 else 'took off'} {money(abs(part))}"
            for name, part in largest.items()
            if abs(part) > _SMALL_PART * parts.abs().max()
        ]
        text = (
            f"{since}, the value at risk has {way} by {money(abs(change.total))}: "
            f"{', and '.join(causes)}. "
        )
    if not change.steps:
        return text
    if change.exceeded is None:
        return text + (
            f"That run's positions have {_result(-change.profit, money)} so far, and the time that "
            "it forecast is not over. "
        )
    text += f"That run's positions {_result(change.loss, money)}"
    if change.steps > earlier.steps:
        text += f" in the {step.counted(earlier.steps).removeprefix('1 ')} that it forecast"
    if change.exceeded:
        text += f", which is worse than its value at risk of {money(earlier.value_at_risk)}"
    else:
        text += f", within its value at risk of {money(earlier.value_at_risk)}"
    if change.steps > earlier.steps:
        text += f", and have {_result(-change.profit, money)} in all {step.counted(change.steps)}"
    return f"{text}. "


def _result(loss: float, money: Money) -> str:
    return f"{'lost' if loss > 0 else 'gained'} {money(abs(loss))}"


def on_the_trade(answers: Answers, money: Money) -> str:
    """Say what a trade would do to the risk, and to the limit."""
    if answers.trade is None:
        return ""
    after, change = answers.trade["value_at_risk"][["after", "change"]]
    way = "raise" if change > 0 else "lower"
    text = f"The trade would {way} the value at risk by {money(abs(change))}, to {money(after)}"
    if answers.limit is not None:
        text += f", which is {'over' if after > answers.limit.amount else 'within'} the limit"
    return f"{text}. "


def on_the_replays(answers: Answers, money: Money) -> str:
    """Give the worst of the replays."""
    if not answers.replays:
        return ""
    worst = max(answers.replays, key=lambda replay: replay.loss)
    period = f"{label_text(worst.start)} to {label_text(worst.end)}"
    text = f"Kept from {period}, today's positions would have {_result(worst.loss, money)}"
    if worst.filled:
        text += f", with the moves of {choices(worst.filled, False, MOST_NAMED)} filled in"
    return f"{text}. "


def headline(answers: Answers, money: Money) -> list[tuple[str, str]]:
    """Return the figures for the top of the page."""
    figures = []
    if answers.limit is not None:
        label = "Limit broken: used" if answers.limit.breached else "Limit used"
        figures.append((label, f"{answers.limit.used:.1%}"))
    if answers.change is not None:
        figures.append(("Change in value at risk", _signed(answers.change.total, money)))
        if answers.change.steps:
            figures.append(("Profit since then", _signed(answers.change.profit, money)))
    if answers.replays:
        loss = max(replay.loss for replay in answers.replays)
        figures.append(("Loss in the worst replay", money(loss)))
    return figures


def _signed(amount: float, money: Money) -> str:
    return "+" * (amount > 0) + money(amount)


def sections(answers: Answers, step: Step, money: Money) -> list[Table | Plot]:
    """Lay out the answers that were asked for, and the replays."""
    return [
        *_change_sections(answers, money),
        *_trade_sections(answers, money),
        *_group_sections(answers, money),
        *_replay_sections(answers, step, money),
    ]


def _change_sections(answers: Answers, money: Money) -> list[Table | Plot]:
    earlier = answers.questions.earlier
    if answers.change is None or earlier is None:
        return []
    parts = pd.Series({name: getattr(answers.change, name) for name in _PARTS})
    row = {"then": earlier.value_at_risk, **parts, "now": earlier.value_at_risk + parts.sum()}
    caption = (
        "Positions are trades. Prices are their effect on what was held, and moves on their way "
        "from other markets. Volatilities include the tails, and any refit."
    )
    title = f"The value at risk since {label_text(earlier.date)}{money.suffix}"
    return [
        Table(title, pd.DataFrame([row]), caption, dict.fromkeys(row, money.spec)),
        Plot("Why the value at risk moved", partial(plot_change, parts), height=1.7),
    ]


def _trade_sections(answers: Answers, money: Money) -> list[Table | Plot]:
    if answers.trade is None:
        return []
    shown = answers.trade.rename(columns=lambda name: name.replace("_", " "))
    trades = [
        f"{'buy' if amount > 0 else 'sell'} {money(abs(amount))} of {name}"
        for name, amount in answers.questions.trade.items()
    ]
    caption = f"The trade is to {' and '.join(trades)}."
    return [Table(f"The trade{money.suffix}", shown, caption, dict.fromkeys(shown, money.spec))]


def _group_sections(answers: Answers, money: Money) -> list[Table | Plot]:
    if answers.groups is None:
        return []
    formats = {"position": money.spec, "contribution": money.spec, "share": ".1%"}
    caption = "The contributions add up to the expected shortfall."
    title = f"By {answers.questions.by}{money.suffix}"
    height = 0.9 + 0.22 * min(len(answers.groups), MOST_BARS)
    draw = partial(plot_contributions, answers.groups["contribution"])
    return [
        Table(title, answers.groups, caption, formats, most_rows=2 * MOST_ROWS),
        Plot(f"Contributions by {answers.questions.by}", draw, height=height),
    ]


def _replay_sections(answers: Answers, step: Step, money: Money) -> list[Table | Plot]:
    if not answers.replays:
        return []
    table = pd.DataFrame(
        {
            "from": replay.start,
            "to": replay.end,
            "loss": replay.loss,
            "largest loss in": replay.losses.idxmax() if replay.losses.max() > 0 else None,
            "filled in": choices(replay.filled, False, MOST_NAMED) or None,
        }
        for replay in answers.replays
    ).dropna(axis=1, how="all")
    caption = "Today's positions, kept from the close before the first date. A gain is negative."
    if "filled in" in table:
        caption += " The network gave the moves of what had no price, from the assets that had."
    title = "Replays"
    if not answers.questions.periods:
        title = f"The book's worst spans of {step.counted(10)}"
    return [
        Table(f"{title}{money.suffix}", table, caption, {"loss": money.spec}),
        Plot("Profit through the replays", partial(plot_replays, answers.replays), height=2.8),
    ]


def morning_data(answers: Answers) -> dict[str, Any]:
    """Return the JSON keys. One that was not asked for is null."""
    data: dict[str, Any] = dict.fromkeys(["change", "outcome", "limit", "groups", "trade"])
    earlier = answers.questions.earlier
    if answers.change is not None and earlier is not None:
        change = asdict(answers.change)
        data["change"] = {name: change.pop(name) for name in ("total", *_PARTS)}
        data["outcome"] = {"date": earlier.date, "value_at_risk": earlier.value_at_risk, **change}
    if answers.limit is not None:
        data["limit"] = asdict(answers.limit)
    if answers.trade is not None:
        data["trade"] = {"amounts": answers.questions.trade, **answers.trade.to_dict("index")}
    data["groups"] = answers.groups
    data["replays"] = [_replay_data(replay) for replay in answers.replays]
    return data


def _replay_data(replay: Replay) -> dict[str, Any]:
    return {name: getattr(replay, name) for name in ("start", "end", "loss", "filled", "losses")}
