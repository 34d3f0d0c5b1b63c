"""A report as one HTML page that needs no other file."""

import base64
import io
import warnings
from importlib.resources import files

from skforecast_bn import __version__
from skforecast_bn.report._cells import tabulate
from skforecast_bn.report._document import Plot, Report

_WIDE = 9.0  # Inches.
_NARROW = 4.3  # Inches. A phone gets its own drawing, so that its text stays legible.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "report", "font.size": 9.5, "text.usetex": False}
_FOLD_OVER = 30  # Rows. A longer table would push the rest of the page off the screen.
_WRAP_OVER = 20  # Characters. On paper a longer text may wrap, and a date or an amount never does.
_GUTTER = 2  # Characters between two columns on paper.


def render_html(report: Report, sources: list[str], notes: list[str]) -> str:
    """Render the page, with every piece of text escaped."""
    from jinja2 import Environment, StrictUndefined

    source = files("skforecast_bn.report").joinpath("templates/report.html").read_text("utf-8")
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    return environment.from_string(source).render(
        report=report,
        sources=sources,
        notes=notes,
        version=__version__,
        kind=lambda section: type(section).__name__,
        tabulate=tabulate,
        printed_width=_printed_width,
        fold_over=_FOLD_OVER,
        wrap_over=_WRAP_OVER,
        wide=lambda plot: _image(plot, _WIDE),
        narrow=lambda plot: _image(plot, _NARROW),
    )


def _printed_width(headings: list[str], rows: list[list[str]]) -> int:
    """Return the characters that a table needs across, from which its type on paper is sized."""
    width = 0
    for column, heading in enumerate(headings):
        texts = heading.split() + [row[column] for row in rows]
        longest = max(map(len, texts))
        width += min(longest, _WRAP_OVER) + _GUTTER
    return width


def _image(plot: Plot, width: float) -> str:
    """Draw a plot so many inches wide, and return it as an SVG in a data URL."""
    import matplotlib
    from matplotlib.figure import Figure

    buffer = io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")  # The browser draws text.
        figure = Figure(figsize=(width, plot.height), layout="constrained")
        plot.draw(ax=figure.subplots())
        figure.savefig(buffer, format="svg", dpi=160, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
