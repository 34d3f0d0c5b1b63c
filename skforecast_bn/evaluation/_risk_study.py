"""A portfolio's risk today, beside a backtest of the model on the same positions."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skforecast_bn._utils import attempt
from skforecast_bn.base import tail_quadrature
from skforecast_bn.data import Clock, Suspect
from skforecast_bn.evaluation._morning import Answers, Questions, answer_questions
from skforecast_bn.evaluation._risk_tests import BASEL_ROWS, RiskBacktest, backtest_risk
from skforecast_bn.evaluation._test_rows import MAX_UNTESTED_SHARE, find_testable_rows
from skforecast_bn.portfolio import BookAnalysis, PortfolioNetwork, Risk

# The backtest takes this share of the rows from the end, and the rest train its model.
_TEST_SHARE = 0.4
# It takes no more rows than this, which is four years of days.
_MAX_TEST_ROWS = 1000
# An asset is a late listing unless it has this many returns besides those of the shortest test.
_WARM_UP_ROWS = 500
_TOO_FEW_TEST_ROWS = f"it needs {BASEL_ROWS} test rows on which the positions were priced"


@dataclass(frozen=True)
class RiskStudy:
    """The result of ``study_risk``. All but ``as_given`` rests on the returns after cleaning.

    Attributes
    ----------
    model : PortfolioNetwork
        The fitted model that gave today's figures.
    positions : Series
        The money in each asset.
    risk : Risk
        The risk of the positions.
    scenario : Risk or None
        Their risk under the scenario, if one was given.
    history : DataFrame or None
        For each test row, the profit of today's positions as ``actual``, and the one-step
        ``value_at_risk`` and ``expected_shortfall`` that were forecast for it, all in money.
    backtest : RiskBacktest or None
        The tests of that history.
    untested : str or None
        The reason why there is no history and no backtest, if there is none.
    left_out : list
        The late listings that the backtest leaves out.
    suspects : sequence of Suspect
        The returns that were taken for errors in the prices, and corrected.
    as_given : Risk or None
        The risk if the suspect returns are real moves. None if there are none, or if it failed.
    answers : Answers
        The answers to the further questions.
    refit_due : str or None
        The reason why a saved model should be fitted again, if there is one.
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

    Parameters
    ----------
    model : PortfolioNetwork
        It is cloned for each fit, and must be fitted already if ``refit`` is False.
    returns : DataFrame of shape (n_rows, n_assets)
        Percent log returns up to now.
    positions : Series
        The money in each asset.
    alpha, steps, given, random_state
        As in ``PortfolioNetwork.risk``. The backtest is of one step, whatever ``steps`` is.
    suspects : sequence of Suspect, optional
        Returns to replace with their corrected values.
    questions : Questions, optional
        What is asked besides the risk.
    refit : bool, default=True
        If False, the model is used as it was fitted, and tested on the rows since then.

    Returns
    -------
    RiskStudy
    """
    cleaned = _correct_suspects(returns, suspects)
    if refit:
        fitted = clone(model).fit(cleaned)
    else:
        fitted = model
        cleaned = cleaned.reindex(columns=model.assets_)
        returns = returns.reindex(columns=model.assets_)
    analysis = BookAnalysis(fitted, cleaned, positions, alpha, steps, random_state=random_state)

    # A backtest that cannot be run is reported as such, and does not stop today's figures.
    held = positions[positions != 0]
    if refit:
        left_out = _small_late_listings(cleaned, held)
        needed = _series_for_backtest(cleaned, held, fitted, analysis.risk)
        needed = needed.drop(columns=left_out, errors="ignore")
        tested = held.drop(left_out)
        history = attempt(_history_from_earlier_fit, clone(model), needed, tested, alpha)
    else:
        left_out = []
        history = attempt(_history_since_fit, fitted, cleaned, held, alpha)
    backtest = None
    if not history.error:
        table = history.value
        backtest = backtest_risk(
            table["actual"], table["value_at_risk"], table["expected_shortfall"], alpha
        )

    def forecast_risk(rows: pd.DataFrame, scenario: Any = None) -> Risk:
        return fitted.risk(rows, positions, alpha, steps, scenario, random_state=random_state)

    risk = analysis.risk
    scenario_risk = None
    if given:
        scenario_risk = forecast_risk(cleaned, given)
    risk_as_given = None
    if suspects:
        risk_as_given = attempt(forecast_risk, returns).value
    answers = answer_questions(analysis, questions or Questions())
    refit_due = None
    if not refit:
        refit_due = attempt(fitted.refit_due, cleaned).value

    return RiskStudy(
        model=fitted,
        positions=positions,
        risk=risk,
        scenario=scenario_risk,
        history=history.value,
        backtest=backtest,
        untested=history.error,
        left_out=left_out,
        suspects=suspects,
        as_given=risk_as_given,
        answers=answers,
        refit_due=refit_due,
    )


def _correct_suspects(returns: pd.DataFrame, suspects: Sequence[Suspect]) -> pd.DataFrame:
    """Return the returns with each suspect one corrected. The original is left as it was."""
    if not suspects:
        return returns
    cleaned = returns.copy()
    for suspect in suspects:
        cleaned.loc[suspect.date, suspect.asset] = suspect.corrected
    return cleaned


def _small_late_listings(returns: pd.DataFrame, held: pd.Series) -> list[Any]:
    """Name the late listings, if they are so small that the book can be tested without them."""
    n_returns = returns.count().reindex(held.index, fill_value=len(returns))  # Cash has no column.
    is_late = n_returns < BASEL_ROWS + _WARM_UP_ROWS
    gross_amounts = held.abs()
    if gross_amounts[is_late].sum() >= MAX_UNTESTED_SHARE * gross_amounts.sum():
        return []
    return list(held.index[is_late])


def _series_for_backtest(
    returns: pd.DataFrame, held: pd.Series, fitted: PortfolioNetwork, risk: Risk
) -> pd.DataFrame:
    """Return the columns on which the backtest's model is fitted."""
    # Across currencies or hours, series that are not held convert or inform those that are.
    if len(fitted.sessions_) > 0 or len(risk.currency_contributions) > 0:
        return returns
    return returns[held.index]


