"""Backtests of a value at risk and an expected shortfall, from any model."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtr, chdtrc, ndtr, ndtri, xlogy

from skforecast_bn._utils import Floats, Ints, check_real, warn
from skforecast_bn.base import OTHER_UNIT
from skforecast_bn.data import Cleaner
from skforecast_bn.evaluation._risk_inputs import check_timing, side_by_side

BASEL_ROWS = 250
_YELLOW, _RED = 0.95, 0.9999  # The chance of at most so many exceptions, at which a zone starts.
_SIMULATIONS = 4000
_MANY = 300  # Expected exceptions from which the limiting laws serve.
_TAIL_SHAPE = 0.1  # Of the losses beyond the value at risk. The p-value hardly depends on it.


@dataclass(frozen=True)
class RiskBacktest:
    """How a model's risk figures held. A small p-value speaks against the model.

    Attributes
    ----------
    exceptions : DataFrame
        The rows whose loss exceeded the value at risk: ``loss`` and ``value_at_risk``, by date.
    rows : int
        The rows that were tested.
    expected : float
        The exceptions that a correct model would have on average.
    zone : {"green", "yellow", "red"}
        The Basel traffic light, on the last 250 rows.
    recent_exceptions : int
        The exceptions in those rows.
    kupiec_p : float
        Of the number of exceptions, be it too high or too low.
    christoffersen_p : float
        Of their number, and of whether they follow each other.
    duration_p : float
        Of the waits between them. NaN without an exception.
    shortfall_p : float
        Of tail losses above the expected shortfall. NaN if none was given.
    """

    exceptions: pd.DataFrame
    rows: int
    expected: float
    zone: str
    recent_exceptions: int
    kupiec_p: float
    christoffersen_p: float
    duration_p: float
    shortfall_p: float

    @property
    def p_values(self) -> dict[str, float]:
        """Each test's p-value, by name."""
        names = "kupiec", "christoffersen", "duration", "shortfall"
        return {name: getattr(self, f"{name}_p") for name in names}


def backtest_risk(
    actual: Any, value_at_risk: Any, expected_shortfall: Any = None, alpha: float = 0.01
) -> RiskBacktest:
    """Test risk figures against what then happened.

    Exceptions are rare, so the p-values come from simulating a correct model on as many rows.

    Parameters
    ----------
    actual : Series or array-like of shape (n,)
        Each step's return or profit. A loss is negative. Steps must not overlap.
    value_at_risk, expected_shortfall : Series or array-like of shape (n,)
        The figures for those same steps, in the same unit. A loss is positive. Each is dated by
        the step that it is for, not by the day on which it was made. Series are matched by date,
        and rows with a missing value are left out. A warning says if the rows do not line up, or
        if the figures seem to have seen their own step.
    alpha : float, default=0.01
        The tail probability of the figures.

    Returns
    -------
    RiskBacktest

    References
    ----------
    Candelon, Colletaz, Hurlin and Tokpavi, "Backtesting Value-at-Risk: A GMM Duration-Based
    Test", 2011. Acerbi and Székely, "Backtesting Expected Shortfall", 2014, whose second test
    this is. For the other two, see ``kupiec_test`` and ``christoffersen_test``.
    """
    alpha = check_real("alpha", alpha, 0, 0.5)
    given = {"value_at_risk": value_at_risk, "expected_shortfall": expected_shortfall}
    table = side_by_side(actual, {name: x for name, x in given.items() if x is not None})
    loss, limit, n = -table["actual"].to_numpy(), table["value_at_risk"].to_numpy(), len(table)
    if np.mean(limit < 0) > 0.5:
        raise ValueError("value_at_risk is mostly negative. A loss is positive: change its sign.")
    _check_units(loss, limit, alpha)
    check_timing(loss, limit, alpha)
    hits = np.flatnonzero(loss > limit)
    recent = int(np.sum(hits >= n - BASEL_ROWS))
    chance = bdtr(recent, min(n, BASEL_ROWS), alpha) if recent else 0
    statistics = _statistics(np.append(hits, n)[None], n, alpha)[:, 0]
    if n * alpha > _MANY:
        p_values = chdtrc([1, 2, 2], statistics).tolist()
    else:
        p_values = list(map(_share_above, _null(n, alpha), statistics))
    shortfall_p = np.nan
    if expected_shortfall is not None:
        shortfall_p = _shortfall_p(loss, limit, table["expected_shortfall"].to_numpy(), alpha)
    return RiskBacktest(
        pd.DataFrame({"loss": loss[hits], "value_at_risk": limit[hits]}, table.index[hits]),
        n,
        n * alpha,
        "red" if chance >= _RED else "yellow" if chance >= _YELLOW else "green",
        recent,
        p_values[0],
        p_values[1],
        p_values[2],
        shortfall_p,
    )


