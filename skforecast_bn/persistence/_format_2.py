"""Format 2 rewritten as format 3, in which a portfolio network knows when its assets trade.

This works on the stored form alone. Such a network keeps its volatilities, correlations and graph.
It has no training rows, so a book's node learns from the rows that it is given. The quoted names
are those in the files, and do not follow the names in the code.
"""

from typing import Any

import numpy as np
import pandas as pd

from skforecast_bn.persistence._codec import encode
from skforecast_bn.persistence._stored import (
    TAG,
    Node,
    ObjectParts,
    attributes_of,
    is_container,
    is_sequence,
    items_of,
    make_node,
    map_sequence,
    map_values,
    stored_dict,
    stored_object,
)

_DAYS_IN_WEEK = 7
_WORKING_DAYS_IN_WEEK = 5
# The session of an asset whose closing time is not known.
_NO_SESSION = -1
# Format 2 did not record the hours of bars within a day, so such steps count rows, as undated do.
_UNDATED_UNITS = ("step", "second", "minute", "hour")


def upgrade(value: Any) -> Any:
    """Rewrite a stored value and all that it holds."""
    if is_sequence(value):
        return map_sequence(upgrade, value)
    if is_container(value):
        _upgrade_container(value)
        return value
    if type(value) is not dict:
        return value

    kind = value[TAG]
    parts = upgrade(value["parts"])
    if kind == "object":
        name, _, private_state = ObjectParts(*parts)
        if name == "PortfolioNetwork":
            attributes, private_state = _upgrade_network(attributes_of(value), private_state)
            return stored_object(name, attributes, items_of(private_state))
    return make_node(kind, parts)


def _upgrade_container(container: Any) -> None:
    """Rewrite another library's estimator, or a user's subclass of one of ours, in place."""
    attributes = map_values(upgrade, vars(container))
    if any(base.__name__ == "PortfolioNetwork" for base in type(container).__mro__):
        private_state = attributes.get(TAG, stored_dict({}))
        attributes, private_state = _upgrade_network(attributes, private_state)
        attributes[TAG] = private_state
    vars(container).update(attributes)


def _upgrade_network(
    attributes: dict[str, Any], private_state: Node
) -> tuple[dict[str, Any], Node]:
    """Return a portfolio network's attributes and its private state, in format 3."""
    attributes = {"assets": None, "currency": None} | attributes
    if "training_" not in attributes:  # It is not fitted.
        return attributes, private_state

    assets = attributes["assets_"]
    state = items_of(private_state)
    state["model"] = _upgrade_model(attributes, attributes_of(state["model"]))
    state["world"] = _single_market(len(assets))

    no_sessions = pd.DataFrame(
        {"utc_hour": [], "assets": []}, index=pd.Index([], dtype=object, name="session")
    )
    attributes["currency_"] = None
    attributes["sessions_"] = encode(no_sessions)
    attributes["leads_"] = stored_dict({asset: stored_dict({}) for asset in assets})
    return attributes, stored_dict(state)


def _single_market(n_assets: int) -> Node:
    """Write assets that have no currency and close together, so that none leads another."""
    sessions = {"names": [], "hours": [], "of_asset": np.full(n_assets, _NO_SESSION)}
    leads = {
        "sessions": stored_object("sessions", sessions),
        "usual": np.zeros(n_assets),
        "weights": np.zeros(n_assets),
        "slopes": np.empty((n_assets, 0)),
        "usual_moments": np.empty((0, 0, 0)),
    }
    world = {
        "listings": [stored_object("listing", {}) for _ in range(n_assets)],
        "currency": None,
        "leads": stored_object("leads", leads),
    }
    return stored_object("world", world)


def _upgrade_model(network: dict[str, Any], model: dict[str, Any]) -> Node:
    """Rewrite the fitted model inside a portfolio network. Both are given by their attributes."""
    training = attributes_of(network["training_"])
    step = attributes_of(training["step"])
    marginals = _upgrade_marginals(model, trades_on_weekends=step["weekends"])
    correlations = _upgrade_correlations(attributes_of(model["correlations"]))
    settings = {
        "max_parents": network["max_parents"],
        "parent_penalty": network["parent_penalty"],
        "recent": correlations["recent"],
        "decay": correlations["decay"],
        "graph_weight": correlations["graph_weight"],
    }
    portfolio = {
        "marginals": marginals,
        "correlations": stored_object("correlations", correlations),
        "dispersion": stored_object("dispersion", attributes_of(model["spread"])),
        "degrees": attributes_of(model["shocks"])["degrees"],
        "settings": stored_object("portfolio settings", settings),
        "history": _empty_history(step, n_assets=len(marginals)),
    }
    return stored_object("portfolio", portfolio)


def _upgrade_marginals(model: dict[str, Any], trades_on_weekends: bool) -> list[Node]:
    """Give each asset's marginal model its mean, and a schedule without holidays."""
    n_trading_days = _DAYS_IN_WEEK if trades_on_weekends else _WORKING_DAYS_IN_WEEK
    schedule = {
        "weekdays": np.arange(_DAYS_IN_WEEK) < n_trading_days,
        "slots": np.ones(1, dtype=bool),
        "usually_missed": 0,
        "holiday_weight": 0.0,
        "closure_weight": 0.0,
    }
    # In format 2, the last marginal model and the last mean are the equal-weighted market's.
    marginal_models = model["margins"][:-1]
    means = model["means"][:-1].tolist()

    marginals = []
    for marginal_model, mean in zip(marginal_models, means, strict=True):
        marginal = {
            "schedule": stored_object("schedule", schedule),
            "margin": marginal_model,
            "mean": mean,
        }
        marginals.append(stored_object("marginal", marginal))
    return marginals


def _upgrade_correlations(correlations: dict[str, Any]) -> dict[str, Any]:
    """Rename the graph's weight, and add the first principal component of the target matrix."""
    correlations["graph_weight"] = correlations.pop("sparse")
    _, eigenvectors = np.linalg.eigh(correlations["target"])
    correlations["component"] = eigenvectors[:, -1].copy()  # The largest eigenvalue comes last.
    return correlations


def _empty_history(step: dict[str, Any], n_assets: int) -> Node:
    """Write a panel of training returns that has this step, and no rows."""
    no_rows = np.empty(0, dtype=np.int64)
    timeline = {
        "days": no_rows,
        "slots": no_rows,
        "slots_per_day": 1,
        "calendar": step["unit"] == "day" and step["count"] == 1,
        "dated": step["unit"] not in _UNDATED_UNITS,
    }
    history = {
        "returns": np.empty((0, n_assets)),
        "timeline": stored_object("timeline", timeline),
    }
    return stored_object("panel", history)
