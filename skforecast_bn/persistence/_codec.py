"""Our objects and pandas', to and from the stored form, which skops stores and trusts.

``_stored.py`` describes that form. A stored object is named, never located: its name is a public
one, or was given by ``stored``. So a file cannot point at other code, and a class can move or be
renamed without breaking old files.
"""

import copy
from collections.abc import Callable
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
from skforecast_bn.persistence._stored import (
    TAG,
    Node,
    is_container,
    is_sequence,
    make_node,
    map_sequence,
    map_values,
)

# The top-level package, whose public names are imported on first use.
_LIBRARY = import_module("skforecast_bn")
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


# Names


def _is_estimator_class(candidate: Any) -> bool:
    """Return whether this is a class of estimator, and not an instance."""
    return isinstance(candidate, type) and issubclass(candidate, BaseEstimator)


def _stored_name(class_or_function: Any) -> str | None:
    """Return the name under which a class or a function is stored, or None if it is not ours."""
    if _is_estimator_class(class_or_function):
        name = class_or_function.__name__
        if name in _LIBRARY.__all__ and getattr(_LIBRARY, name) is class_or_function:
            return name
        return None
    for name, registered in PARTS.items():
        if registered is class_or_function:
            return name
    return None


def _find_by_name(name: str) -> Any:
    """Return the public estimator with this name, or what ``stored`` registered under it."""
    if name in _LIBRARY.__all__:
        public = getattr(_LIBRARY, name)
        if _is_estimator_class(public):
            return public
    # A name is registered when its package is imported, so import them until it appears.
    for public_name in _LIBRARY.__all__:
        if name in PARTS:
            break
        getattr(_LIBRARY, public_name)
    return PARTS[name]


# Encoding


def encode(value: Any) -> Any:
    """Return the stored form of a value and of all that it holds. The original is not changed."""
    class_name = _stored_name(type(value))
    if class_name is not None:
        attributes, private_state = _split_state(value)
        return _encode_node("object", class_name, attributes, private_state)
    if callable(value):
        function_name = _stored_name(value)
        if function_name is not None:
            return _encode_node("function", function_name)
    if isinstance(value, partial) and _stored_name(value.func) is not None:
        return _encode_node("partial", value.func, value.keywords)
    if is_container(value):
        return _encode_container(value)

    if type(value) is dict:
        return _encode_node("dict", list(value), list(value.values()))
    if is_sequence(value):
        return map_sequence(encode, value)
    if type(value) is Bunch:
        return _encode_node("bunch", dict(value))
    if type(value) is date:
        return _encode_node("date", value.isoformat())
    if type(value) is datetime:
        return _encode_node("datetime", value.isoformat())
    if type(value) is range:
        return _encode_node("range", value.start, value.stop, value.step)

    if type(value).__module__.startswith("scipy.stats.") and hasattr(value, "dist"):
        return _encode_node("distribution", value.dist.name, value.args, value.kwds)
    if isinstance(value, np.ma.MaskedArray):
        return _encode_node("masked", value.data, np.ma.getmaskarray(value))
    if isinstance(value, np.ndarray) and value.dtype == object:
        return _encode_object_array(value)
    return _encode_pandas(value)


def _encode_node(kind: str, *parts: Any) -> Node:
    """Write a node of this kind, and encode its parts."""
    return make_node(kind, [encode(part) for part in parts])


