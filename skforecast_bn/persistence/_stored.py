"""The stored form: the plain containers in which a saved model is written.

In the stored form, every dict is a *node* with two keys::

    {"__skforecast_bn__": kind, "parts": [...]}

The kind, such as "frame" or "object", says how the value is rebuilt from its parts. Lists, tuples,
numbers, strings and arrays stand for themselves. So do other libraries' estimators, but their
attributes are in the stored form. The keys, the kinds and the order of each kind's parts are the
file format, and never change.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from sklearn.base import BaseEstimator

TAG = "__skforecast_bn__"

Node = dict[str, Any]


class ObjectParts(NamedTuple):
    """The parts of a node of the kind "object", in their stored order.

    Attributes
    ----------
    name : str
        An estimator's public name, or the name that ``stored`` gave to a dataclass.
    attributes : dict
        The node of a dict of the parameters and public attributes, or of a dataclass's fields.
    private_state : dict
        The node of a dict of the private attributes, under the keys that ``declare`` gave them.
    """

    name: str
    attributes: Node
    private_state: Node


def make_node(kind: str, parts: list[Any]) -> Node:
    """Write a node whose parts are in their stored form already."""
    return {TAG: kind, "parts": parts}


def stored_object(
    name: str, attributes: dict[str, Any], private_state: dict[str, Any] | None = None
) -> Node:
    """Write an object whose attributes are in their stored form already."""
    parts = ObjectParts(name, stored_dict(attributes), stored_dict(private_state or {}))
    return make_node("object", list(parts))


def stored_dict(items: dict[str, Any]) -> Node:
    """Write a dict whose values are in their stored form already."""
    return make_node("dict", [list(items), list(items.values())])


def items_of(node: Node) -> dict[str, Any]:
    """Undo ``stored_dict``. The values stay in their stored form."""
    keys, values = node["parts"]
    return dict(zip(keys, values, strict=True))


def attributes_of(node: Node) -> dict[str, Any]:
    """Return the attributes of a stored object that go by their own names."""
    return items_of(ObjectParts(*node["parts"]).attributes)


def is_container(value: Any) -> bool:
    """Return whether this is an estimator or a scorer, whose attributes may hold our objects.

    In the stored form, such a value is another library's or the user's. Our own are nodes.
    """
    return isinstance(value, BaseEstimator) or type(value).__module__ == "sklearn.metrics._scorer"


def is_sequence(value: Any) -> bool:
    """Return whether this is a plain list or tuple, and no subclass of one."""
    return type(value) in (list, tuple)


def map_sequence(function: Callable[[Any], Any], sequence: Any) -> Any:
    """Apply a function to each item of a list or a tuple, and return the same type."""
    sequence_type = type(sequence)
    return sequence_type(function(item) for item in sequence)


def map_values(function: Callable[[Any], Any], items: dict[str, Any]) -> dict[str, Any]:
    """Apply a function to each value of a dict."""
    return {key: function(value) for key, value in items.items()}
