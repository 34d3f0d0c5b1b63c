"""Long lists of small values, packed into one text and a few arrays.

skops spends about a tenth of a millisecond on each value, and a network of 500 assets has tens of
thousands. Packing changes nothing but the time: ``unpack`` gives back the stored form as it was.
"""

import json
from typing import Any

import numpy as np

from skforecast_bn.persistence._codec import TAG, is_container

_FEWEST_ITEMS = 32
_PACKED = "packed"


class _NotPlainError(Exception):
    """A value is none that JSON and arrays of numbers can hold."""


def pack(value: Any) -> Any:
    """Pack the long lists in a stored value, which may be changed in place."""
    if type(value) is list and len(value) >= _FEWEST_ITEMS:
        pools: dict[str, list[np.ndarray]] = {}
        try:
            text = json.dumps(_to_json(value, pools))
        except _NotPlainError:
            return _each(pack, value)
        arrays = [np.concatenate(pool) for pool in pools.values()]
        return {TAG: _PACKED, "parts": [text, list(pools), arrays]}
    return _each(pack, value)


def unpack(value: Any) -> Any:
    """Undo ``pack``."""
    if type(value) is dict and value[TAG] == _PACKED:
        text, dtypes, arrays = value["parts"]
        pools = dict(zip(dtypes, arrays, strict=True))
        return _from_json(json.loads(text), pools, dict.fromkeys(pools, 0))
    return _each(unpack, value)


def _each(function: Any, value: Any) -> Any:
    """Apply a function to all that a stored value holds."""
    if type(value) in (list, tuple):
        return type(value)(map(function, value))
    if type(value) is dict:
        return {TAG: value[TAG], "parts": [function(part) for part in value["parts"]]}
    if is_container(value):
        vars(value).update({name: function(part) for name, part in vars(value).items()})
    return value


def _to_json(value: Any, pools: dict[str, list[np.ndarray]]) -> Any:
    """Write a value as JSON's types. Numpy's numbers go to the pool of their type, in order."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) is list:
        return [_to_json(item, pools) for item in value]
    if type(value) is tuple:
        return {"tuple": _to_json(list(value), pools)}
    if type(value) is dict:
        return {"kind": value[TAG], "parts": _to_json(value["parts"], pools)}
    is_array = type(value) is np.ndarray
    if (is_array or isinstance(value, np.generic)) and value.dtype.kind in "biuf":
        pools.setdefault(value.dtype.name, []).append(np.ravel(value))
        return {"dtype": value.dtype.name, "shape": list(value.shape) if is_array else None}
    raise _NotPlainError


def _from_json(value: Any, pools: dict[str, np.ndarray], used: dict[str, int]) -> Any:
    if type(value) is list:
        return [_from_json(item, pools, used) for item in value]
    if type(value) is not dict:
        return value
    if "tuple" in value:
        return tuple(_from_json(value["tuple"], pools, used))
    if "kind" in value:
        return {TAG: value["kind"], "parts": _from_json(value["parts"], pools, used)}
    dtype = value["dtype"]
    start = used[dtype]
    if value["shape"] is None:
        used[dtype] += 1
        return pools[dtype][start]
    used[dtype] += int(np.prod(value["shape"]))
    return pools[dtype][start : used[dtype]].reshape(value["shape"]).copy()