def _split_state(instance: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the attributes that go by their own names, and the private ones by their keys."""
    key_of = {attribute: key for key, attribute in declared(type(instance)).items()}
    if is_dataclass(instance):  # A renamed field is stored just as it was under its first name.
        fields = {key_of.get(name, name): value for name, value in vars(instance).items()}
        return fields, {}

    attributes = dict(vars(instance))
    private_state = {}
    for name, key in key_of.items():
        if name in attributes:
            private_state[key] = attributes.pop(name)
    return attributes, private_state


def _encode_container(container: Any) -> Any:
    """Return a copy of a foreign estimator or scorer, with its attributes in the stored form."""
    encoded = copy.copy(container)
    attributes, private_state = _split_state(container)
    vars(encoded).clear()
    vars(encoded).update(map_values(encode, attributes))
    if private_state:  # It is a user's subclass of one of our estimators.
        vars(encoded)[TAG] = encode(private_state)
    return encoded


def _encode_object_array(array: np.ndarray) -> Node:
    """Write an array of objects as its shape and its cells. Strings make one array of text."""
    if array.size > 0 and all(type(cell) is str for cell in array.flat):
        return _encode_node("objects", array.shape, array.ravel().astype(str))
    return _encode_node("objects", array.shape, list(array.flat))


def _encode_pandas(value: Any) -> Any:
    """Write a frame, series, index or label of pandas. Any other value is left to skops."""
    # The values of a column are stored as an index, which can hold every dtype.
    if isinstance(value, pd.DataFrame):
        columns = [pd.Index(column, dtype=column.dtype) for _, column in value.items()]
        return _encode_node("frame", columns, value.index, value.columns)
    if isinstance(value, pd.Series):
        return _encode_node("series", pd.Index(value, dtype=value.dtype), value.index, value.name)
    if isinstance(value, pd.MultiIndex):
        levels = [value.get_level_values(level) for level in range(value.nlevels)]
        return _encode_node("levels", levels)
    if isinstance(value, pd.DatetimeIndex):
        return _encode_dates(value)
    if isinstance(value, pd.PeriodIndex):
        return _encode_node("periods", value.asi8, value.freqstr, value.name)
    if isinstance(value, pd.Index):
        holds_objects = str(value.dtype) == "object"
        return _encode_node("index", value.to_numpy(), holds_objects, value.name)
    if isinstance(value, pd.Timestamp | pd.Period):
        return _encode_node("label", pd.Index([value]))
    return value


def _encode_dates(dates: pd.DatetimeIndex) -> Node:
    """Write dates as their times, zone, frequency and name. With a zone, the times are in UTC."""
    frequency = _describe_frequency(dates)
    if dates.tz is None:
        return _encode_node("dates", dates.to_numpy(), None, frequency, dates.name)
    utc_times = dates.tz_convert(None).to_numpy()
    return _encode_node("dates", utc_times, _zone_name(dates.tz), frequency, dates.name)


def _zone_name(zone: Any) -> str:
    """Name a time zone in a way that pandas reads back."""
    dateutil_file = getattr(zone, "_filename", None)
    if dateutil_file:
        _, _, name = dateutil_file.rpartition("zoneinfo/")
        return f"dateutil/{name}"
    if hasattr(zone, "key") or getattr(zone, "zone", None):  # It is from zoneinfo or from pytz.
        return str(zone)
    fixed_offset = zone.utcoffset(None)
    if fixed_offset is None:
        raise ValueError(f"the zone {zone} has no name. Use one such as 'Asia/Tokyo'")
    return str(timezone(fixed_offset))


def _describe_frequency(dates: pd.DatetimeIndex) -> Any:
    """Return the name of the dates' frequency, a custom calendar's parts, or None.

    Any other frequency that has no name is only a shortcut for pandas, and is dropped.
    """
    frequency = dates.freq
    if frequency is None:
        return None
    if type(frequency) is pd.offsets.CustomBusinessDay:
        weekmask = frequency.calendar.weekmask.tolist()
        holidays = frequency.calendar.holidays.astype(str).tolist()
        return frequency.n, weekmask, holidays
    with suppress(ValueError):
        if to_offset(dates.freqstr) == frequency:
            return dates.freqstr
    return None


# Decoding


def decode(value: Any) -> Any:
    """Undo ``encode``. Another library's estimator or scorer is changed in place."""
    if type(value) is dict:
        build = _BUILDERS[value[TAG]]
        parts = [decode(part) for part in value["parts"]]
        return build(*parts)
    if is_sequence(value):
        return map_sequence(decode, value)
    if is_container(value):
        attributes = map_values(decode, vars(value))
        private_state = attributes.pop(TAG, {})
        vars(value).clear()
        _set_state(value, attributes, private_state)
    return value


def _set_state(instance: Any, attributes: dict[str, Any], private_state: dict[str, Any]) -> None:
    """Undo ``_split_state``, on an instance that has no attributes yet."""
    attribute_of = declared(type(instance))
    if is_dataclass(instance):
        attributes = {attribute_of.get(key, key): value for key, value in attributes.items()}
    vars(instance).update(attributes)
    for key, value in private_state.items():
        vars(instance)[attribute_of[key]] = value


def _build_object(name: str, attributes: dict[str, Any], private_state: dict[str, Any]) -> Any:
    instance = object.__new__(_find_by_name(name))  # Its __init__ is not run.
    _set_state(instance, attributes, private_state)
    return instance


def _build_partial(function: Callable[..., Any], keywords: dict[str, Any]) -> Any:
    return partial(function, **keywords)


def _build_dict(keys: list[Any], values: list[Any]) -> dict[Any, Any]:
    return dict(zip(keys, values, strict=True))


def _build_bunch(items: dict[str, Any]) -> Bunch:
    return Bunch(**items)


def _build_distribution(name: str, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    from scipy import stats

    family = getattr(stats, name, None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ValueError(f"{name} is none of scipy's own distributions")
    return family(*arguments, **keywords)


def _build_object_array(shape: tuple[int, ...], cells: Any) -> np.ndarray:
    if isinstance(cells, np.ndarray):
        cells = cells.tolist()
    # np.array would unpack a cell that is itself a list.
    return np.fromiter(cells, dtype=object, count=len(cells)).reshape(shape)


def _build_frame(columns: list[pd.Index], index: pd.Index, names: pd.Index) -> pd.DataFrame:
    # Names may repeat, so the columns are collected by position.
    by_position = {}
    for position, column in enumerate(columns):
        by_position[position] = pd.Series(column, index=index, dtype=column.dtype)
    return pd.DataFrame(by_position, index=index).set_axis(names, axis=1)


def _build_series(values: pd.Index, index: pd.Index, name: Any) -> pd.Series:
    return pd.Series(values, index=index, dtype=values.dtype).rename(name)


def _build_dates(times: np.ndarray, zone: str | None, frequency: Any, name: Any) -> pd.Index:
    if isinstance(frequency, tuple):
        n_days, weekmask, holidays = frequency
        weekdays = " ".join(compress(_WEEKDAYS, weekmask))
        frequency = pd.offsets.CustomBusinessDay(n_days, weekmask=weekdays, holidays=holidays)
    dates = pd.DatetimeIndex(times, name=name)
    if zone:
        dates = dates.tz_localize("UTC").tz_convert(zone)
    return pd.DatetimeIndex(dates, freq=frequency)


def _build_periods(ordinals: np.ndarray, frequency: str, name: Any) -> pd.Index:
    return pd.PeriodIndex.from_ordinals(ordinals, freq=frequency, name=name)


def _build_index(values: np.ndarray, holds_objects: bool, name: Any) -> pd.Index:
    if holds_objects:
        return pd.Index(values, dtype=object, name=name)
    return pd.Index(values, name=name)


def _build_label(index: pd.Index) -> Any:
    return index[0]


# For each kind of node, the function that takes its decoded parts and returns the value.
_BUILDERS: dict[str, Callable[..., Any]] = {
    "object": _build_object,
    "function": _find_by_name,
    "partial": _build_partial,
    "dict": _build_dict,
    "bunch": _build_bunch,
    "date": date.fromisoformat,
    "datetime": datetime.fromisoformat,
    "range": range,
    "distribution": _build_distribution,
    "masked": np.ma.MaskedArray,
    "objects": _build_object_array,
    "frame": _build_frame,
    "series": _build_series,
    "levels": pd.MultiIndex.from_arrays,
    "dates": _build_dates,
    "periods": _build_periods,
    "index": _build_index,
    "label": _build_label,
}
