"""The stored form of objects and dicts, for the migrations that read and write it."""

from typing import Any

from skforecast_bn.persistence._codec import TAG


def stored_object(name: str, named: dict[str, Any], keyed: dict[str, Any] | None = None) -> Any:
    """Write an object whose attributes are in their stored form already."""
    return {TAG: "object", "parts": [name, stored_dict(named), stored_dict(keyed or {})]}


def stored_dict(items: dict[str, Any]) -> dict[str, Any]:
    """Write a dict whose values are in their stored form already."""
    return {TAG: "dict", "parts": [list(items), list(items.values())]}


def fields_of(stored: dict[str, Any]) -> dict[str, Any]:
    """Return the attributes of a stored object that go by their own names."""
    names, values = stored["parts"][1]["parts"]
    return dict(zip(names, values, strict=True))
