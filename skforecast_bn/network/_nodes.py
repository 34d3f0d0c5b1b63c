"""The values of the network's nodes, read from inside each row."""

from collections.abc import Callable, Mapping

import numpy as np

from skforecast_bn._utils import Floats


class Nodes(dict[str, Floats]):
    """The centred, scaled nodes of some rows, each computed when it is first asked for.

    ``error_k`` is the error of ``error_model`` on ``lag_k``, given the lags before that one. A lag
    beyond the window is taken to be at the centre.
    """

    def __init__(
        self,
        lags: Floats,
        exog: Mapping[str, Floats],
        centre: float,
        scale: Floats,
        error_model: Callable[["Nodes"], Floats] | None = None,
    ) -> None:
        super().__init__({name: values / scale for name, values in exog.items()})
        self.lags, self.centre, self.scale, self.error_model = lags, centre, scale, error_model
        self.n_rows = len(scale)

    def scaled(self, returns: Floats) -> Floats:
        """Put the rows' returns in the unit of the nodes."""
        return (returns - self.centre) / self.scale

    def with_errors_of(self, model: Callable[["Nodes"], Floats] | None, start: int = 0) -> "Nodes":
        """Return these nodes from row ``start`` on, with the past errors of a model."""
        part = Nodes(self.lags[start:], {}, self.centre, self.scale[start:], model)
        part.update({name: values[start:] for name, values in self.items()})
        return part

    def __missing__(self, name: str) -> Floats:
        lag = lag_of(name)
        if name.startswith("error") and self.error_model is not None:
            earlier = Nodes(self.lags[:, lag:], {}, self.centre, self.scale)
            values = self.error_model(earlier) - self[f"lag_{lag}"]
        elif lag <= self.lags.shape[1]:
            values = self.scaled(self.lags[:, lag - 1])
        else:
            values = np.zeros(self.n_rows)
        self[name] = values
        return values


def lag_of(name: str) -> int:
    """Return the k of ``lag_k`` or ``error_k``."""
    return int(name.rpartition("_")[2])
