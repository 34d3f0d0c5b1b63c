"""Format 2 rewritten as format 3, in which a portfolio network knows when its assets trade.

This works on the stored form alone. Such a network keeps its volatilities, correlations and graph.
It has no training rows, so a book's node learns from the rows that it is given.
"""

from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn.persistence._codec import TAG, encode, is_container
from skforecast_bn.persistence._stored import fields_of, stored_dict, stored_object


def upgrade(value: Any) -> Any:
    """Rewrite a stored value and all that it holds."""
    if type(value) in (list, tuple):
        return type(value)(map(upgrade, value))
    if is_container(value):
        named = {name: upgrade(part) for name, part in vars(value).items()}
        if any(base.__name__ == "PortfolioNetwork" for base in type(value).__mro__):  # A subclass.
            named, state = _estimator(named, named.get(TAG, stored_dict({})))
            named[TAG] = state
        vars(value).update(named)
        return value
    if type(value) is not dict:
        return value
    parts = upgrade(value["parts"])
    if value[TAG] == "object" and parts[0] == "PortfolioNetwork":
        named, parts[2] = _estimator(fields_of(value), parts[2])
        parts[1] = stored_dict(named)
    return {TAG: value[TAG], "parts": parts}


def _estimator(named: dict[str, Any], state: Any) -> tuple[dict[str, Any], Any]:
    """Return a portfolio network's attributes and its private state."""
    named = {"assets": None, "currency": None} | named
    if "training_" not in named:
        return named, state
    names = named["assets_"]
    keyed = dict(zip(*state["parts"], strict=True))
    keyed |= {"model": _portfolio(named, fields_of(keyed["model"])), "world": _world(len(names))}
    sessions = pd.DataFrame({"utc_hour": [], "assets": []}, pd.Index([], object, name="session"))
    named["currency_"] = None
    named["sessions_"] = encode(sessions)
    named["leads_"] = stored_dict({name: stored_dict({}) for name in names})
    return named, stored_dict(keyed)


def _world(n_assets: int) -> Any:
    """Write assets that have no currency and close together."""
    sessions = {"names": [], "hours": [], "of_asset": np.full(n_assets, -1)}
    leads = {
        "sessions": stored_object("sessions", sessions),
        "usual": np.zeros(n_assets),
        "weights": np.zeros(n_assets),
        "slopes": np.empty((n_assets, 0)),
        "usual_moments": np.empty((0, 0, 0)),
    }
    listings = [stored_object("listing", {}) for _ in range(n_assets)]
    parts = {"listings": listings, "currency": None, "leads": stored_object("leads", leads)}
    return stored_object("world", parts)


def _portfolio(estimator: dict[str, Any], model: dict[str, Any]) -> Any:
    step = fields_of(fields_of(estimator["training_"])["step"])
    daily = step["unit"] == "day" and step["count"] == 1
    # The hours of bars within a day were not recorded, so those go by their rows, as they did.
    dated = step["unit"] not in ("step", "second", "minute", "hour")
    schedule = {
        "weekdays": np.arange(7) < (7 if step["weekends"] else 5),
        "slots": np.ones(1, dtype=bool),
        "usually_missed": 0,
        "holiday_weight": 0.0,
        "closure_weight": 0.0,
    }
    # The last margin and mean were those of the equal-weighted market.
    marginals = [
        stored_object(
            "marginal",
            {"schedule": stored_object("schedule", schedule), "margin": margin, "mean": mean},
        )
        for margin, mean in zip(model["margins"][:-1], model["means"][:-1].tolist(), strict=True)
    ]
    correlations = fields_of(model["correlations"])
    correlations["graph_weight"] = correlations.pop("sparse")
    correlations["component"] = np.linalg.eigh(correlations["target"])[1][:, -1].copy()
    settings = {name: estimator[name] for name in ("max_parents", "parent_penalty")}
    settings |= {name: correlations[name] for name in ("recent", "decay", "graph_weight")}
    none = np.empty(0, dtype=np.int64)
    timeline = {"days": none, "slots": none, "slots_per_day": 1, "calendar": daily, "dated": dated}
    history = {
        "returns": np.empty((0, len(marginals))),
        "timeline": stored_object("timeline", timeline),
    }
    parts = {
        "marginals": marginals,
        "correlations": stored_object("correlations", correlations),
        "dispersion": stored_object("dispersion", fields_of(model["spread"])),
        "degrees": fields_of(model["shocks"])["degrees"],
        "settings": stored_object("portfolio settings", settings),
        "history": stored_object("panel", history),
    }
    return stored_object("portfolio", parts)
