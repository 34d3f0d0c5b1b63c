"""The questions of a morning's risk run, and their answers."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from skforecast_bn.portfolio import BookAnalysis, Replay, RiskChange, RiskLimit, check_period


@dataclass(frozen=True)
class EarlierRun:
    """What an earlier run of ``risk`` wrote in its JSON."""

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
            held = {row["asset"]: float(row["position"]) for row in run["positions"]}
            return cls(
                date=pd.Timestamp(run["last_date"]),
                positions=pd.Series({name: x for name, x in held.items() if x}, dtype=float),
                value_at_risk=float(run["value_at_risk"]),
                alpha=float(run["alpha"]),
                steps=int(run["steps"]),
                currency=run.get("currency"),
                still_open=list(run.get("still_open", [])),
            )
        except (ValueError, KeyError, TypeError, RecursionError):
            raise ValueError(f"{path} is not the output of risk --json.") from None

    def check(self, alpha: float, steps: int, currency: str | None, dates: pd.Index) -> None:
        """Refuse a comparison of figures that are of different kinds."""
        for option, then, now in (("--alpha", self.alpha, alpha), ("--steps", self.steps, steps)):
            if then != now:
                raise ValueError(f"The earlier run had {option} {then:g}. Use the same to compare.")
        if None not in (self.currency, currency) and self.currency != currency:
            raise ValueError(f"The earlier run was in {self.currency}. Use the same --currency.")
        if (self.date.tz is None) != (dates.tz is None) or not dates[0] <= self.date <= dates[-1]:
            raise ValueError(
                f"The earlier run is of {self.date:%Y-%m-%d}, and today's returns run from "
                f"{dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}."
            )


@dataclass(frozen=True)
class Questions:
    """What is asked besides the risk. ``limit_of`` is the money that ``limit`` is a share of.

    ``groups`` is as for ``BookAnalysis.subtotals``, and ``by`` is what they are called.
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
    """The answers. Without periods to replay, ``replays`` are the book's worst."""

    questions: Questions
    if_closed: pd.DataFrame
    replays: list[Replay]
    change: RiskChange | None = None
    limit: RiskLimit | None = None
    groups: pd.DataFrame | None = None
    trade: pd.DataFrame | None = None


def answer(analysis: BookAnalysis, questions: Questions) -> Answers:
    """Put the questions to a book's analysis."""
    found: dict[str, Any] = {}
    earlier = questions.earlier
    if earlier is not None:
        found["change"] = analysis.change_since(
            earlier.date, earlier.positions, earlier.value_at_risk, earlier.still_open
        )
    if questions.limit is not None:
        found["limit"] = analysis.check_limit(questions.limit, questions.limit_of)
    if questions.groups is not None:
        found["groups"] = analysis.subtotals(questions.groups)
    if questions.trade:
        found["trade"] = analysis.after_trade(questions.trade)
    replays = [analysis.replay(start, end) for start, end in questions.periods]
    return Answers(questions, analysis.if_closed(), replays or analysis.worst_replays(), **found)
