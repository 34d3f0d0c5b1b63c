"""The size node in plain words."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from skforecast_bn.report._document import Table

SURE = 3.0  # A log Bayes factor: odds of 20 to 1.
_ABOUT_USUAL = 0.05
# What it means when a node lies above its centre, and below.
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
    """Say in one sentence how far a forecast's size is from usual, and mostly why.

    Parameters
    ----------
    model : BayesianNetworkForecaster
        Fitted.
    shares : Series or dict
        One row of ``model.explain``, or ``attrs["shares"]`` of a ``forecast``.

    Returns
    -------
    str
    """
    if isinstance(shares, pd.DataFrame) or "usual" not in shares:
        raise ValueError("shares must be one row of explain(), such as explain(X).iloc[-1].")
    parts = dict(shares)
    change = 1 / parts.pop("usual") - 1
    if abs(change) < _ABOUT_USUAL:
        return "Risk is about usual."
    pushing = {name: abs(share) for name, share in parts.items() if share * change > 0}
    ranked, causes, told = sorted(pushing, key=pushing.__getitem__, reverse=True), [], 0.0
    # "Mostly" needs over half of all that pushes this way, with room to spare.
    while told < 2 / 3 * sum(pushing.values()):
        name = ranked.pop(0)
        high = parts[name] * model.size_parents_.get(name, 1) > 0
        event = f"the {'high' if high else 'low'} value of {name.removeprefix('known_')}"
        causes.append(_PHRASES[name][not high] if name in _PHRASES else event)
        told += pushing[name]
    *first, last = dict.fromkeys(causes)
    listed = " and ".join(filter(None, [", ".join(first), last]))
    side = "above" if change > 0 else "below"
    return f"Risk is {abs(change):.0%} {side} usual, mostly from {listed}."


def size_table(model: Any, shares: Mapping[str, float]) -> Table:
    """Lay out the size node's parents, and their shares in one forecast."""
    frame = pd.DataFrame({"share": shares}).rename_axis("part")
    frame["weight"] = pd.Series(model.size_parents_, dtype=float)
    frame["sure"] = pd.Series({n: x > SURE for n, x in model.size_evidence_.items()}, dtype=object)
    return Table(
        "What sets the size of the first step",
        frame.rename(index=lambda name: name.replace("_", " ")),
        "The shares add up to 100%. A weight is on the log size. A parent that is not sure may be "
        "there by chance, or on the strength of other series.",
        {"share": ".1%", "weight": "+.2f"},
        detail=True,
    )
