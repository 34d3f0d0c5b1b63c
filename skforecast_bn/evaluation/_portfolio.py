"""A portfolio's risk today, beside the model's record on the same positions."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skforecast_bn._jobs import attempt
from skforecast_bn.base import tail_quadrature
from skforecast_bn.data import Suspect
from skforecast_bn.evaluation._risk_tests import BASEL_ROWS, RiskBacktest, backtest_risk
from skforecast_bn.evaluation._test_rows import MOST_LEFT_OUT, shows_one_step
from skforecast_bn.portfolio import PortfolioNetwork, Risk

_TEST_SHARE = 0.4
_MOST_TESTED = 1000
_WARM_UP = 500


@dataclass(frozen=True)
class RiskStudy:
    """The risk, the same under a scenario, and the backtest or the reason that there is none.

    All are without the ``suspects``. If there are any, ``as_given`` takes them as real moves.
    """

    model: PortfolioNetwork
    positions: pd.Series
    risk: Risk
    scenario: Risk | None
    history: pd.DataFrame | None
    backtest: RiskBacktest | None
    untested: str | None
    left_out: list[Any]
    suspects: Sequence[Suspect] = field(default_factory=list)
    as_given: Risk | None = None


def study_risk(
    model: PortfolioNetwork,
    returns: pd.DataFrame,
    positions: pd.Series,
    alpha: float,
    steps: int,
    given: Any,
    random_state: Any,
    suspects: Sequence[Suspect] = (),
) -> RiskStudy:
    """Fit on all the rows for today's risk, and on the earlier ones for the backtest."""
    cleaned = returns.copy() if suspects else returns
    for suspect in suspects:
        cleaned.loc[suspect.date, suspect.asset] = suspect.corrected
    fitted = clone(model).fit(cleaned)

    def risk_of(rows: pd.DataFrame, scenario: Any = None) -> Risk:
        return fitted.risk(rows, positions, alpha, steps, scenario, random_state=random_state)

    risk = risk_of(cleaned)
    scenario = risk_of(cleaned, given) if given else None
    as_given = attempt(risk_of, returns).value if suspects else None

    held = positions[positions != 0]
    # A few small late listings need not cost the whole portfolio its test.
    counts = cleaned.count().reindex(held.index, fill_value=len(cleaned))  # Cash has no column.
    young = counts < BASEL_ROWS + _WARM_UP
    young &= held[young].abs().sum() < MOST_LEFT_OUT * held.abs().sum()
    tested = held[~young]
    left_out = held.index[young].tolist()
    # Across currencies or hours, series that are not held convert or inform those that are.
    needs_others = len(fitted.sessions_) or len(risk.currency_contributions)
    columns = cleaned.columns.drop(left_out, errors="ignore") if needs_others else tested.index
    past = attempt(_history, clone(model), cleaned[columns], tested, alpha)
    backtest = None
    if not past.error:
        history = past.value
        figures = history["value_at_risk"], history["expected_shortfall"]
        backtest = backtest_risk(history["actual"], *figures, alpha)
    return RiskStudy(
        fitted,
        positions,
        risk,
        scenario,
        past.value,
        backtest,
        past.error,
        left_out,
        suspects,
        as_given,
    )


def _history(
    model: PortfolioNetwork, returns: pd.DataFrame, positions: pd.Series, alpha: float
) -> pd.DataFrame:
    """Return one-step profits of today's positions, and the figures that were forecast for them."""
    returns = returns.dropna(how="all")
    n_test = min(int(_TEST_SHARE * len(returns)), _MOST_TESTED)
    too_short = ValueError(f"it needs {BASEL_ROWS} test rows on which the positions were priced")
    if n_test < BASEL_ROWS:
        raise too_short
    test = returns.iloc[-n_test:]
    model.fit(returns.iloc[:-n_test])
    levels, weights = tail_quadrature(alpha)
    per_percent = positions / 100
    losses = -model.predict_quantiles(test, per_percent, np.append(alpha, levels), simple=True)
    history = pd.DataFrame(
        {
            "actual": model.book_returns(test, per_percent, simple=True),
            "value_at_risk": losses[:, 0],
            "expected_shortfall": losses[:, 1:] @ weights,
        }
    )
    history = history[shows_one_step(model, returns, positions)[-n_test:]].dropna()
    if len(history) < BASEL_ROWS:
        raise too_short
    return history