def _history_from_earlier_fit(
    model: PortfolioNetwork, returns: pd.DataFrame, positions: pd.Series, alpha: float
) -> pd.DataFrame:
    """Fit the model on the earlier rows, and return its history on the later ones."""
    returns = returns.dropna(how="all")
    n_test = min(int(_TEST_SHARE * len(returns)), _MAX_TEST_ROWS)
    if n_test < BASEL_ROWS:
        raise ValueError(_TOO_FEW_TEST_ROWS)
    fitted = model.fit(returns.iloc[:-n_test])
    return _one_step_history(fitted, returns, n_test, positions, alpha)


def _history_since_fit(
    fitted: PortfolioNetwork, returns: pd.DataFrame, positions: pd.Series, alpha: float
) -> pd.DataFrame:
    """Return a saved model's history on the rows after its training period."""
    training_end = fitted.training_.end
    n_new = 0
    if training_end is not None:
        n_new = int(np.sum(Clock(returns.index).local_times > training_end))
    if n_new < BASEL_ROWS:
        raise ValueError(
            f"a saved model can be tested only on the rows since its fit, and there are {n_new} of "
            f"the {BASEL_ROWS} that a test needs"
        )
    return _one_step_history(fitted, returns, n_new, positions, alpha)


def _one_step_history(
    fitted: PortfolioNetwork, returns: pd.DataFrame, n_new: int, positions: pd.Series, alpha: float
) -> pd.DataFrame:
    """Return one-step profits of today's positions, and the figures that were forecast for them.

    The last ``n_new`` rows of ``returns`` came after the model's fit. With Q the quantile function
    of a row's profit, VaR = -Q(alpha), and ES is minus the mean of Q over (0, alpha).
    """
    new_rows = returns.iloc[-n_new:]
    # Returns are in percent, so with these weights the book's return is its profit in money.
    money_per_percent = positions / 100
    tail_levels, tail_weights = tail_quadrature(alpha)
    levels = np.append(alpha, tail_levels)
    losses = -fitted.predict_quantiles(new_rows, money_per_percent, levels, simple=True)
    history = pd.DataFrame(
        {
            "actual": fitted.book_returns(new_rows, money_per_percent, simple=True),
            "value_at_risk": losses[:, 0],
            "expected_shortfall": losses[:, 1:] @ tail_weights,
        }
    )

    n_test = min(n_new, _MAX_TEST_ROWS)
    is_testable = find_testable_rows(fitted, returns, positions)[-n_test:]
    history = history.iloc[-n_test:][is_testable].dropna()
    if len(history) < BASEL_ROWS:
        raise ValueError(_TOO_FEW_TEST_ROWS)
    return history
