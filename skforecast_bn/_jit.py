"""Loops compiled by numba on first use, so that importing the package does not import numba."""

from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

_F = TypeVar("_F", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


class _Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self._function = function

    @cached_property
    def _dispatcher(self) -> Any:
        import numba

        try:
            return numba.njit(cache=True, **_OPTIONS)(self._function)
        except RuntimeError:  # Neither the install nor the user's cache folder is writable.
            return numba.njit(**_OPTIONS)(self._function)

    @property
    def _numba_type_(self) -> Any:
        """Let one kernel call another: numba asks a global for its type by this name."""
        return self._dispatcher._numba_type_

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._dispatcher(*args, **kwargs)

    def __reduce__(self) -> str:
        return self._function.__qualname__


def kernel(function: _F) -> _F:
    """Mark a function for ``numba.njit``: cached on disk, and run without the GIL.

    A kernel may call the kernels of its own module. numba's cache does not notice a change in
    another file.
    """
    return cast(_F, _Kernel(function))
