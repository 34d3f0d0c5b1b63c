"""The application: its commands, their shared options, and what every run ends with."""

import inspect
import io
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from skforecast_bn import __version__
from skforecast_bn._utils import merge_notes, printable
from skforecast_bn.cli import benchmark, detect, forecast, risk, timing, volatility
from skforecast_bn.cli._context import Context
from skforecast_bn.cli._wording import in_flags

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
_COMMANDS = (
    benchmark.benchmark,
    forecast.forecast,
    risk.risk,
    timing.timing,
    detect.detect,
    volatility.volatility,
)
_POSITIONAL = ("file", "files", "driver")


def _show_version(wanted: bool) -> None:
    if wanted:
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


def _register(command: Callable[..., Any]) -> None:
    """Add a function that takes a ``Context`` and returns a ``Report``, with the shared options."""
    shared = inspect.signature(Context).parameters
    own = list(inspect.signature(command).parameters.values())[1:]

    def run(**arguments: Any) -> int:
        context = Context(**{name: arguments.pop(name) for name in shared})
        given = [*arguments.values(), context.report, context.csv]
        paths = [
            str(p)
            for v in given
            for p in (v if isinstance(v, list) else [v])
            if isinstance(p, Path)
        ] + [str(arguments.get("model"))] * ("=" in str(arguments.get("model")))
        options = [name for name in run.__annotations__ if name not in _POSITIONAL]
        context.paths = paths  # Files that are found in a folder join them.
        context.reword = partial(in_flags, flags=options, paths=paths)
        try:
            return _execute(command, context, arguments)
        except ValueError as error:
            raise ValueError(context.reword(error)) from None

    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *shared.values())]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in parameters}
    app.command(command.__name__, help=command.__doc__)(run)


for _command in _COMMANDS:
    _register(_command)


def _execute(command: Callable[..., Any], context: Context, arguments: dict[str, Any]) -> int:
    """Run a command, write all its output, and return its exit status."""
    from skforecast_bn._utils import QualityWarning, UnitWarning, write_atomic
    from skforecast_bn.report import print_report, render_html, to_csv, to_json

    context.claim_output(context.report)
    context.claim_output(context.csv)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        report = command(context, **arguments)
    # A file's faults are told as it is read, from all its columns. The unit is the command's own.
    known = QualityWarning, UnitWarning
    told = [
        w for w in caught if not issubclass(w.category, known) or context.names_a_file(w.message)
    ]
    notes = merge_notes([context.reword(warning.message) for warning in told])
    for note in notes:
        print(f"Warning: {note}", file=sys.stderr)
    if context.report is not None:
        page = render_html(report, context.describe_sources(), notes)
        write_atomic(context.report, page.encode(errors="replace"))
    if context.csv is not None:
        write_atomic(context.csv, to_csv(report.main))
    if context.json:
        head = {"command": command.__name__, "verdict": report.verdict, "sources": context.sources}
        print(to_json(head | report.data | {"warnings": notes}))
    else:
        print_report(report, context.describe_sources(), context.full)
    sys.stdout.flush()  # A reader who has left is noticed here, and not as Python shuts down.
    return int(report.status)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line.

    Parameters
    ----------
    arguments : sequence of str, optional
        The default is the process's own.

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
    problem: object
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    try:
        return app(words, prog_name="skforecast-bn", standalone_mode=False) or 0
    except BrokenPipeError:  # The reader has left, as `head` does.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except OSError as error:
        problem, status = f"{error.filename}: {error.strerror}." if error.filename else error, 1
    except MemoryError:
        problem, status = "There is not enough memory. Use fewer rows or smaller settings.", 1
    except ValueError as error:
        problem, status = error, 1
    except Exception as error:
        # Typer's usage errors come from click or from its own copy, depending on its version.
        if not hasattr(error, "format_message"):
            raise
        problem, status = f"{error.format_message()} See --help.", 2
    print(f"Error: {printable(problem)}", file=sys.stderr)
    return status
