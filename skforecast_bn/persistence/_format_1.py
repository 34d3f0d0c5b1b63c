"""Format 1, which held every attribute under its name in release 0.1, rewritten as format 2.

This works on the stored form alone, and so needs no class of either release.
"""

from typing import Any

from skforecast_bn.persistence._codec import TAG, is_container, tagged
from skforecast_bn.persistence._stored import stored_dict, stored_object

_PARTS = {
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
# keys them by the same names without the underscore.
_PRIVATE = {
    "_lag_columns": "lag_columns exog_columns units",
    "_shape": "shape offset unit parameters",
    "_share": "centre floors share",
    "_categories": "columns categories table",
    "_alternatives": "null alternatives sums ages",
    "_history": "history windows",
    "_tree": "tree",
    "_statistics": "statistics columns",
    "_stationary": "floors parameters stationary log_variance names",
}


def upgrade(value: Any) -> Any:
    """Rewrite a stored value and all that it holds."""
    if type(value) in (list, tuple):
        return type(value)(map(upgrade, value))
    if is_container(value):
        named = {name: upgrade(part) for name, part in vars(value).items()}
        ours = any(base.__module__.startswith("skforecast_bn.") for base in type(value).__mro__)
        keyed = _take_private(named) if ours else {}
        vars(value).clear()
        vars(value).update(named | ({TAG: stored_dict(keyed)} if keyed else {}))
        return value
    if type(value) is not dict:
        return value
    kind, parts = value[TAG], upgrade(value["parts"])
    if kind == "function":
        return tagged(kind, _PARTS[parts[0]])
    if kind != "object":
        return {TAG: kind, "parts": parts}
    name, named = parts[0], dict(zip(*parts[1]["parts"], strict=True))
    if name == "Stage":
        named |= {"edges": named.pop("linear"), "aic": stored_dict({})}
    return stored_object(
        _PARTS.get(name, name), named, {} if name in _PARTS else _take_private(named)
    )


def _take_private(named: dict[str, Any]) -> dict[str, Any]:
    """Move an estimator's private attributes out of ``named``, and add what it did not record."""
    keys = [key for sign, names in _PRIVATE.items() if sign in named for key in names.split()]
    keyed = {key: named.pop(f"_{key}") for key in keys}
    if "n_error_states" in named:  # A network, fitted or not.
        named |= {"size": False, "tails": False}
    if "prior_probability" in named:  # A change point.
        named["trend"] = False
    if "_knots" in named:
        named |= {"size_parents_": stored_dict({}), "size_evidence_": stored_dict({})}
        keyed["network"] = _network(named)
    if "lag_columns" in keyed:
        keyed |= {"scaled_exog": False, "size_units": None}
        named["size_names_"] = []
    if keyed and "categories" not in keyed:
        # With no step and no faults to go by, a model neither warns nor mends, as before.
        step = stored_object("step", {"unit": "step", "count": 1, "weekends": False})
        if "tree" in keyed:  # Its rules have always counted days.
            step = stored_object("step", {"unit": "day", "count": 1, "weekends": False})
        named["training_"] = stored_object("training", {"step": step, "end": None, "faults": None})
    return keyed


def _network(named: dict[str, Any]) -> dict[str, Any]:
    centres = dict(zip(named["exog_names_"], named.pop("_exog_centres").tolist(), strict=True))
    scale = {key: named.pop(f"_{key}") for key in ("terms", "weights", "centre")}
    parts = {
        "scale": stored_object("scale", scale | {"exog_centres": stored_dict(centres)}),
        "errors": named.pop("_error_model"),
        "stage": named.pop("_stage"),
        "shape": stored_object("shape", {"knots": named.pop("_knots")}),
    }
    return stored_object("network", parts)
