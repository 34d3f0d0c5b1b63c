import inspect
import re
from importlib import import_module
from pathlib import Path

import typer

import skforecast_bn as lib
from skforecast_bn.cli._app import app

PINNED = Path(__file__).with_name("public_api.txt")


def test_public_names_import_from_the_packages_that_first_held_them():
    from skforecast_bn import data

    for name in ("make_windows", "read_holdings", "read_panel", "read_prices"):
        assert getattr(data, name) is getattr(lib, name)
    assert not hasattr(data, "PortfolioNetwork")


def test_each_public_name_is_on_its_packages_face():
    for name in lib.__all__:
        package = getattr(lib, name).__module__.split(".")[1]
        assert name in import_module(f"skforecast_bn.{package}").__all__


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
