"""The values of the network's nodes, each computed from within its own row."""

from collections.abc import Callable, Mapping

import numpy as np

from skforecast_bn._utils import Floats

# A point forecast of the standardised return of each row.
PointForecast = Callable[["NodeValues"], Floats]


class NodeValues(dict[str, Floats]):
    """The standardised value of each node in some rows, by name, with shape (n_rows,).

    Every node in a row is divided by the same number: the conditional volatility of that row's
    target, and not that of the lag's own step. So a slope between two nodes is also the slope
    between the returns themselves.

    - ``lag_k`` is (the return k steps back - centre) / volatility. Beyond the window it is 0.
    - ``error_k`` is the forecast of ``lag_k`` by ``error_model``, from the lags before that one,
      less ``lag_k``. This is the error of equation (27), whose sign is opposite to a residual's.
    - An exogenous node is its centred column / volatility.

    Lags and errors are computed when they are first asked for, since few become parents.

    Parameters
    ----------
    lags : ndarray of shape (n_rows, window)
        Past returns in their own unit, the most recent first.
    centre : float
        What is subtracted from a return.
    volatility : ndarray of shape (n_rows,)
        Each row's conditional volatility.
    known : mapping of str to ndarray of shape (n_rows,), optional
        Nodes that are standardised already. The exogenous nodes must be among them.
    error_model : callable, optional
        The forecast whose past errors are the error nodes.
    """

    def __init__(
        self,
        lags: Floats,
        centre: float,
        volatility: Floats,
        known: Mapping[str, Floats] | None = None,
        error_model: PointForecast | None = None,
    ) -> None:
        super().__init__(known or {})
        self.lags = lags
        self.centre = centre
        self.volatility = volatility
        self.error_model = error_model
        self.n_rows = len(volatility)

    def standardise(self, returns: Floats) -> Floats:
        """Convert one return a row to the unit of the nodes."""
        return (returns - self.centre) / self.volatility

    def unstandardise(self, values: Floats) -> Floats:
        """Convert one standardised value a row to the unit of the returns."""
        return self.centre + self.volatility * values

    def with_error_model(self, error_model: PointForecast | None) -> "NodeValues":
        """Return these nodes, and the past errors of a forecast."""
        return NodeValues(self.lags, self.centre, self.volatility, self, error_model)

    def last_rows(self, n_rows: int) -> "NodeValues":
        """Return the nodes of the last rows."""
        rows = slice(-n_rows, None)
        known = {name: values[rows] for name, values in self.items()}
        return NodeValues(
            self.lags[rows], self.centre, self.volatility[rows], known, self.error_model
        )

    def __missing__(self, name: str) -> Floats:
        lag = lag_of(name)
        if is_error_node(name) and self.error_model is not None:
            earlier_nodes = NodeValues(self.lags[:, lag:], self.centre, self.volatility)
            values = self.error_model(earlier_nodes) - self[f"lag_{lag}"]
        elif lag <= self.lags.shape[1]:
            values = self.standardise(self.lags[:, lag - 1])
        else:
            values = np.zeros(self.n_rows)
        self[name] = values
        return values


def lag_of(name: str) -> int:
    """Return the k of ``lag_k`` or ``error_k``."""
    return int(name.rpartition("_")[2])


def is_error_node(name: str) -> bool:
    """Return whether a node that is not exogenous is ``error_k``, and not ``lag_k``."""
    return name.startswith("error")
