"""The estimators' parameters, validated once at the start of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from skforecast_bn._utils import check_choice, check_flag, check_int, check_real
from skforecast_bn.discretize import StateSettings
from skforecast_bn.features import lag_names
from skforecast_bn.network._search import SEARCHES

# An error message lists up to this many nodes in full, and otherwise the first and last few.
_MAX_LISTED_NODES = 8


@dataclass(frozen=True)
class SearchSettings:
    """How parents are chosen and their table is estimated, in the forecaster and the classifier.

    ``pinned`` holds the parents that the user has named, and is None for a search. The other
    fields are the estimators' parameters of the same names.
    """

    pinned: list[str] | None
    inference: str
    search: str
    max_parents: int
    parent_penalty: float
    smoothing: float
    min_gain: float

    @classmethod
    def from_estimator(cls, estimator: Any, node_names: Sequence[str]) -> "SearchSettings":
        """Validate an estimator's parameters, given the nodes that it may pin."""
        min_gain = getattr(estimator, "min_gain", 0)  # The classifier has none.
        return cls(
            pinned=_check_parents(estimator.parents, node_names, estimator.n_features_in_),
            inference=check_choice("inference", estimator.inference, ("joint", "naive")),
            search=check_choice("search", estimator.search, SEARCHES),
            max_parents=check_int("max_parents", estimator.max_parents, low=0),
            parent_penalty=_check_non_negative("parent_penalty", estimator.parent_penalty),
            smoothing=_check_non_negative("smoothing", estimator.smoothing),
            min_gain=_check_non_negative("min_gain", min_gain),
        )

    def required_gain(self, n_rows: int) -> float:
        """Return how much a parent must raise the log score of so many rows."""
        return self.parent_penalty + self.min_gain * n_rows


@dataclass(frozen=True)
class NetworkSettings:
    """The forecaster's parameters.

    Attributes
    ----------
    parents : SearchSettings
        How parents are chosen.
    lag_nodes, exog_nodes, error_nodes : list of str
        The names of the candidate parents of each kind.
    return_states, error_states : StateSettings
        How returns and past errors are cut into states.
    use_volatility, use_factors, use_tails, use_edges : bool
        The parameters ``scale``, ``size``, ``tails`` and ``linear``.
    use_mode : bool
        Whether the point forecast is that of the most probable state.
    criterion : {"likelihood", "residual"}
        What the AIC measures.
    """

    parents: SearchSettings
    lag_nodes: list[str]
    exog_nodes: list[str]
    error_nodes: list[str]
    return_states: StateSettings
    error_states: StateSettings
    use_volatility: bool
    use_factors: bool
    use_tails: bool
    use_edges: bool
    use_mode: bool
    criterion: str

    @classmethod
    def from_estimator(cls, estimator: Any) -> "NetworkSettings":
        """Validate the parameters of a forecaster that has found its columns."""
        n_lags = check_int("n_lags", estimator.n_lags)
        max_states = check_int("max_states", estimator.max_states, low=2)
        lag_nodes = lag_names(estimator.window_)
        error_nodes = [name.replace("lag", "error") for name in lag_nodes]
        exog_nodes = estimator.exog_names_
        parents = SearchSettings.from_estimator(estimator, lag_nodes + error_nodes + exog_nodes)

        if parents.pinned is None:
            lag_nodes = lag_nodes[:n_lags]
            error_nodes = error_nodes[:n_lags]
        else:
            lag_nodes = [name for name in parents.pinned if name in lag_nodes]
            exog_nodes = [name for name in parents.pinned if name in exog_nodes]
            error_nodes = [name for name in parents.pinned if name in error_nodes]
        if not check_flag("error_nodes", estimator.error_nodes):
            if parents.pinned and error_nodes:
                raise ValueError(f"parents names {error_nodes[0]!r}, which needs error_nodes=True.")
            error_nodes = []

        return_states = StateSettings.from_parameters(
            estimator.n_states, max_states, estimator.bin_edges, estimator.centroids
        )
        error_states = StateSettings.from_parameters(
            estimator.n_error_states, max_states, estimator.error_bin_edges, prefix="error_"
        )
        return cls(
            parents=parents,
            lag_nodes=lag_nodes,
            exog_nodes=exog_nodes,
            error_nodes=error_nodes,
            return_states=return_states,
            error_states=error_states,
            use_volatility=check_flag("scale", estimator.scale),
            use_factors=check_flag("size", estimator.size),
            use_tails=check_flag("tails", estimator.tails),
            use_edges=check_flag("linear", estimator.linear),
            use_mode=check_choice("point", estimator.point, ("mean", "mode")) == "mode",
            criterion=check_choice("criterion", estimator.criterion, ("likelihood", "residual")),
        )

    @property
    def first_stage_nodes(self) -> list[str]:
        """The candidates of the first stage."""
        return self.lag_nodes + self.exog_nodes

    @property
    def second_stage_nodes(self) -> list[str]:
        """The candidates of the second stage."""
        return self.lag_nodes + self.exog_nodes + self.error_nodes

    def without_nodes(self, names: list[str]) -> "NetworkSettings":
        """Return the settings with these lags and exogenous nodes no longer candidates."""
        return replace(
            self,
            lag_nodes=[name for name in self.lag_nodes if name not in names],
            exog_nodes=[name for name in self.exog_nodes if name not in names],
        )


def _check_non_negative(name: str, value: Any) -> float:
    """Return ``value`` if it is a finite number of at least 0."""
    return check_real(name, value, low=0, closed=True)


def _check_parents(parents: Any, node_names: Sequence[str], n_features: int) -> list[str] | None:
    """Return the parents that the user has named, or None for "k2"."""
    if isinstance(parents, str) and parents == "k2":
        return None
    if isinstance(parents, str) or not hasattr(parents, "__iter__"):
        raise ValueError(f"parents must be 'k2' or a list of node names, got {parents!r}.")
    pinned = [str(name) for name in parents]
    for name in pinned:
        if name not in node_names:
            raise ValueError(
                f"parents names {name!r}, which is not a node. With n_features={n_features}, the "
                f"nodes are {_list_nodes(node_names)}."
            )
        if pinned.count(name) > 1:
            raise ValueError(f"parents names {name!r} twice.")
    return pinned


def _list_nodes(names: Sequence[str]) -> str:
    """Write the names of the nodes for a message."""
    if len(names) > _MAX_LISTED_NODES:
        names = [*names[:3], "...", *names[-4:]]
    return ", ".join(names)
