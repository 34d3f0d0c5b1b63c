"""A fingerprint of models and settings that also covers the code of the user's own functions."""

import hashlib
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

from joblib.hashing import NumpyHasher

_PACKAGE = Path(__file__).parents[1]
_INSTALLED = tuple({sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")})
_BOOKKEEPING = frozenset(
    "__dict__ __weakref__ __doc__ __firstlineno__ __slotnames__ __annotations__ _abc_impl "
    "__dataclass_fields__ __dataclass_params__".split()
)


def fingerprint(value: Any) -> str:
    """Hash a value, this package's source, and the code and constants that the value relies on."""
    try:
        return str(_Hasher().hash((_digest(*sorted(_PACKAGE.rglob("*.py"))), value)))
    except Exception as error:  # Pickling raises many kinds.
        raise ValueError(
            f"A checkpoint cannot tell whether these models have changed ({error}). Leave out "
            "checkpoint=."
        ) from None


@cache
def _digest(*files: Path) -> str:
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _installed(name: str) -> tuple[Any, ...] | None:
    """Identify a module that is not the user's to edit, or return None."""
    top, file = name.partition(".")[0], getattr(sys.modules.get(name), "__file__", None)
    if top == _PACKAGE.name or (top in sys.stdlib_module_names and top != "__main__"):
        return (name,)
    if file and top != "__main__" and (file.startswith(_INSTALLED) or "site-packages" in file):
        return name, str(getattr(sys.modules.get(top), "__version__", "")), _digest(Path(file))
    return None


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


class _Hasher(NumpyHasher):
    def __init__(self) -> None:
        super().__init__()
        self._seen: dict[int, tuple[int, Any]] = {}

    def save(self, value: Any) -> None:
        super().save(self._described(value))

    def _described(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            return value.co_code, value.co_consts, value.co_names, value.co_varnames
        if isinstance(value, property):
            return value.fget, value.fset
        if isinstance(value, staticmethod | classmethod) or hasattr(type(value), "cache_info"):
            return self._described(value.__wrapped__)
        if isinstance(value, MappingProxyType):
            return dict(value)
        if isinstance(value, frozenset):
            return set(value)
        if not isinstance(value, FunctionType | type | ModuleType):
            return value
        module = value.__name__ if isinstance(value, ModuleType) else value.__module__ or ""
        label = f"{_installed(module) or module} {getattr(value, '__qualname__', '')}"
        if id(value) in self._seen:
            return f"{label} {self._seen[id(value)][0]}"
        if isinstance(value, FunctionType) and (value.__closure__ or not _installed(module)):
            self._seen[id(value)] = len(self._seen), value
            # A library's decorator may hold the user's function.
            held = [cell.cell_contents for cell in value.__closure__ or ()]
            return (label, held) if _installed(module) else (label, held, *_reach(value, held))
        if _installed(module):
            return label
        self._seen[id(value)] = len(self._seen), value
        if isinstance(value, type):
            return label, value.__bases__, _own(value)
        return label  # A user's module counts by the names that functions take from it.


def _own(cls: type) -> dict[str, Any]:
    # scikit-learn adds its own descriptors to each subclass.
    added = ("sklearn", "builtins")
    return {
        name: part
        for name, part in vars(cls).items()
        if name not in _BOOKKEEPING
        and not (type(part).__module__.startswith(added) and "escriptor" in type(part).__name__)
        and type(part).__name__ != "RequestMethod"
    }


def _reach(function: FunctionType, held: list[Any]) -> tuple[Any, ...]:
    """Return a function's code, and what it names in its own module and in the user's others."""
    names = sorted(set(_names(function.__code__)))
    used = {name: function.__globals__[name] for name in names if name in function.__globals__}
    modules = [*used.values(), *held, *(sys.modules.get(name) for name in names)]
    for k, module in enumerate(modules):
        if isinstance(module, ModuleType) and not _installed(module.__name__):
            parts = {name: vars(module)[name] for name in names if name in vars(module)}
            used |= {f"{k} {name}": part for name, part in parts.items()}
            modules += [p for p in parts.values() if all(p is not known for known in modules)]
    return function.__code__, function.__defaults__, function.__kwdefaults__, used
