"""A user's names, cut to the room that a plot has for them."""

import os
import unicodedata
from collections.abc import Iterable

from skforecast_bn._utils import printable

_POINTS_AN_INCH = 72
# Widths as shares of the font's size, near those of matplotlib's default font.
_WIDE = 1.0
_CAPITAL = 0.7
_OTHER = 0.56
_LEAST_WIDTH = 6.0  # In units of the font's size. A shorter stump would name nothing.
_CUT = "…"


def fitted_names(names: Iterable[object], inches: float, points: float) -> list[str]:
    """Cut names to a width in a font of so many points, and keep different names different."""
    width = max(inches * _POINTS_AN_INCH / points, _LEAST_WIDTH)
    full_names = [printable(name) for name in names]
    names_by_label: dict[str, list[str]] = {}
    for name in dict.fromkeys(full_names):
        names_by_label.setdefault(cut_middle(name, width), []).append(name)
    label_of: dict[str, str] = {}
    for label, alike in names_by_label.items():
        if len(alike) == 1:
            label_of[alike[0]] = label
        else:
            label_of.update(zip(alike, _told_apart(alike, width), strict=True))
    return [label_of[name] for name in full_names]


def cut_middle(text: str, width: float) -> str:
    """Keep both ends, since a fund's name starts with its issuer and ends with its class."""
    if _width(text) <= width:
        return text
    half = (width - _WIDE) / 2
    end = _start(text[::-1], half)[::-1]
    return _start(text, half).rstrip() + _CUT + end.lstrip()


def _told_apart(names: list[str], width: float) -> list[str]:
    """Show the place where names with the same ends differ, or else number them."""
    shared = os.path.commonprefix(names)  # noqa: RUF071 (names, not paths)
    first_difference = len(shared)
    if " " in shared:  # Show the whole word in which they differ.
        first_difference = shared.rfind(" ") + 1
    head = _start(shared, width / 3).rstrip()
    room = width - _width(head) - 2 * _WIDE
    labels = [f"{head}{_CUT}{_start(name[first_difference:], room)}{_CUT}" for name in names]
    if len(set(labels)) == len(names):
        return labels
    return [f"{cut_middle(name, width - 2 * _WIDE)} ({k})" for k, name in enumerate(names, 1)]


def _start(text: str, width: float) -> str:
    """Return as much of the start of a text as fits in a width."""
    for count, character in enumerate(text):
        width -= _character_width(character)
        if width < 0:
            return text[:count]
    return text


def _width(text: str) -> float:
    return sum(map(_character_width, text))


def _character_width(character: str) -> float:
    if character in "MWm…" or unicodedata.east_asian_width(character) in ("W", "F"):
        return _WIDE
    if character.isupper():
        return _CAPITAL
    return _OTHER
