"""Our objects and pandas', as plain containers that skops stores and trusts.

A stored object is named, never located: its class is looked up in ``_OWN``. So a file cannot
point at other code, and a class can move between modules without breaking old files.
"""

import copy
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

_TAG = "__skforecast_bn__"
_MODULES = {
    "base": "Training",
    "data": "Faults Step",
    "baselines": "ARCHForecaster ARForecaster ARMAForecaster GARCHForecaster MAForecaster "
    "RandomWalkForecaster",
    "baselines._variance": "Shape",
    "detection": "CusumDetector PSYDetector PoissonChangePoint",
    "detection._bsadf": "Windows",
    "detection._laws": "Law",
    "discretize": "WardDiscretizer",
    "discretize._ward": "Bins",
    "evaluation._scorers": "crps_scorer _pinball_score",
    "network": "BayesianNetworkForecaster K2NetworkClassifier",
    "network._linear": "Linear",
    "network._scale": "Terms",
    "network._stage": "Stage",
    "network._tables": "Table",
    "timing": "CARTTimingClassifier TechnicalIndicators",
    "timing._backtest": "_trading_score",
    "timing._tree": "Tree",
    "volatility": "BivariateStochasticVolatility StochasticVolatility "
    "StochasticVolatilityForecaster",
}
_OWN = {name: module for module, names in _MODULES.items() for name in names.split()}


def _own(name: str) -> Any:
    return getattr(import_module(f"skforecast_bn.{_OWN[name]}"), name)


def _is_own(thing: Any) -> bool:
    name = getattr(thing, "__name__", None)
    return isinstance(name, str) and name in _OWN and thing is _own(name)


def _tagged(kind: str, *parts: Any) -> dict[str, Any]:
    return {_TAG: kind, "parts": [encode(part) for part in parts]}


def encode(value: Any) -> Any:
    """Rewrite a value and all that it holds. The original is left as it was."""
    if _is_own(type(value)):
        return _tagged("object", type(value).__name__, vars(value))
    if _is_own(value):
        return _tagged("function", value.__name__)
    if isinstance(value, partial) and _is_own(value.func):
        return _tagged("partial", value.func, value.keywords)
    if _is_container(value):
        twin = copy.copy(value)
        vars(twin).update({name: encode(part) for name, part in vars(value).items()})
        return twin
    if type(value) is dict:
        return _tagged("dict", list(value), list(value.values()))
    if type(value) in (list, tuple):
        return type(value)(map(encode, value))
    if type(value) is range:
        return _tagged("range", value.start, value.stop, value.step)
    if isinstance(value, np.ma.MaskedArray):
        return _tagged("masked", value.data, np.ma.getmaskarray(value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        words = value.size and all(type(cell) is str for cell in value.flat)
        return _tagged(
            "objects", value.shape, value.ravel().astype(str) if words else [*value.flat]
        )
    return _encode_pandas(value)


def _is_container(value: Any) -> bool:
    """Whether this is another library's estimator or scorer, which may hold our objects."""
    return isinstance(value, BaseEstimator) or type(value).__module__ == "sklearn.metrics._scorer"


def _encode_pandas(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        columns = [pd.Index(column, dtype=column.dtype) for _, column in value.items()]
        return _tagged("frame", columns, value.index, value.columns)
    if isinstance(value, pd.Series):
        return _tagged("series", pd.Index(value, dtype=value.dtype), value.index, value.name)
    if isinstance(value, pd.MultiIndex):
        return _tagged("levels", [value.get_level_values(k) for k in range(value.nlevels)])
    if isinstance(value, pd.DatetimeIndex):
        clock = (value if value.tz is None else value.tz_convert(None)).to_numpy()
        return _tagged("dates", clock, value.tz and str(value.tz), value.freqstr, value.name)
    if isinstance(value, pd.PeriodIndex):
        return _tagged("periods", value.asi8, value.freqstr, value.name)
    if isinstance(value, pd.Index):
        return _tagged("index", value.to_numpy(), str(value.dtype) == "object", value.name)
    if isinstance(value, pd.Timestamp | pd.Period):
        return _tagged("label", pd.Index([value]))
    return value


def decode(value: Any) -> Any:
    """Undo ``encode``."""
    if type(value) is dict:
        return _BUILDERS[value[_TAG]](*map(decode, value["parts"]))
    if type(value) in (list, tuple):
        return type(value)(map(decode, value))
    if _is_container(value):
        vars(value).update({name: decode(part) for name, part in vars(value).items()})
    return value


def _object(name: str, state: dict[str, Any]) -> Any:
    instance = object.__new__(_own(name))
    vars(instance).update(state)
    return instance


def _objects(shape: tuple[int, ...], cells: Any) -> np.ndarray:
    cells = cells.tolist() if isinstance(cells, np.ndarray) else cells
    return np.fromiter(cells, dtype=object, count=len(cells)).reshape(shape)


def _dates(clock: np.ndarray, zone: str | None, step: str | None, name: Any) -> pd.Index:
    dates = pd.DatetimeIndex(clock, name=name)
    return pd.DatetimeIndex(dates.tz_localize("UTC").tz_convert(zone) if zone else dates, freq=step)


def _frame(columns: list[pd.Index], index: pd.Index, names: pd.Index) -> pd.DataFrame:
    series = {k: pd.Series(column, index, column.dtype) for k, column in enumerate(columns)}
    return pd.DataFrame(series, index).set_axis(names, axis=1)


_BUILDERS: dict[str, Any] = {
    "object": _object,
    "function": _own,
    "partial": lambda function, keywords: partial(function, **keywords),
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "range": range,
    "masked": np.ma.MaskedArray,
    "objects": _objects,
    "frame": _frame,
    "series": lambda values, index, name: pd.Series(values, index, values.dtype).rename(name),
    "levels": pd.MultiIndex.from_arrays,
    "dates": _dates,
    "periods": lambda ordinals, step, name: pd.PeriodIndex.from_ordinals(
        ordinals, freq=step, name=name
    ),
    "index": lambda values, mixed, name: pd.Index(values, object if mixed else None, name=name),
    "label": lambda index: index[0],
}
