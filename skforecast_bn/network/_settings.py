"""The parameters that both network estimators take, checked and put to work."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from skforecast_bn._validation import check_choice, check_int, check_real
from skforecast_bn.network._k2 import Codes
from skforecast_bn.network._search import SEARCHES, search_parents
from skforecast_bn.network._tables import INFERENCES, Table


@dataclass(frozen=True)
class Settings:
    """How to choose parents and build their table. ``pinned`` is None for a search."""

    pinned: list[str] | None
    inference: str
    search: str
    max_parents: int
    parent_penalty: float
    smoothing: float
    size_penalty: float = 0.0

    @property
    def penalty(self) -> float:
        """How much a parent must raise the log score."""
        return self.parent_penalty + self.size_penalty

    def for_share(self, share: float) -> "Settings":
        """Return the settings for a share of the rows, which ``size_penalty`` grows with."""
        return replace(self, size_penalty=self.size_penalty * share)

    def choose(
        self, nodes: Mapping[str, Codes], child: Codes, n_states: int, start: Sequence[str] = ()
    ) -> list[str]:
        """Return the pinned parents that are among ``nodes``, or search on from ``start``."""
        if self.pinned is not None:
            return [name for name in self.pinned if name in nodes]
        return search_parents(
            nodes,
            child,
            n_states,
            search=self.search,
            max_parents=self.max_parents,
            penalty=self.penalty,
            start=start,
        )

    def table(
        self, nodes: Mapping[str, Codes], parents: Sequence[str], child: Codes, n_states: int
    ) -> Table:
        """Count the table of these parents."""
        columns = [nodes[name] for name in parents]
        return Table.fit(columns, child, n_states, self.inference, self.smoothing)


def read_settings(estimator: Any, nodes: Sequence[str]) -> Settings:
    """Check an estimator's parameters, given the nodes that it may pin."""
    parents, pinned = estimator.parents, None
    if not (isinstance(parents, str) and parents == "k2"):
        if isinstance(parents, str) or not hasattr(parents, "__iter__"):
            raise ValueError(f"parents must be 'k2' or a list of node names, got {parents!r}.")
        pinned = [str(name) for name in parents]
        for name in pinned:
            if name not in nodes:
                known = nodes if len(nodes) <= 8 else [*nodes[:3], "...", *nodes[-4:]]
                raise ValueError(
                    f"parents names {name!r}, which is not a node. With "
                    f"n_features={estimator.n_features_in_}, the nodes are {', '.join(known)}."
                )
            if pinned.count(name) > 1:
                raise ValueError(f"parents names {name!r} twice.")
    return Settings(
        pinned,
        check_choice("inference", estimator.inference, INFERENCES),
        check_choice("search", estimator.search, SEARCHES),
        check_int("max_parents", estimator.max_parents, low=0),
        check_real("parent_penalty", estimator.parent_penalty, low=0, closed=True),
        check_real("smoothing", estimator.smoothing, low=0, closed=True),
    )