def _check_units(loss: Floats, limit: Floats, alpha: float) -> None:
    usual, level = Cleaner.of(loss).usual_move, float(np.median(limit))
    if usual > 0 < level and not 1 / OTHER_UNIT < level / (usual * -ndtri(alpha)) < OTHER_UNIT:
        warn(
            f"The value at risk is about {level:.3g}, and a usual outcome {usual:.3g}, as when "
            "percent, fractions and money are mixed. The tests then fail for that alone. Use one "
            "unit for both."
        )


def _statistics(hits: Ints, n: int, alpha: float) -> Floats:
    """Return the three statistics of each run of exceptions. A row of ``n`` or more is none."""
    inside, waits = hits < n, np.diff(hits, prepend=-1)
    count = inside.sum(axis=1)

    def best(ones: Any, total: Any) -> Any:
        share = ones / np.maximum(total, 1)
        return xlogy(ones, share) + xlogy(total - ones, 1 - share)

    rate = 2 * (best(count, n) - count * np.log(alpha) - (n - count) * np.log1p(-alpha))
    repeats = (inside & (waits == 1))[:, 1:].sum(axis=1)
    after_hit, later = count - (hits == n - 1).sum(axis=1), count - (hits[:, 0] == 0)
    apart = best(repeats, after_hit) + best(later - repeats, n - 1 - after_hit)
    # The first two polynomials that are orthonormal under geometric waits.
    first = (1 - alpha * waits) / np.sqrt(1 - alpha)
    second = (3 * (1 - alpha) + alpha * (2 - waits)) / (2 * np.sqrt(1 - alpha)) * first - 0.5
    moments = (first * inside).sum(axis=1) ** 2 + (second * inside).sum(axis=1) ** 2
    duration = moments / np.where(count, count, np.nan)
    return np.array([rate, rate + 2 * (apart - best(later, n - 1)), duration])


def _correct_model(n: int, alpha: float, rng: np.random.Generator) -> Ints:
    most = int(n * alpha + 6 * np.sqrt(n * alpha) + 5)
    return rng.geometric(alpha, (_SIMULATIONS, most)).cumsum(axis=1) - 1


@lru_cache(maxsize=16)
def _null(n: int, alpha: float) -> Floats:
    return _statistics(_correct_model(n, alpha, np.random.default_rng(0)), n, alpha)


def _share_above(simulated: Floats, statistic: float) -> float:
    """Return the p-value. Ties count half, which keeps the size of a test on few exceptions."""
    if np.isnan(statistic):
        return np.nan
    gaps = simulated[~np.isnan(simulated)] - statistic
    return float((np.sum(gaps > 1e-9) + np.sum(np.abs(gaps) <= 1e-9) / 2 + 1) / (len(gaps) + 1))


def _shortfall_p(loss: Floats, limit: Floats, shortfall: Floats, alpha: float) -> float:
    if (shortfall <= 0).any() or np.mean(shortfall < limit * (1 - 1e-9)) > 0.5:
        raise ValueError("expected_shortfall must be a positive loss of at least value_at_risk.")
    n, statistic = len(loss), float(np.sum((loss / shortfall)[loss > limit]))
    start = np.minimum(limit / shortfall, 1)
    if n * alpha > _MANY:
        variance = alpha * np.sum(1 - alpha + (1 - start) ** 2 / (1 - 2 * _TAIL_SHAPE))
        return float(ndtr((n * alpha - statistic) / np.sqrt(variance)))
    rng = np.random.default_rng(0)
    hits = _correct_model(n, alpha, rng)
    excess = rng.pareto(1 / _TAIL_SHAPE, hits.shape) * (1 / _TAIL_SHAPE - 1)  # Its mean is 1.
    share = start[np.minimum(hits, n - 1)]
    return _share_above(((share + (1 - share) * excess) * (hits < n)).sum(axis=1), statistic)
