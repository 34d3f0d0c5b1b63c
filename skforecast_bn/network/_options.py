"""The estimators' parameters, checked once and then only read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from skforecast_bn._utils import check_choice, check_flag, check_int, check_real
from skforecast_bn.discretize import States
from skforecast_bn.features import lag_names
from skforecast_bn.network._search import SEARCHES


@dataclass(frozen=True)
class Rules:
    """How parents are chosen and counted. ``pinned`` is None for a search."""

    pinned: list[str] | None
    inference: str
    search: str
    max_parents: int
    parent_penalty: float
    smoothing: float
    min_gain: float

    @classmethod
    def read(cls, estimator: Any, nodes: Sequence[str]) -> "Rules":
        """Check an estimator's parameters, given the nodes that it may pin."""
        return cls(
            _read_pinned(estimator.parents, nodes, estimator.n_features_in_),
            check_choice("inference", estimator.inference, ("joint", "naive")),
            check_choice("search", estimator.search, SEARCHES),
            check_int("max_parents", estimator.max_parents, low=0),
            check_real("parent_penalty", estimator.parent_penalty, low=0, closed=True),
            check_real("smoothing", estimator.smoothing, low=0, closed=True),
            check_real("min_gain", getattr(estimator, "min_gain", 0), low=0, closed=True),
        )

    def penalty(self, n_rows: int) -> float:
        """Return how much a parent must raise the log score of so many rows."""
        return self.parent_penalty + self.min_gain * n_rows


@dataclass(frozen=True)
class Options:
    """The forecaster's parameters. ``lags``, ``exog`` and ``errors`` name the candidate nodes."""

    rules: Rules
    lags: list[str]
    exog: list[str]
    errors: list[str]
    states: States
    error_states: States
    scale: bool
    size: bool
    tails: bool
    linear: bool
    mode: bool
    criterion: str

    def without(self, names: list[str]) -> "Options":
        """Return the options with these nodes no longer candidates."""
        lags, exog = ([n for n in kind if n not in names] for kind in (self.lags, self.exog))
        return replace(self, lags=lags, exog=exog)

    @property
    def candidates(self) -> list[str]:
        """The nodes of the first stage."""
        return [*self.lags, *self.exog]

    @classmethod
    def read(cls, model: Any) -> "Options":
        """Check the parameters of a forecaster that has found its columns."""
        n_lags = check_int("n_lags", model.n_lags)
        most = check_int("max_states", model.max_states, low=2)
        lags, exog = lag_names(model.window_), model.exog_names_
        errors = [name.replace("lag", "error") for name in lags]
        rules = Rules.read(model, [*lags, *errors, *exog])
        if rules.pinned is None:
            lags, errors = lags[:n_lags], errors[:n_lags]
        else:
            pins = rules.pinned
            lags, exog, errors = ([n for n in pins if n in kind] for kind in (lags, exog, errors))
        if not check_flag("error_nodes", model.error_nodes):
            if rules.pinned and errors:
                raise ValueError(f"parents names {errors[0]!r}, which needs error_nodes=True.")
            errors = []
        return cls(
            rules,
            lags,
            exog,
            errors,
            States.read("", model.n_states, most, model.bin_edges, model.centroids),
            States.read("error_", model.n_error_states, most, model.error_bin_edges),
            scale=check_flag("scale", model.scale),
            size=check_flag("size", model.size),
            tails=check_flag("tails", model.tails),
            linear=check_flag("linear", model.linear),
            mode=check_choice("point", model.point, ("mean", "mode")) == "mode",
            criterion=check_choice("criterion", model.criterion, ("likelihood", "residual")),
        )


def _read_pinned(parents: Any, nodes: Sequence[str], n_features: int) -> list[str] | None:
    if isinstance(parents, str) and parents == "k2":
        return None
    if isinstance(parents, str) or not hasattr(parents, "__iter__"):
        raise ValueError(f"parents must be 'k2' or a list of node names, got {parents!r}.")
    pinned = [str(name) for name in parents]
    for name in pinned:
        if name not in nodes:
            known = nodes if len(nodes) <= 8 else [*nodes[:3], "...", *nodes[-4:]]
            raise ValueError(
                f"parents names {name!r}, which is not a node. With n_features={n_features}, the "
                f"nodes are {', '.join(known)}."
            )
        if pinned.count(name) > 1:
            raise ValueError(f"parents names {name!r} twice.")
    return pinned
