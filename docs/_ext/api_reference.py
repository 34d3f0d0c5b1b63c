"""The API reference: a page for each public name, from its docstring."""

import inspect
from collections import defaultdict
from pathlib import Path

import skforecast_bn

INTRODUCTION = """\
API
===

Every name here is imported from ``skforecast_bn``. Where a paper's settings are not the best ones,
the class method ``published()`` gives the paper's. Bad input raises ``ValueError``. Whatever draws
random numbers takes ``random_state``, which is 0 by default except in ``simulate_crash``. Each plot
takes ``ax=`` and returns the axes.
"""
TITLES = {
    "io": "Reading files",
    "data": "Returns and samples",
    "features": "Windows",
    "network": "The Bayesian network",
    "discretize": "Discretisation",
    "baselines": "Baselines",
    "timing": "Timing",
    "detection": "Detection",
    "volatility": "Stochastic volatility",
    "diagnostics": "MCMC diagnostics",
    "portfolio": "Portfolio risk",
    "evaluation": "Evaluation",
    "report": "Plots and descriptions",
    "graphs": "Other libraries",
    "persistence": "Saved models",
    "base": "Writing a forecaster",
    "_utils": "Warnings",
}


def own_methods(cls):
    """Name the public methods and properties that this library defines, in the class or a base."""
    names = set()
    for base in cls.__mro__:
        if not base.__module__.startswith("skforecast_bn"):
            continue
        for name, member in vars(base).items():
            is_method = inspect.isroutine(member) or isinstance(member, property)
            is_routing = name.endswith("_request")  # scikit-learn adds these to every estimator.
            is_public = not name.startswith("_") and not name.endswith("_")
            if is_method and is_public and not is_routing:
                names.add(name)
    return sorted(names)


def page_of(name):
    public = getattr(skforecast_bn, name)
    heading = f"{name}\n{'=' * len(name)}\n\n.. currentmodule:: skforecast_bn\n\n"
    if not inspect.isclass(public):
        return f"{heading}.. autofunction:: {name}\n"
    methods = "".join(f"\n   .. auto{kind_of(public, m)}:: {m}\n" for m in own_methods(public))
    return f"{heading}.. autoclass:: {name}\n{methods}"


def kind_of(cls, name):
    if isinstance(inspect.getattr_static(cls, name), property):
        return "property"
    return "method"


def index_page():
    names_by_package = defaultdict(list)
    for name in skforecast_bn.__all__:
        package = getattr(skforecast_bn, name).__module__.split(".")[1]
        names_by_package[package].append(name)
    text = INTRODUCTION
    # A package without a title raises here, so that no name is left out.
    for package in sorted(names_by_package, key=list(TITLES).index):
        title = TITLES[package]
        names = names_by_package[package]
        text += f"\n{title}\n{'-' * len(title)}\n\n.. list-table::\n   :widths: 35 65\n\n"
        for name in names:
            summary = inspect.getdoc(getattr(skforecast_bn, name)).splitlines()[0]
            text += f"   * - :obj:`~skforecast_bn.{name}`\n     - {summary}\n"
        text += f"\n.. toctree::\n   :hidden:\n   :caption: {title}\n\n"
        text += "".join(f"   {name}\n" for name in names)
    return text


def write_pages(app):
    folder = Path(app.srcdir) / "api"
    folder.mkdir(exist_ok=True)
    pages = {f"{name}.rst": page_of(name) for name in skforecast_bn.__all__}
    pages["index.rst"] = index_page()
    for path in folder.iterdir():
        if path.name not in pages:
            path.unlink()
    for name, text in pages.items():
        (folder / name).write_text(text, "utf-8")


def setup(app):
    app.connect("builder-inited", write_pages)
