"""Our objects and pandas', as plain containers that skops stores and trusts.

A stored object is named, never located: its name is a public one, or was given by ``stored``. So a
file cannot point at other code, and a class can move or be renamed without breaking old files.
"""

import copy
from contextlib import suppress
from dataclasses import is_dataclass
from datetime import date, datetime, timezone
from functools import partial
from importlib import import_module
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset
from sklearn.base import BaseEstimator
from sklearn.utils import Bunch

from skforecast_bn._utils import PARTS, declared

TAG = "__skforecast_bn__"
_LIBRARY = import_module("skforecast_bn")


def _find(name: str) -> Any:
    """Return the estimator or the part with this name."""
    if name in _LIBRARY.__all__ and _is_estimator(found := getattr(_LIBRARY, name)):
        return found
    for public in _LIBRARY.__all__:  # A part is known once its package has been imported.
        if name in PARTS:
            break
        getattr(_LIBRARY, public)
    return PARTS[name]


def _is_estimator(thing: Any) -> bool:
    return isinstance(thing, type) and issubclass(thing, BaseEstimator)


def _name_of(thing: Any) -> str | None:
    """Return the name under which a class or a function is stored, if it is ours."""
    if _is_estimator(thing):
        ours = thing.__name__ in _LIBRARY.__all__ and thing is getattr(_LIBRARY, thing.__name__)
        return thing.__name__ if ours else None
    return next((name for name, part in PARTS.items() if part is thing), None)


