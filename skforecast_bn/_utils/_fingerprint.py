"""A fingerprint of models and settings that also covers the code of the user's own functions.

A checkpoint may be resumed only if nothing has changed. Pickle records a function or a class by
its name alone, so an edit to it would go unseen. Here the user's own code is hashed by its content,
and installed code by its name and version.
"""

import hashlib
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

from joblib.hashing import NumpyHasher

_PACKAGE_FOLDER = Path(__file__).parents[1]
_INSTALL_FOLDERS = tuple({sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib")})

# Attributes that Python puts on a class, and that say nothing about what it computes.
_BOOKKEEPING = frozenset(
    "__dict__ __weakref__ __doc__ __firstlineno__ __slotnames__ __annotations__ _abc_impl "
    "__dataclass_fields__ __dataclass_params__".split()
)


def fingerprint(value: Any) -> str:
    """Hash a value, this package's source, and the code and constants that the value relies on."""
    try:
        source_files = sorted(_PACKAGE_FOLDER.rglob("*.py"))
        package_digest = _digest_of_files(*source_files)
        return str(_CodeHasher().hash((package_digest, value)))
    except Exception as error:  # Pickling raises many kinds.
        raise ValueError(
            f"A checkpoint cannot tell whether these models have changed ({error}). Leave out "
            "checkpoint=."
        ) from None


class _CodeHasher(NumpyHasher):
    """joblib's hasher, which is given a description in place of each piece of code."""

    def __init__(self) -> None:
        super().__init__()
        self._number_by_id: dict[int, int] = {}
        self._visited: list[Any] = []  # Keeps them alive, so that no other object gets their id.

    def save(self, value: Any) -> None:
        super().save(self._describe(value))

    def _describe(self, value: Any) -> Any:
        """Return what stands for a value in the hash. Plain data stands for itself."""
        if isinstance(value, CodeType):  # Without its line numbers, so that it may move.
            return value.co_code, value.co_consts, value.co_names, value.co_varnames
        if isinstance(value, property):
            return value.fget, value.fset
        is_cached_function = hasattr(type(value), "cache_info")
        if isinstance(value, staticmethod | classmethod) or is_cached_function:
            return self._describe(value.__wrapped__)
        if isinstance(value, MappingProxyType):
            return dict(value)
        if isinstance(value, frozenset):  # joblib sorts the members of a set.
            return set(value)
        if isinstance(value, FunctionType | type | ModuleType):
            return self._describe_definition(value)
        return value

    def _describe_definition(self, value: FunctionType | type | ModuleType) -> Any:
        """Describe a function, a class or a module: by its content if the user can edit it."""
        module = _module_name(value)
        installed = _installed_identity(module)
        label = f"{installed or module} {getattr(value, '__qualname__', '')}"
        if id(value) in self._number_by_id:  # Code may refer to itself.
            return f"{label} {self._number_by_id[id(value)]}"

        # A library's decorator may hold the user's function in its closure.
        has_closure = isinstance(value, FunctionType) and bool(value.__closure__)
        if installed and not has_closure:
            return label
        self._number_by_id[id(value)] = len(self._visited)
        self._visited.append(value)

        if isinstance(value, ModuleType):  # It counts by the names that functions take from it.
            return label
        if isinstance(value, type):
            return label, value.__bases__, _class_members(value)
        closure = [cell.cell_contents for cell in value.__closure__ or ()]
        if installed:
            return label, closure
        used_names = _values_of_used_names(value, closure)
        return label, closure, value.__code__, value.__defaults__, value.__kwdefaults__, used_names


def _module_name(value: FunctionType | type | ModuleType) -> str:
    if isinstance(value, ModuleType):
        return value.__name__
    return value.__module__ or ""


@cache
def _digest_of_files(*files: Path) -> str:
    content = b"".join(file.read_bytes() for file in files)
    return hashlib.sha256(content).hexdigest()


def _installed_identity(module: str) -> tuple[str, ...] | None:
    """Identify a module that is not the user's to edit. Return None for the user's own."""
    package = module.partition(".")[0]
    if package == "__main__":
        return None
    if package == _PACKAGE_FOLDER.name or package in sys.stdlib_module_names:
        return (module,)
    file = getattr(sys.modules.get(module), "__file__", None)
    if file and (file.startswith(_INSTALL_FOLDERS) or "site-packages" in file):
        version = str(getattr(sys.modules.get(package), "__version__", ""))
        return module, version, _digest_of_files(Path(file))
    return None


def _class_members(cls: type) -> dict[str, Any]:
    """Return the methods and attributes that the user wrote in a class."""
    members = {}
    for name, member in vars(cls).items():
        if name not in _BOOKKEEPING and not _is_generated_descriptor(member):
            members[name] = member
    return members


def _is_generated_descriptor(member: Any) -> bool:
    """Whether this is one of the descriptors that Python or scikit-learn adds to each subclass."""
    kind = type(member)
    if kind.__name__ == "RequestMethod":
        return True
    is_descriptor = "descriptor" in kind.__name__.lower()
    return is_descriptor and kind.__module__.startswith(("sklearn", "builtins"))


def _used_names(code: CodeType) -> Iterator[str]:
    """Yield the global and attribute names in some code, and in the functions nested in it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _used_names(constant)


def _values_of_used_names(function: FunctionType, closure: list[Any]) -> dict[str, Any]:
    """Return what a function's names refer to, in its own module and in the user's others."""
    names = sorted(set(_used_names(function.__code__)))
    values = {name: function.__globals__[name] for name in names if name in function.__globals__}

    # A module may be reached as a global, through the closure, or by an import in the function.
    reachable = list(values.values()) + closure + [sys.modules.get(name) for name in names]
    # The list grows during the loop, since a module's members may be modules in turn.
    for position, module in enumerate(reachable):
        if not isinstance(module, ModuleType) or _installed_identity(module.__name__):
            continue
        for name in names:
            if name not in vars(module):
                continue
            member = vars(module)[name]
            values[f"{position} {name}"] = member
            if not any(member is known for known in reachable):
                reachable.append(member)
    return values
