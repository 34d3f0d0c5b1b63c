"""Format 1, which held every attribute under its name in release 0.1, rewritten as format 2.

This works on the stored form alone, and so needs no class of either release. The quoted names are
those in the files, and do not follow the names in the code.
"""

from typing import Any

from skforecast_bn.persistence._stored import (
    TAG,
    Node,
    is_container,
    is_sequence,
    items_of,
    make_node,
    map_sequence,
    map_values,
    stored_dict,
    stored_object,
)

# Format 1 named a dataclass or a function as the code did. These are their names in format 2.
_STORED_NAMES = {
    "Bins": "bins",
    "Law": "law",
    "Linear": "edges",
    "Shape": "variance orders",
    "Stage": "stage",
    "Table": "table",
    "Terms": "scale terms",
    "Tree": "tree",
    "Windows": "adf windows",
    "crps_scorer": "crps scorer",
    "_pinball_score": "pinball scorer",
    "_trading_score": "trading scorer",
}
# The private attributes of each class, by one that only a fitted instance of it has. Format 2
# keys them by the same names without the underscore. A user's subclass is known by them too.
_PRIVATE_KEYS = {
    "_lag_columns": ("lag_columns", "exog_columns", "units"),
    "_shape": ("shape", "offset", "unit", "parameters"),
    "_share": ("centre", "floors", "share"),
    "_categories": ("columns", "categories", "table"),
    "_alternatives": ("null", "alternatives", "sums", "ages"),
    "_history": ("history", "windows"),
    "_tree": ("tree",),
    "_statistics": ("statistics", "columns"),
    "_stationary": ("floors", "parameters", "stationary", "log_variance", "names"),
}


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
    if kind == "function":
        (name,) = parts
        return make_node(kind, [_STORED_NAMES[name]])
    if kind == "object":
        name, attributes = parts
        return _upgrade_object(name, items_of(attributes))
    return make_node(kind, parts)


def _upgrade_container(container: Any) -> None:
    """Rewrite another library's estimator, or a user's subclass of one of ours, in place."""
    attributes = map_values(upgrade, vars(container))
    if any(base.__module__.startswith("skforecast_bn.") for base in type(container).__mro__):
        private_state = _upgrade_estimator(attributes)
        if private_state:
            attributes[TAG] = stored_dict(private_state)
    vars(container).clear()
    vars(container).update(attributes)


def _upgrade_object(name: str, attributes: dict[str, Any]) -> Node:
    """Rewrite one of our dataclasses or estimators."""
    if name == "Stage":
        attributes["edges"] = attributes.pop("linear")
        attributes["aic"] = stored_dict({})
    if name in _STORED_NAMES:  # It is a dataclass, and has no private state.
        return stored_object(_STORED_NAMES[name], attributes)
    private_state = _upgrade_estimator(attributes)
    return stored_object(name, attributes, private_state)


def _upgrade_estimator(attributes: dict[str, Any]) -> dict[str, Any]:
    """Move an estimator's private state out of ``attributes``, and return it.

    What format 1 did not record is added to both, with values that keep the model's answers.
    """
    markers = [marker for marker in _PRIVATE_KEYS if marker in attributes]
    private_state = {}
    for marker in markers:
        for key in _PRIVATE_KEYS[marker]:
            private_state[key] = attributes.pop(f"_{key}")

    if "n_error_states" in attributes:  # A network, fitted or not.
        attributes["size"] = False
        attributes["tails"] = False
    if "prior_probability" in attributes:  # A change point.
        attributes["trend"] = False
    if "_knots" in attributes:  # A fitted network.
        attributes["size_parents_"] = stored_dict({})
        attributes["size_evidence_"] = stored_dict({})
        private_state["network"] = _take_network(attributes)
    if "lag_columns" in private_state:  # A fitted forecaster.
        private_state["scaled_exog"] = False
        private_state["size_units"] = None
        attributes["size_names_"] = []

    is_fitted = bool(private_state)
    is_network_classifier = "categories" in private_state
    if is_fitted and not is_network_classifier:
        attributes["training_"] = _unknown_training(is_timing_tree="tree" in private_state)
    return private_state


def _unknown_training(is_timing_tree: bool) -> Node:
    """Write a record of training with no dates, by which a model neither warns nor cleans data."""
    unit = "day" if is_timing_tree else "step"  # The timing rules of format 1 count days.
    step = stored_object("step", {"unit": unit, "count": 1, "weekends": False})
    return stored_object("training", {"step": step, "end": None, "faults": None})


def _take_network(attributes: dict[str, Any]) -> Node:
    """Move a fitted network's components out of ``attributes``, and return them as one object."""
    exog_centres = attributes.pop("_exog_centres").tolist()
    centre_by_name = dict(zip(attributes["exog_names_"], exog_centres, strict=True))
    conditional_volatility = {
        "terms": attributes.pop("_terms"),
        "weights": attributes.pop("_weights"),
        "centre": attributes.pop("_centre"),
        "exog_centres": stored_dict(centre_by_name),
    }
    residual_distribution = {"knots": attributes.pop("_knots")}
    network = {
        "scale": stored_object("scale", conditional_volatility),
        "errors": attributes.pop("_error_model"),
        "stage": attributes.pop("_stage"),
        "shape": stored_object("shape", residual_distribution),
    }
    return stored_object("network", network)
