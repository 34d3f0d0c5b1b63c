"""A portfolio's risk today, beside the model's record on the same positions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skforecast_bn._jobs import attempt
from skforecast_bn.base import tail_quadrature
from skforecast_bn.evaluation._risk_tests import BASEL_ROWS, RiskBacktest, backtest_risk
from skforecast_bn.portfolio import PortfolioNetwork, Risk

_TEST_SHARE, _MOST_TESTED = 0.4, 1000
_WARM_UP = 500
_MOST_LEFT_OUT = 0.1


@dataclass(frozen=True)
class RiskStudy:
    """The risk, the same under a scenario, and the backtest or the reason that there is none."""

    model: PortfolioNetwork
    positions: pd.Series
    risk: Risk
    scenario: Risk | None
    history: pd.DataFrame | None
    backtest: RiskBacktest | None
    untested: str | None
    left_out: list[Any]


def study_risk(
    model: PortfolioNetwork,
    returns: pd.DataFrame,
    positions: pd.Series,
    alpha: float,
    steps: int,
    given: Any,
    random_state: Any,
) -> RiskStudy:
    """Fit on all the rows for today's risk, and on the earlier ones for the backtest."""
    fitted = clone(model).fit(returns)
    risk = fitted.risk(returns, positions, alpha, steps, random_state=random_state)
    scenario = None
    if given:
        scenario = fitted.risk(returns, positions, alpha, steps, given, random_state=random_state)
    # A few small late listings need not cost the whole portfolio its test.
    young = returns[positions.index].count() < BASEL_ROWS + _WARM_UP
    young &= positions[young].abs().sum() < _MOST_LEFT_OUT * positions.abs().sum()
    left_out = positions.index[young].tolist()
    past = attempt(_history, clone(model), returns.drop(columns=left_out), positions[~young], alpha)
    test = (
        None
        if past.error
        else backtest_risk(
            past.value["actual"],
            past.value["value_at_risk"],
            past.value["expected_shortfall"],
            alpha,
        )
    )
    return RiskStudy(fitted, positions, risk, scenario, past.value, test, past.error, left_out)


def _history(
    model: PortfolioNetwork, returns: pd.DataFrame, positions: pd.Series, alpha: float
) -> pd.DataFrame:
    """Return one-step profits of today's positions, and the figures that were forecast for them."""
    n_test = min(int(_TEST_SHARE * len(returns)), _MOST_TESTED)
    too_short = ValueError(
        f"it needs {BASEL_ROWS} test rows on which all the positions were listed"
    )
    if n_test < BASEL_ROWS:
        raise too_short
    levels, weights = tail_quadrature(alpha)
    model.fit(returns.iloc[:-n_test])
    recent, money = returns.iloc[-n_test - _WARM_UP :], positions / 100
    losses = -model.predict_quantiles(recent, money, np.append(alpha, levels))
    actual = recent[money.index].fillna(0) @ money
    figures = {"value_at_risk": losses[:, 0], "expected_shortfall": losses[:, 1:] @ weights}
    history = actual.to_frame("actual").assign(**figures).iloc[-n_test:].dropna()
    if len(history) < BASEL_ROWS:
        raise too_short
    return history
