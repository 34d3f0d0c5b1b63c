"""Long lists of small values, packed into one text and a few arrays.

skops spends about a tenth of a millisecond on each value, and a network of 500 assets has tens of
thousands. Packing changes nothing but the time: ``unpack`` gives back the stored form as it was.

A packed list is a node of the kind "packed", with three parts: the list as JSON, the names of
some dtypes, and one flat array, or *pool*, for each of them. In the JSON, these objects stand for
what JSON has no type for::

    {"tuple": [...]}                    a tuple
    {"kind": ..., "parts": [...]}       a node
    {"dtype": ..., "shape": [...]}      an array: the next values in its dtype's pool
    {"dtype": ..., "shape": null}       a numpy scalar: the next value in its dtype's pool
"""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from skforecast_bn.persistence._stored import (
    TAG,
    Node,
    is_container,
    is_sequence,
    make_node,
    map_sequence,
    map_values,
)

# A shorter list is left to skops as it is.
_MIN_PACKED_LENGTH = 32
_PACKED = "packed"
# numpy's codes for booleans, signed and unsigned integers, and floats.
_POOLED_KINDS = "biuf"


class _NotPackableError(Exception):
    """A value is none that JSON and arrays of numbers can hold."""


class _PoolReader:
    """Hands out the values of each dtype's pool, in the order in which they were put in."""

    def __init__(self, pools: dict[str, np.ndarray]) -> None:
        self._pools = pools
        self._n_taken = dict.fromkeys(pools, 0)

    def take(self, dtype: str, count: int) -> np.ndarray:
        """Return the next ``count`` values of this dtype."""
        start = self._n_taken[dtype]
        self._n_taken[dtype] = start + count
        return self._pools[dtype][start : start + count]


def pack(value: Any) -> Any:
    """Pack the long lists in a stored value, which may be changed in place."""
    if type(value) is list and len(value) >= _MIN_PACKED_LENGTH:
        try:
            return _pack_list(value)
        except _NotPackableError:
            pass  # The lists inside it may still be packed.
    return _map_children(pack, value)


def unpack(value: Any) -> Any:
    """Undo ``pack``."""
    if type(value) is dict and value[TAG] == _PACKED:
        text, dtypes, arrays = value["parts"]
        pools = dict(zip(dtypes, arrays, strict=True))
        return _from_json(json.loads(text), _PoolReader(pools))
    return _map_children(unpack, value)


def _map_children(function: Callable[[Any], Any], value: Any) -> Any:
    """Apply a function to each value that a stored value holds directly."""
    if is_sequence(value):
        return map_sequence(function, value)
    if type(value) is dict:
        return make_node(value[TAG], [function(part) for part in value["parts"]])
    if is_container(value):
        vars(value).update(map_values(function, vars(value)))
    return value


def _pack_list(items: list[Any]) -> Node:
    """Write a list as a node of the kind "packed"."""
    pools: dict[str, list[np.ndarray]] = {}
    text = json.dumps(_to_json(items, pools))
    arrays = [np.concatenate(pool) for pool in pools.values()]
    return make_node(_PACKED, [text, list(pools), arrays])


def _to_json(value: Any, pools: dict[str, list[np.ndarray]]) -> Any:
    """Write a value as JSON's types. Numpy's numbers are appended to the pool of their dtype."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) is list:
        return [_to_json(item, pools) for item in value]
    if type(value) is tuple:
        return {"tuple": _to_json(list(value), pools)}
    if type(value) is dict:
        return {"kind": value[TAG], "parts": _to_json(value["parts"], pools)}

    if type(value) is np.ndarray:
        shape = list(value.shape)
    elif isinstance(value, np.generic):
        shape = None
    else:
        raise _NotPackableError
    if value.dtype.kind not in _POOLED_KINDS:
        raise _NotPackableError
    pools.setdefault(value.dtype.name, []).append(np.ravel(value))
    return {"dtype": value.dtype.name, "shape": shape}


def _from_json(value: Any, pools: _PoolReader) -> Any:
    """Undo ``_to_json``."""
    if type(value) is list:
        return [_from_json(item, pools) for item in value]
    if type(value) is not dict:
        return value
    if "tuple" in value:
        return tuple(_from_json(value["tuple"], pools))
    if "kind" in value:
        return make_node(value["kind"], _from_json(value["parts"], pools))

    shape = value["shape"]
    if shape is None:
        return pools.take(value["dtype"], 1)[0]
    n_values = int(np.prod(shape))
    return pools.take(value["dtype"], n_values).reshape(shape).copy()
