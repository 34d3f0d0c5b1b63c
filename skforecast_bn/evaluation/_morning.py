"""What a morning's risk run is asked besides the risk itself, and the answers."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from skforecast_bn.portfolio import BookAnalysis, Replay, RiskChange, RiskLimit, check_period


@dataclass(frozen=True)
class EarlierRun:
    """What an earlier run of ``risk`` wrote in its JSON.

    Attributes
    ----------
    date : Timestamp
        The last date of its returns.
    positions : Series
        The money in each asset that it held.
    value_at_risk : float
        The figure that it reported, in money.
    alpha : float
        The tail probability of that figure.
    steps : int
        The steps that the figure covered.
    currency : str or None
        The book's currency, if it had one.
    still_open : list of str
        The series that had not yet closed on the last date.
    """

    date: pd.Timestamp
    positions: pd.Series
    value_at_risk: float
    alpha: float
    steps: int
    currency: str | None
    still_open: list[str]

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "EarlierRun":
        """Read the file. Windows shells write it in UTF-16, which JSON's reader detects."""
        try:
            run = json.loads(Path(path).read_bytes())
            amounts = {row["asset"]: float(row["position"]) for row in run["positions"]}
            held = {asset: amount for asset, amount in amounts.items() if amount != 0}
            return cls(
                date=pd.Timestamp(run["last_date"]),
                positions=pd.Series(held, dtype=float),
                value_at_risk=float(run["value_at_risk"]),
                alpha=float(run["alpha"]),
                steps=int(run["steps"]),
                currency=run.get("currency"),
                still_open=list(run.get("still_open", [])),
            )
        except (ValueError, KeyError, TypeError, RecursionError):
            raise ValueError(f"{path} is not the output of risk --json.") from None

    def check(self, alpha: float, steps: int, currency: str | None, dates: pd.Index) -> None:
        """Refuse a comparison with today's figure, if the two are of different kinds."""
        if self.alpha != alpha:
            raise ValueError(
                f"The earlier run had --alpha {self.alpha:g}. Use the same to compare."
            )
        if self.steps != steps:
            raise ValueError(
                f"The earlier run had --steps {self.steps:g}. Use the same to compare."
            )
        if self.currency is not None and currency is not None and self.currency != currency:
            raise ValueError(f"The earlier run was in {self.currency}. Use the same --currency.")
        dates_are_comparable = (self.date.tz is None) == (dates.tz is None)
        if not dates_are_comparable or not dates[0] <= self.date <= dates[-1]:
            raise ValueError(
                f"The earlier run is of {self.date:%Y-%m-%d}, and today's returns run from "
                f"{dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}."
            )


@dataclass(frozen=True)
class Questions:
    """What is asked besides the risk. Each field may be left out.

    Attributes
    ----------
    earlier : EarlierRun or None
        The run since which the change in the value at risk is to be explained.
    limit : float or None
        A limit on the value at risk: money, or a share of ``limit_of``.
    limit_of : float or None
        The money that ``limit`` is a share of, if it is a share.
    by : str or None
        What the groups are called, such as "sector".
    groups : DataFrame or None
        The positions by group, as for ``BookAnalysis.subtotals``.
    trade : dict of str to float
        Money to buy of each asset, or to sell if it is negative.
    periods : sequence of (str, str)
        The first and last dates of each past period to replay.
    """

    earlier: EarlierRun | None = None
    limit: float | None = None
    limit_of: float | None = None
    by: str | None = None
    groups: pd.DataFrame | None = None
    trade: Mapping[str, float] = field(default_factory=dict)
    periods: Sequence[tuple[str, str]] = ()

    def check(self, alpha: float, steps: int, currency: str | None, dates: pd.Index) -> None:
        """Refuse what could not be answered, before a model is fitted."""
        if self.earlier is not None:
            self.earlier.check(alpha, steps, currency, dates)
        for start, end in self.periods:
            check_period(dates, start, end)


@dataclass(frozen=True)
class Answers:
    """The results of the methods of ``BookAnalysis``. A question that was not asked has None.

    Attributes
    ----------
    questions : Questions
        What was asked.
    if_closed : DataFrame
        The risk if each position were closed.
    replays : list of Replay
        The periods that were asked for, or else the book's worst.
    change : RiskChange or None
        The change in the value at risk since the earlier run.
    limit : RiskLimit or None
        The value at risk beside its limit.
    groups : DataFrame or None
        The subtotals by group.
    trade : DataFrame or None
        The risk before and after the trade.
    """

    questions: Questions
    if_closed: pd.DataFrame
    replays: list[Replay]
    change: RiskChange | None = None
    limit: RiskLimit | None = None
    groups: pd.DataFrame | None = None
    trade: pd.DataFrame | None = None


def answer_questions(analysis: BookAnalysis, questions: Questions) -> Answers:
    """Put the questions to a book's analysis."""
    change = None
    if questions.earlier is not None:
        earlier = questions.earlier
        change = analysis.change_since(
            earlier.date, earlier.positions, earlier.value_at_risk, earlier.still_open
        )

    limit = None
    if questions.limit is not None:
        limit = analysis.check_limit(questions.limit, questions.limit_of)

    groups = None
    if questions.groups is not None:
        groups = analysis.subtotals(questions.groups)

    trade = None
    if questions.trade:
        trade = analysis.after_trade(questions.trade)

    replays = [analysis.replay(start, end) for start, end in questions.periods]
    return Answers(
        questions=questions,
        if_closed=analysis.if_closed(),
        replays=replays or analysis.worst_replays(),
        change=change,
        limit=limit,
        groups=groups,
        trade=trade,
    )