def _split_state(value: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the attributes that go by their own names, and the declared ones under their keys."""
    key_of = {attribute: key for key, attribute in declared(type(value)).items()}
    if is_dataclass(value):  # A renamed field is stored just as it was under its first name.
        return {key_of.get(name, name): part for name, part in vars(value).items()}, {}
    named = dict(vars(value))
    keyed = {key: named.pop(name) for name, key in key_of.items() if name in named}
    return named, keyed


def _restore(instance: Any, named: dict[str, Any], keyed: dict[str, Any]) -> Any:
    attribute_of = declared(type(instance))
    if is_dataclass(instance):
        named = {attribute_of.get(key, key): part for key, part in named.items()}
    vars(instance).update(named)
    vars(instance).update({attribute_of[key]: part for key, part in keyed.items()})
    return instance


def tagged(kind: str, *parts: Any) -> dict[str, Any]:
    """Write a value as its kind and its parts."""
    return {TAG: kind, "parts": [encode(part) for part in parts]}


def encode(value: Any) -> Any:
    """Rewrite a value and all that it holds. The original is left as it was."""
    if name := _name_of(type(value)):
        return tagged("object", name, *_split_state(value))
    if callable(value) and (name := _name_of(value)):
        return tagged("function", name)
    if isinstance(value, partial) and _name_of(value.func):
        return tagged("partial", value.func, value.keywords)
    if is_container(value):
        twin, (named, keyed) = copy.copy(value), _split_state(value)
        vars(twin).clear()
        vars(twin).update({name: encode(part) for name, part in named.items()})
        if keyed:  # A user's subclass of one of ours.
            vars(twin)[TAG] = encode(keyed)
        return twin
    if type(value) is dict:
        return tagged("dict", list(value), list(value.values()))
    if type(value) in (list, tuple):
        return type(value)(map(encode, value))
    if type(value) is Bunch:
        return tagged("bunch", dict(value))
    if type(value) is date or type(value) is datetime:
        return tagged(type(value).__name__, value.isoformat())
    if type(value).__module__.startswith("scipy.stats.") and hasattr(value, "dist"):
        return tagged("distribution", value.dist.name, value.args, value.kwds)
    if type(value) is range:
        return tagged("range", value.start, value.stop, value.step)
    if isinstance(value, np.ma.MaskedArray):
        return tagged("masked", value.data, np.ma.getmaskarray(value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        words = value.size and all(type(cell) is str for cell in value.flat)
        return tagged("objects", value.shape, value.ravel().astype(str) if words else [*value.flat])
    return _encode_pandas(value)


def is_container(value: Any) -> bool:
    """Whether this is another library's estimator or scorer, which may hold our objects."""
    return isinstance(value, BaseEstimator) or type(value).__module__ == "sklearn.metrics._scorer"


def _encode_pandas(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        columns = [pd.Index(column, dtype=column.dtype) for _, column in value.items()]
        return tagged("frame", columns, value.index, value.columns)
    if isinstance(value, pd.Series):
        return tagged("series", pd.Index(value, dtype=value.dtype), value.index, value.name)
    if isinstance(value, pd.MultiIndex):
        return tagged("levels", [value.get_level_values(k) for k in range(value.nlevels)])
    if isinstance(value, pd.DatetimeIndex):
        clock = (value if value.tz is None else value.tz_convert(None)).to_numpy()
        return tagged("dates", clock, _zone_name(value), _step_of(value), value.name)
    if isinstance(value, pd.PeriodIndex):
        return tagged("periods", value.asi8, value.freqstr, value.name)
    if isinstance(value, pd.Index):
        return tagged("index", value.to_numpy(), str(value.dtype) == "object", value.name)
    if isinstance(value, pd.Timestamp | pd.Period):
        return tagged("label", pd.Index([value]))
    return value


def _zone_name(dates: pd.DatetimeIndex) -> str | None:
    """Name a zone as pandas reads it back."""
    zone = dates.tz
    if file := getattr(zone, "_filename", None):
        return f"dateutil/{file.rpartition('zoneinfo/')[2]}"
    if zone is not None and not (hasattr(zone, "key") or getattr(zone, "zone", None)):
        if zone.utcoffset(None) is None:
            raise ValueError(f"the zone {zone} has no name. Use one such as 'Asia/Tokyo'")
        zone = timezone(zone.utcoffset(None))
    return zone and str(zone)


def _step_of(dates: pd.DatetimeIndex) -> Any:
    """Describe the dates' own step. One that has no name is only a shortcut, and is dropped."""
    step = dates.freq
    if type(step) is pd.offsets.CustomBusinessDay:
        calendar = step.calendar
        return step.n, calendar.weekmask.tolist(), calendar.holidays.astype(str).tolist()
    with suppress(ValueError):
        return dates.freqstr if step is not None and to_offset(dates.freqstr) == step else None
    return None


def _distribution(name: str, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    from scipy import stats

    if not isinstance(
        family := getattr(stats, name, None), stats.rv_continuous | stats.rv_discrete
    ):
        raise ValueError(f"{name} is none of scipy's own distributions")
    return family(*arguments, **keywords)


def decode(value: Any) -> Any:
    """Undo ``encode``."""
    if type(value) is dict:
        return _BUILDERS[value[TAG]](*map(decode, value["parts"]))
    if type(value) in (list, tuple):
        return type(value)(map(decode, value))
    if is_container(value):
        named = {name: decode(part) for name, part in vars(value).items()}
        vars(value).clear()
        keyed = named.pop(TAG, {})
        return _restore(value, named, keyed)
    return value


def _objects(shape: tuple[int, ...], cells: Any) -> np.ndarray:
    cells = cells.tolist() if isinstance(cells, np.ndarray) else cells
    return np.fromiter(cells, dtype=object, count=len(cells)).reshape(shape)


def _dates(clock: np.ndarray, zone: str | None, step: Any, name: Any) -> pd.Index:
    if isinstance(step, tuple):
        days = " ".join(compress("Mon Tue Wed Thu Fri Sat Sun".split(), step[1]))
        step = pd.offsets.CustomBusinessDay(step[0], weekmask=days, holidays=step[2])
    dates = pd.DatetimeIndex(clock, name=name)
    return pd.DatetimeIndex(dates.tz_localize("UTC").tz_convert(zone) if zone else dates, freq=step)


def _frame(columns: list[pd.Index], index: pd.Index, names: pd.Index) -> pd.DataFrame:
    series = {k: pd.Series(column, index, column.dtype) for k, column in enumerate(columns)}
    return pd.DataFrame(series, index).set_axis(names, axis=1)


_BUILDERS: dict[str, Any] = {
    "object": lambda name, named, keyed: _restore(object.__new__(_find(name)), named, keyed),
    "function": _find,
    "partial": lambda function, keywords: partial(function, **keywords),
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "range": range,
    "bunch": lambda parts: Bunch(**parts),
    "date": date.fromisoformat,
    "datetime": datetime.fromisoformat,
    "distribution": _distribution,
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
