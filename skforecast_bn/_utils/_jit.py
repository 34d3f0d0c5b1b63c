"""Loops compiled by numba on first use, so that importing the package does not import numba."""

import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property, partial, update_wrapper
from pathlib import Path
from typing import Any, TypeVar, cast

from skforecast_bn._utils._progress import report_compilation

_F = TypeVar("_F", bound=Callable[..., Any])

# Kernels release the GIL, and a division by zero gives infinity or NaN, as it does in numpy.
# None is called through a C pointer, so the wrapper for that is not compiled.
_NUMBA_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# The newest numba whose cached code is known to need only its runtime. See ``_load``.
_NEWEST_CHECKED_NUMBA = (0, 68)


def kernel(function: _F) -> _F:
    """Mark a function for ``numba.njit``: cached on disk, and run without the GIL."""
    return cast(_F, _Kernel(function, _NUMBA_OPTIONS))


def fused_kernel(function: _F) -> _F:
    """Mark a kernel in which a * b + c may be one instruction, which rounds once and not twice.

    That is faster where such terms are most of the work. The last bit of a result then depends on
    the processor. NaN, infinity and the order of sums are kept.
    """
    options = _NUMBA_OPTIONS | {"fastmath": {"contract"}}
    return cast(_F, _Kernel(function, options))


class _Kernel:
    """A function that is handed to numba when it is first called."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self._function = function
        self._options = options

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        return self._dispatcher(*args, **kwargs)

    def __reduce__(self) -> str:
        """Pickle the kernel by its name, as a plain function is."""
        return self._function.__name__

    @property
    def _numba_type_(self) -> Any:
        """Let one kernel call another: numba asks a global for its type by this name."""
        return self._inner_dispatcher._numba_type_

    @cached_property
    def _inner_dispatcher(self) -> Any:
        """The function as other kernels call it. Its code is cached as a part of theirs.

        It has no wrapper for calls from Python, which can take longer to compile than the function.
        """
        import numba

        options: dict[str, Any] = self._options | {"no_cpython_wrapper": True}
        return numba.njit(**options)(self._function)

    @cached_property
    def _dispatcher(self) -> Any:
        """The compiled function, with a cache on disk where one can be written."""
        import numba

        _listen_for_compilation()
        self._tie_cache_to_called_kernels()
        try:
            dispatcher = numba.njit(cache=True, **self._options)(self._function)
        except RuntimeError:  # Neither the install nor the user's cache folder is writable.
            return numba.njit(**self._options)(self._function)
        if hasattr(dispatcher, "_cache"):  # It has none when compilation is switched off.
            dispatcher._cache.load_overload = partial(_load_or_discard, dispatcher._cache)
        return dispatcher

    def _tie_cache_to_called_kernels(self) -> None:
        """Put a checksum of the other source files into the name under which numba caches.

        numba notices a change in the function's own file alone. It would otherwise go on serving
        the old code of a kernel that this one calls from another file.
        """
        other_files = self._source_files() - {self._function.__code__.co_filename}
        if not other_files:
            return
        source = b"".join(Path(file).read_bytes() for file in sorted(other_files))
        self._function.__qualname__ = f"{self._function.__name__}_{zlib.crc32(source):08x}"

    def _source_files(self) -> set[str]:
        """Name the source files of this kernel and of all those that it calls."""
        code = self._function.__code__
        files = {code.co_filename}
        for name in code.co_names:
            called = self._function.__globals__.get(name)
            if isinstance(called, _Kernel) and called is not self:
                files |= called._source_files()
        return files


@cache
def _listen_for_compilation() -> None:
    """Have numba say when it compiles a kernel. It says nothing when it loads one from a cache."""
    from numba.core import event

    class Listener(event.Listener):
        def on_start(self, compilation: Any) -> None:
            dispatcher = compilation.data["dispatcher"]
            function = dispatcher.py_func
            # numba also compiles parts of itself, and other packages' functions.
            is_kernel = isinstance(function.__globals__.get(function.__name__), _Kernel)
            is_inner = dispatcher.targetoptions.get("no_cpython_wrapper", False)
            if is_kernel and not is_inner:
                report_compilation(function.__name__.lstrip("_"))

        def on_end(self, compilation: Any) -> None:
            """Say nothing: the next line of progress shows that it is over."""

    event.register("numba:compile", Listener())


def _load_or_discard(disk_cache: Any, signature: Any, target_context: Any) -> Any:
    """Load compiled code. A damaged cache is emptied, so that numba compiles and fills it again."""
    try:
        return _load(disk_cache, signature, target_context)
    except Exception:  # Unpickling raises many kinds.
        with suppress(OSError):
            disk_cache.flush()
        return None


def _load(disk_cache: Any, signature: Any, target_context: Any) -> Any:
    """Return a kernel's cached code, or None if there is none.

    numba's own method first imports the whole compiler, which takes a third of a second. Code that
    works on numbers and arrays alone needs only the runtime, and a compilation imports the rest
    itself. This rests on numba's internals, so a newer version gets numba's own method.
    """
    import numba

    if numba.version_info.short > _NEWEST_CHECKED_NUMBA:
        return type(disk_cache).load_overload(disk_cache, signature, target_context)

    from numba.core.runtime import rtsys

    rtsys.initialize(target_context)
    return disk_cache._load_overload(signature, target_context)
