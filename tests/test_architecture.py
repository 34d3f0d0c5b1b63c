import ast
import inspect
import re
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import typer

import skforecast_bn as lib
from skforecast_bn.cli._app import app

SOURCE = Path(lib.__file__).parent
PINNED = Path(__file__).with_name("public_api.txt")
# A package may import from the layers before its own. Private top-level modules come first.
LAYERS = [
    {"data"},
    {"base", "discretize", "diagnostics"},
    {"network", "baselines", "timing", "detection", "volatility"},
    {"portfolio"},
    {"evaluation"},
    {"report", "persistence"},
    {"cli"},
    {"__init__", "__main__"},
]


def layer(name):
    name = lib._HOMES.get(name, name)
    return next((k for k, packages in enumerate(LAYERS) if name in packages), -1)


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def test_no_import_points_back():
    wrong = []
    for path in SOURCE.rglob("*.py"):
        home = path.relative_to(SOURCE).parts[0].removesuffix(".py")
        assert home.startswith("_") or layer(home) >= 0, f"{home} is in no layer"
        for name in imports_of(path):
            top, target = [*name.split("."), "report"][:2]  # The bare package reaches everything.
            if top == "skforecast_bn" and target != home and layer(target) >= max(layer(home), 0):
                wrong.append(f"{path}: {name}")
    assert not wrong


def test_packages_meet_through_their_faces():
    wrong = []
    for path in SOURCE.rglob("*.py"):
        home = ("skforecast_bn", *path.relative_to(SOURCE).parts[:-1])
        for name in imports_of(path):
            parts = tuple(name.split("."))
            private = next((k for k, part in enumerate(parts) if re.match("_[a-z]", part)), None)
            # The top-level helpers serve all. Anything else private is its own package's.
            if parts[0] == home[0] and private not in (None, 1) and parts[:private] != home:
                wrong.append(f"{path}: {name}")
    assert not wrong


def test_no_modules_import_each_other_in_a_circle():
    def module(path):
        return ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts)

    paths = {module(path): path for path in SOURCE.rglob("*.py") if path.stem != "__init__"}
    graph = {
        name: {m for i in imports_of(path) for m in (i, i.rpartition(".")[0]) if m in paths}
        for name, path in paths.items()
    }
    assert len(list(TopologicalSorter(graph).static_order())) == len(paths)


def test_each_public_name_is_on_its_packages_face():
    for package, names in lib._PACKAGES.items():
        assert set(names.split()) <= set(import_module(f"skforecast_bn.{package}").__all__)


def public_callables():
    for name in lib.__all__:
        thing = getattr(lib, name)
        if not (inspect.isclass(thing) and issubclass(thing, Warning)):
            yield name, thing
        for method, function in inspect.getmembers(thing) if inspect.isclass(thing) else ():
            ours = str(getattr(function, "__module__", "")).startswith("skforecast_bn")
            if ours and inspect.isroutine(function) and not method.startswith("_"):
                yield f"{name}.{method}", function


def describe_api():
    lines = ["DataWarning"]
    for name, function in public_callables():
        parameters = inspect.signature(function).parameters.values()
        bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
        lines.append(f"{name}{inspect.Signature(bare)}")
    for name, command in typer.main.get_command(app).commands.items():
        lines.append(f"skforecast-bn {name} {' '.join(p.opts[0] for p in command.params)}")
    return lines


def test_public_names_and_signatures_are_pinned():
    assert describe_api() == PINNED.read_text().splitlines()


def test_every_parameter_is_documented():
    missing = [
        f"{name}: {parameter}"
        for name, function in public_callables()
        if name not in ("Backtest", "Predictive", "Rows")
        for parameter in inspect.signature(function).parameters
        if parameter != "self" and not re.search(rf"\b{parameter}\b", inspect.getdoc(function))
    ]
    assert not missing


if __name__ == "__main__":  # After adding to the API. A line may gain parameters, and lose none.
    PINNED.write_text("\n".join(describe_api()) + "\n")
