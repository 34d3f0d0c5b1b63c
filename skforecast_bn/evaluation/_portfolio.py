"""A portfolio's risk today, beside the model's record on the same positions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skforecast_bn._utils import attempt
from skforecast_bn.base import tail_quadrature
from skforecast_bn.data import Clock, Suspect
from skforecast_bn.evaluation._morning import Answers, Questions, answer
from skforecast_bn.evaluation._risk_tests import BASEL_ROWS, RiskBacktest, backtest_risk
from skforecast_bn.evaluation._test_rows import MOST_LEFT_OUT, shows_one_step
from skforecast_bn.portfolio import BookAnalysis, PortfolioNetwork, Risk

_TEST_SHARE = 0.4
_MOST_TESTED = 1000
_WARM_UP = 500
_TOO_SHORT = f"it needs {BASEL_ROWS} test rows on which the positions were priced"


@dataclass(frozen=True)
class RiskStudy:
    """The risk, the same under a scenario, and the backtest or the reason that there is none.

    All are without the ``suspects``. If there are any, ``as_given`` takes them as real moves.
    ``refit_due`` is the reason why a saved model should be fitted again, if there is one.
    """

    model: PortfolioNetwork
    positions: pd.Series
    risk: Risk
    scenario: Risk | None
    history: pd.DataFrame | None
    backtest: RiskBacktest | None
    untested: str | None
    left_out: list[Any]
    suspects: Sequence[Suspect]
    as_given: Risk | None
    answers: Answers
    refit_due: str | None


def study_risk(
    model: PortfolioNetwork,
    returns: pd.DataFrame,
    positions: pd.Series,
    alpha: float,
    steps: int,
    given: Any,
    random_state: Any,
    suspects: Sequence[Suspect] = (),
    questions: Questions | None = None,
    refit: bool = True,
) -> RiskStudy:
    """Fit on all the rows for today's risk, and on the earlier ones for the backtest.

    Without ``refit``, the model is used as it was fitted, and tested on the rows since then.
    """
    cleaned = returns.copy() if suspects else returns
    for suspect in suspects:
        cleaned.loc[suspect.date, suspect.asset] = suspect.corrected
    if refit:
        fitted = clone(model).fit(cleaned)
    else:
        fitted = model
        cleaned = cleaned.reindex(columns=model.assets_)
        returns = returns.reindex(columns=model.assets_)

    def risk_of(rows: pd.DataFrame, scenario: Any = None) -> Risk:
        return fitted.risk(rows, positions, alpha, steps, scenario, random_state=random_state)

    analysis = BookAnalysis(fitted, cleaned, positions, alpha, steps, random_state=random_state)
    held = positions[positions != 0]
    left_out = _too_young(cleaned, held) if refit else []
    if refit:
        # Across currencies or hours, series that are not held convert or inform those that are.
        needs_others = len(fitted.sessions_) or len(analysis.risk.currency_contributions)
        columns = cleaned.columns if needs_others else held.index
        rows = cleaned[columns].drop(columns=left_out, errors="ignore")
        past = attempt(_with_an_earlier_fit, clone(model), rows, held.drop(left_out), alpha)
    else:
        past = attempt(_since_the_fit, fitted, cleaned, held, alpha)
    backtest = None
    if not past.error:
        figures = past.value["value_at_risk"], past.value["expected_shortfall"]
        backtest = backtest_risk(past.value["actual"], *figures, alpha)
    return RiskStudy(
        model=fitted,
        positions=positions,
        risk=analysis.risk,
        scenario=risk_of(cleaned, given) if given else None,
        history=past.value,
        backtest=backtest,
        untested=past.error,
        left_out=left_out,
        suspects=suspects,
        as_given=attempt(risk_of, returns).value if suspects else None,
        answers=answer(analysis, questions or Questions()),
        refit_due=None if refit else attempt(fitted.refit_due, cleaned).value,
    )


def _too_young(returns: pd.DataFrame, held: pd.Series) -> list[Any]:
    """Name the late listings, if they are so small that the book can be tested without them."""
    counts = returns.count().reindex(held.index, fill_value=len(returns))  # Cash has no column.
    young = counts < BASEL_ROWS + _WARM_UP
    if held[young].abs().sum() >= MOST_LEFT_OUT * held.abs().sum():
        return []
    return list(held.index[young])


def _with_an_earlier_fit(
    model: PortfolioNetwork, returns: pd.DataFrame, positions: pd.Series, alpha: float
) -> pd.DataFrame:
    returns = returns.dropna(how="all")
    n_test = min(int(_TEST_SHARE * len(returns)), _MOST_TESTED)
    if n_test < BASEL_ROWS:
        raise ValueError(_TOO_SHORT)
    return _history(model.fit(returns.iloc[:-n_test]), returns, n_test, positions, alpha)


def _since_the_fit(
    model: PortfolioNetwork, returns: pd.DataFrame, positions: pd.Series, alpha: float
) -> pd.DataFrame:
    end = model.training_.end
    n_new = 0 if end is None else int(np.sum(Clock(returns.index).wall > end))
    if n_new < BASEL_ROWS:
        raise ValueError(
            f"a saved model can be tested only on the rows since its fit, and there are {n_new} of "
            f"the {BASEL_ROWS} that a test needs"
        )
    return _history(model, returns, n_new, positions, alpha)


def _history(
    model: PortfolioNetwork, returns: pd.DataFrame, n_new: int, positions: pd.Series, alpha: float
) -> pd.DataFrame:
    """Return one-step profits of today's positions, and the figures that were forecast for them.

    The last ``n_new`` rows came after the model's fit.
    """
    levels, weights = tail_quadrature(alpha)
    per_percent = positions / 100
    rows = returns.iloc[-n_new:]
    n_test = min(n_new, _MOST_TESTED)
    losses = -model.predict_quantiles(rows, per_percent, np.append(alpha, levels), simple=True)
    history = pd.DataFrame(
        {
            "actual": model.book_returns(rows, per_percent, simple=True),
            "value_at_risk": losses[:, 0],
            "expected_shortfall": losses[:, 1:] @ weights,
        }
    ).iloc[-n_test:]
    history = history[shows_one_step(model, returns, positions)[-n_test:]].dropna()
    if len(history) < BASEL_ROWS:
        raise ValueError(_TOO_SHORT)
    return history
