"""The search for a node's parents, under any score."""

from collections.abc import Iterable, Sequence
from typing import Protocol, Self, TypeVar

SEARCHES = ("greedy", "ordered")
_Node = TypeVar("_Node", contravariant=True)


class Score(Protocol[_Node]):
    """How well a node is explained by the parents that it has so far."""

    def gains(self, candidates: Sequence[_Node]) -> Iterable[float]:
        """Return what each candidate would add, net of its cost. Only a positive gain counts."""

    def given(self, parent: _Node) -> Self:
        """Return the score with one more parent."""


def search_parents(
    score: Score[_Node], candidates: Iterable[_Node], most: int, search: str = "greedy"
) -> list[_Node]:
    """Choose up to ``most`` parents, and return them in the order in which they were added.

    The "greedy" search adds the candidate with the largest gain at each turn. The "ordered" search
    is that of section 3.3 of the paper: it passes once through the candidates, and adds each one
    that has a positive gain.
    """
    pick = _first_positive if search == "ordered" else _largest_positive
    remaining = list(candidates)
    parents: list[_Node] = []
    while remaining and len(parents) < most:
        if parents:
            score = score.given(parents[-1])
        position = pick(score.gains(remaining))
        if position is None:
            break
        parents.append(remaining.pop(position))
        if search == "ordered":
            del remaining[:position]  # A candidate that was passed over gets no second turn.
    return parents


def _first_positive(gains: Iterable[float]) -> int | None:
    """Return the position of the first positive gain, without computing those after it."""
    for position, gain in enumerate(gains):
        if gain > 0:
            return position
    return None


def _largest_positive(gains: Iterable[float]) -> int | None:
    """Return the position of the largest gain if it is positive, and of equal ones the first."""
    best_position = None
    best_gain = 0.0
    for position, gain in enumerate(gains):
        if gain > best_gain:
            best_position = position
            best_gain = gain
    return best_position
