"""What a saved model holds, declared beside the code that keeps it.

Parameters and public attributes go by their own names, which never change. All else goes by a name
that is given here, so that the code's own names can.
"""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, TypeVar

_T = TypeVar("_T")

# The dataclasses and functions that a saved model may hold, by their stored names.
PARTS: dict[str, Any] = {}


def stored(name: str) -> Callable[[_T], _T]:
    """Let a dataclass or a function be saved, under a name that must never change."""

    def register(part: _T) -> _T:
        PARTS[name] = part
        return part

    return register


def declare(**attributes: str) -> Mapping[str, str]:
    """Give the lasting key of each private attribute or renamed field, as a class's ``_saved``."""
    return MappingProxyType(attributes)


def declared(cls: type) -> dict[str, str]:
    """Return the attribute behind each stored key of a class. A subclass overrides its bases."""
    attribute_by_key: dict[str, str] = {}
    for base in reversed(cls.__mro__):
        attribute_by_key.update(vars(base).get("_saved", {}))
    return attribute_by_key
