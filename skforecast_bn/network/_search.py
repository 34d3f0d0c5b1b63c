"""The search for a node's parents, which knows nothing of its score."""

from collections.abc import Iterable, Sequence
from typing import Protocol, Self, TypeVar

SEARCHES = ("greedy", "ordered")
_Node = TypeVar("_Node", contravariant=True)


class Score(Protocol[_Node]):
    """How well a node is explained by the parents that it has so far."""

    def gains(self, candidates: Sequence[_Node]) -> Iterable[float]:
        """Give what each candidate would add, net of its cost. Only a positive gain counts."""

    def given(self, parent: _Node) -> Self:
        """Return the score with one more parent."""


def search_parents(
    score: Score[_Node], candidates: Iterable[_Node], most: int, search: str = "greedy"
) -> list[_Node]:
    """Choose up to ``most`` parents: the best at each turn, or in one ordered pass."""
    left, parents = list(candidates), list[_Node]()
    while left and len(parents) < most:
        score = score.given(parents[-1]) if parents else score
        best, largest = None, 0.0
        for place, gain in enumerate(score.gains(left)):
            if gain > largest:
                best, largest = place, gain
                if search == "ordered":
                    break
        if best is None:
            break
        parents.append(left[best])
        del left[0 if search == "ordered" else best : best + 1]
    return parents
