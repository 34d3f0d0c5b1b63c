"""The network's volatility factors, as tables and in plain words."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from skforecast_bn.report._cells import spaced
from skforecast_bn.report._document import Table

SURE = 3.0  # A log Bayes factor: odds of 20 to 1.
_ABOUT_USUAL = 0.05  # A volatility within this share of the usual one needs no explanation.
_MOSTLY = 2 / 3  # "Mostly" needs over half of all that pushes one way, with room to spare.
# What it means when a factor lies above its centre, and below.
_PHRASES = {
    "recent_errors": ("large recent moves", "small recent moves"),
    "last_move": ("a large last move", "a small last move"),
    "recent_trend": ("a recent rise", "a recent fall"),
    "days_closed": ("the time that the market was closed", "no weekend or holiday just before"),
    "holiday": ("a holiday just before", "no holiday just before"),
    "year_end": ("the days around Christmas", "the time of year"),
    "new_year": ("the first week of the year", "the time of year"),
    "season": ("a time that is usually busy", "a time that is usually quiet"),
    "earnings": ("large moves at this point of past quarters", "a quiet point of the quarter"),
    "last_range": ("a wide last range", "a narrow last range"),
    "recent_ranges": ("wide recent ranges", "narrow recent ranges"),
    "volume": ("heavy volume", "light volume"),
    "implied": ("high implied volatility", "low implied volatility"),
    "implied_trend": ("rising implied volatility", "falling implied volatility"),
    "implied_change": ("a last rise in implied volatility", "a last fall in implied volatility"),
    "last_realized": ("a high last realised variance", "a low last realised variance"),
    "recent_realized": ("high recent realised variance", "low recent realised variance"),
    "longer_realized": ("high realised variance", "low realised variance"),
    "market_move": ("a large move in the other market", "a small move in the other market"),
    "market_impact": ("a large move in the other market", "a small move in the other market"),
    "market_trend": ("a rise in the other market", "a fall in the other market"),
}


def describe_risk(model: Any, shares: Any) -> str:
    """Say in one sentence how far a forecast's volatility is from usual, and mostly why.

    Parameters
    ----------
    model : BayesianNetworkForecaster
        Fitted.
    shares : Series or dict
        One row of ``model.explain``, or ``attrs["shares"]`` of a ``forecast``.

    Returns
    -------
    str

    Examples
    --------
    >>> import skforecast_bn as bn
    >>> X, y = bn.make_windows(bn.log_returns(bn.load_sp500()["close"]))
    >>> model = bn.BayesianNetworkForecaster().fit(X[:2000], y[:2000])
    >>> bn.describe_risk(model, model.explain(X).loc["2008-10-15"])
    'Risk is ...% above usual, mostly from large recent moves.'
    """
    if isinstance(shares, pd.DataFrame) or "usual" not in shares:
        raise ValueError("shares must be one row of explain(), such as explain(X).iloc[-1].")
    factor_shares = dict(shares)
    change = 1 / factor_shares.pop("usual") - 1
    if abs(change) < _ABOUT_USUAL:
        return "Risk is about usual."
    causes = []
    for name in _main_factors(factor_shares, change):
        # A share is the factor's weight times its distance from its centre.
        is_high = factor_shares[name] * model.size_parents_.get(name, 1) > 0
        causes.append(_phrase(name, is_high))
    side = "above" if change > 0 else "below"
    return f"Risk is {abs(change):.0%} {side} usual, mostly from {_listed(causes)}."


def _main_factors(shares: dict[str, float], change: float) -> list[str]:
    """Name the largest factors that push the volatility the way it changed, until most is told."""
    pushes = {name: abs(share) for name, share in shares.items() if share * change > 0}
    enough = _MOSTLY * sum(pushes.values())
    names = []
    explained = 0.0
    for name in sorted(pushes, key=pushes.__getitem__, reverse=True):
        if explained >= enough:
            break
        names.append(name)
        explained += pushes[name]
    return names


def _phrase(name: str, is_high: bool) -> str:
    column = name.removeprefix("known_")
    default = (f"the high value of {column}", f"the low value of {column}")
    when_high, when_low = _PHRASES.get(name, default)
    return when_high if is_high else when_low


def _listed(phrases: list[str]) -> str:
    """Join distinct phrases as "a, b and c"."""
    distinct = list(dict.fromkeys(phrases))
    if len(distinct) == 1:
        return distinct[0]
    return f"{', '.join(distinct[:-1])} and {distinct[-1]}"


def shares_table(model: Any, shares: Mapping[str, float]) -> Table:
    """Lay out the volatility factors, and their shares in one forecast."""
    is_sure = {name: evidence > SURE for name, evidence in model.size_evidence_.items()}
    frame = pd.DataFrame({"share": shares}).rename_axis("part")
    frame["weight"] = pd.Series(model.size_parents_, dtype=float)
    frame["sure"] = pd.Series(is_sure, dtype=object)
    return Table(
        "What sets the volatility of the first step",
        frame.rename(index=spaced),
        "The shares add up to 100%. A weight is on the log volatility. A factor that is not sure "
        "may be there by chance, or on the strength of other series.",
        {"share": ".1%", "weight": "+.2f"},
        detail=True,
    )


def evidence_table(model: Any) -> Table:
    """Lay out the volatility factors, and the evidence for each."""
    frame = pd.DataFrame({"weight": model.size_parents_, "evidence": model.size_evidence_})
    return Table(
        "The network's volatility factors",
        frame.rename_axis("node"),
        "Chosen on the training rows. A weight is on the log volatility. The evidence is a log "
        f"Bayes factor, and below {SURE:g} a factor may be there by chance.",
        {"weight": "+.2f", "evidence": ".1f"},
        detail=True,
    )
