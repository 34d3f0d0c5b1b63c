"""The application: its commands, their shared options, and what every run ends with.

A command is a function of a ``Context`` and its own options, which returns a ``Report``. This
module adds the shared options to each, writes the report, and turns errors into exit statuses.
"""

import atexit
import gc
import inspect
import io
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from skforecast_bn import __version__
from skforecast_bn._utils import merge_notes, printable
from skforecast_bn.cli import benchmark, detect, forecast, risk, timing, volatility
from skforecast_bn.cli._context import Context

if TYPE_CHECKING:
    from skforecast_bn.report import Report

Command = Callable[..., "Report"]

_COMMANDS = (
    benchmark.benchmark,
    forecast.forecast,
    risk.risk,
    timing.timing,
    detect.detect,
    volatility.volatility,
)
# The commands' parameters that are arguments, and so have no flag.
_POSITIONAL = ("file", "files", "driver")
# Python's default has the garbage collector run hundreds of times while numba is imported.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000

_EXIT_SUCCESS = 0
_EXIT_FAILURE = 1
_EXIT_BAD_USAGE = 2
_EXIT_INTERRUPTED = 130  # As shells report it: 128 and the number of SIGINT.

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)


def _show_version(requested: bool) -> None:
    """Print the version and exit, if --version was given."""
    if requested:
        print(f"skforecast-bn {__version__}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Forecast, time and monitor a price file, out of sample.

    Without a file, each command runs on the S&P 500 from 1999 to 2018, and risk adds the NASDAQ.
    """


def _register(command: Command) -> None:
    """Add a command to the application, with the parameters of ``Context`` as further options."""
    shared_parameters = list(inspect.signature(Context).parameters.values())
    command_parameters = list(inspect.signature(command).parameters.values())[1:]  # Not context.
    parameters = [
        parameter.replace(kind=parameter.KEYWORD_ONLY)
        for parameter in command_parameters + shared_parameters
    ]
    option_names = [parameter.name for parameter in parameters if parameter.name not in _POSITIONAL]

    def run(**arguments: Any) -> int:
        shared = {parameter.name: arguments.pop(parameter.name) for parameter in shared_parameters}
        context = Context(**shared)
        context.option_names = option_names
        context.paths = _paths_among(arguments | shared)
        try:
            return _execute(command, context, arguments)
        except ValueError as error:
            raise ValueError(context.reword(error)) from None

    # Typer builds the options from a function's signature and annotations.
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(command.__name__, help=command.__doc__)(run)


for _command in _COMMANDS:
    _register(_command)


def _paths_among(arguments: dict[str, Any]) -> list[str]:
    """Return the paths that the user typed, which a message must give back unchanged."""
    paths = []
    for value in arguments.values():
        if isinstance(value, Path):
            paths.append(str(value))
        elif isinstance(value, list):
            paths.extend(str(item) for item in value if isinstance(item, Path))
    # The --model of forecast is text, since it may be a model's name. No such name has this sign.
    model = arguments.get("model")
    if isinstance(model, str) and "=" in model:
        paths.append(model)
    return paths


def _execute(command: Command, context: Context, arguments: dict[str, Any]) -> int:
    """Run a command, write all its output, and return its exit status."""
    _import_libraries()
    context.claim_output(context.report)
    context.claim_output(context.csv)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        report = command(context, **arguments)

    messages = _warnings_to_show(caught, context)
    for message in messages:
        print(f"Warning: {message}", file=sys.stderr)
    _write_output(command.__name__, report, messages, context)
    return int(report.status)


def _import_libraries() -> None:
    """Import what every command needs, so that no warning of an import counts as the command's.

    These modules make a few hundred thousand objects that live until the process ends. The garbage
    collector would search them again and again, and at the exit too, and find next to nothing. So
    it rests during the imports, and ``gc.freeze`` then takes them out of its sight.
    """
    was_collecting = gc.isenabled()
    is_first_import = "sklearn" not in sys.modules  # Else the objects are a calling program's.
    gc.disable()
    try:
        import pandas  # noqa: F401
        import sklearn.base  # noqa: F401

        if is_first_import:
            gc.freeze()
            atexit.register(gc.freeze)  # For the modules that the command goes on to import.
            gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    finally:
        if was_collecting:
            gc.enable()


def _warnings_to_show(caught: list[warnings.WarningMessage], context: Context) -> list[str]:
    """Return a run's warnings in the terms of the command line, each once."""
    from skforecast_bn._utils import QualityWarning, UnitWarning

    messages = []
    for warning in caught:
        # Outliers and stale prices are reported as a file is read, under its name, and the models
        # would repeat them. The unit of the returns is the command's choice, and not the user's.
        is_about_data = issubclass(warning.category, QualityWarning | UnitWarning)
        if not is_about_data or context.names_a_file(warning.message):
            messages.append(context.reword(warning.message))
    return merge_notes(messages)


def _write_output(
    command_name: str, report: "Report", messages: list[str], context: Context
) -> None:
    """Write the page and the CSV if they were asked for, and print the report or its JSON."""
    from skforecast_bn._utils import write_atomic
    from skforecast_bn.report import print_report, render_html, to_csv, to_json

    if context.report is not None:
        page = render_html(report, context.describe_sources(), messages)
        write_atomic(context.report, page.encode(errors="replace"))
    if context.csv is not None:
        write_atomic(context.csv, to_csv(report.main))
    if context.json:
        header = {"command": command_name, "verdict": report.verdict, "sources": context.sources}
        print(to_json(header | report.data | {"warnings": messages}))
    else:
        print_report(report, context.describe_sources(), context.full)
    sys.stdout.flush()  # A reader who has left is noticed here, and not as Python shuts down.


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line.

    Parameters
    ----------
    arguments : sequence of str, optional
        The words after the program's name. The default is the process's own.

    Returns
    -------
    int
        The exit status: 0, or 1 for bad data, 2 for bad usage and 130 for an interrupt. A command
        may give another for what it found, after all its output is written.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A console may lack a column name's letters.
    # Our matrices are small, and threads only contend over them. numpy is not imported yet.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if arguments is None:
        arguments = sys.argv[1:]
    words = list(arguments) or ["--help"]

    try:
        status = app(words, prog_name="skforecast-bn", standalone_mode=False)
    except BrokenPipeError:  # The reader has left, as `head` does.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _EXIT_FAILURE
    except (KeyboardInterrupt, typer.Abort):
        return _EXIT_INTERRUPTED
    except OSError as error:
        if error.filename:
            return _report_error(f"{error.filename}: {error.strerror}.")
        return _report_error(error)
    except MemoryError:
        return _report_error("There is not enough memory. Use fewer rows or smaller settings.")
    except ValueError as error:
        return _report_error(error)
    except Exception as error:
        # Typer's usage errors come from click or from its own copy, depending on its version.
        if not hasattr(error, "format_message"):
            raise
        return _report_error(f"{error.format_message()} See --help.", _EXIT_BAD_USAGE)
    return status or _EXIT_SUCCESS


def _report_error(problem: object, status: int = _EXIT_FAILURE) -> int:
    """Print an error on standard error, and return the exit status."""
    print(f"Error: {printable(problem)}", file=sys.stderr)
    return status
