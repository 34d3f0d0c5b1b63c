"""Loops compiled by numba on first use, so that importing the package does not import numba."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

_F = TypeVar("_F", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def _load(cache: Any, *key: Any) -> Any:
    """Load compiled code. A damaged cache is emptied, so that numba compiles and fills it again."""
    try:
        return type(cache).load_overload(cache, *key)
    except Exception:  # Unpickling raises many kinds.
        with suppress(OSError):
            cache.flush()
        return None


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self._function = function

    @cached_property
    def _dispatcher(self) -> Any:
        import numba

        # numba's cache notices a change in the function's own file alone. A name that follows
        # the other files keeps it from serving their old code.
        if others := sorted(self._files() - {self._function.__code__.co_filename}):
            digest = zlib.crc32(b"".join(Path(name).read_bytes() for name in others))
            self._function.__qualname__ = f"{self._function.__name__}_{digest:08x}"
        try:
            dispatcher = numba.njit(cache=True, **_OPTIONS)(self._function)
        except RuntimeError:  # Neither the install nor the user's cache folder is writable.
            return numba.njit(**_OPTIONS)(self._function)
        if hasattr(dispatcher, "_cache"):  # It has none when compilation is switched off.
            dispatcher._cache.load_overload = partial(_load, dispatcher._cache)
        return dispatcher

    def _files(self) -> set[str]:
        """Name the source files of this kernel and of all those that it calls."""
        code, scope = self._function.__code__, self._function.__globals__
        called = [scope[name] for name in code.co_names if isinstance(scope.get(name), _Kernel)]
        return {code.co_filename}.union(*(other._files() for other in called if other is not self))

    @property
    def _numba_type_(self) -> Any:
        """Let one kernel call another: numba asks a global for its type by this name."""
        return self._dispatcher._numba_type_

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._dispatcher(*args, **kwargs)

    def __reduce__(self) -> str:
        return self._function.__name__


def kernel(function: _F) -> _F:
    """Mark a function for ``numba.njit``: cached on disk, and run without the GIL."""
    return cast(_F, _Kernel(function))
