import re
import shlex
from pathlib import Path

import pytest
import typer
from matplotlib import pyplot

import skforecast_bn as lib
from skforecast_bn.cli import main
from skforecast_bn.cli._app import app

ROOT = Path(__file__).parents[1]
FILES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("docs/guide/*.md")]
FILES += ROOT.glob("docs/models/*.md")
PAGES = {path.relative_to(ROOT).as_posix(): path for path in sorted(FILES)}
TEXT = {name: path.read_text("utf-8") for name, path in PAGES.items()}


def blocks(name, language):
    return re.findall(rf"^```{language}\n(.*?)^```", TEXT[name], re.DOTALL | re.MULTILINE)


@pytest.mark.filterwarnings("ignore:`pgmpy.estimators.StructureScore`")  # pgmpy's own import.
@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name, "python")])
def test_python_examples_run(name, tmp_path, monkeypatch):
    if name == "docs/integrations.md":
        for package in ("skforecast", "sktime", "arviz"):
            pytest.importorskip(package, reason="runs in `make test-oldest`, which has pandas 2")
    if name == "docs/graphs.md":
        pytest.importorskip("pgmpy")
    monkeypatch.chdir(tmp_path)
    scope = {"__name__": "example"}
    for block in blocks(name, "python"):
        if "skfolio" in block:  # It needs a newer scipy than `make test-oldest` has.
            pytest.importorskip("skfolio")
        exec(compile(block, name, "exec"), scope)
    pyplot.close("all")
    assert len(scope) > 2


def test_command_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("prices").mkdir()
    lib.load_sp500()[-900:].to_csv("prices/sp500.csv")
    lib.load_nasdaq()[-900:].to_csv("prices/nasdaq.csv")
    Path("positions.txt").write_text(blocks("README.md", "text")[0])
    Path("assets.csv").write_text(
        "name,currency,timezone,close\nsp500,USD,America/New_York,16:00\n"
    )
    lines = [line for name in PAGES for block in blocks(name, "sh") for line in block.splitlines()]
    commands = [
        shlex.split(line, comments=True) for line in lines if line.startswith("skforecast-bn")
    ]
    assert [main(words[1:]) for words in commands] == [0] * len(commands) != []


def test_the_page_of_commands_names_every_flag():
    commands = typer.main.get_command(app).commands.values()
    flags = {p.opts[0] for command in commands for p in command.params if p.opts[0].startswith("-")}
    assert (
        set(re.findall(r"`(--[a-z-]+)", TEXT["docs/commands.md"])) - {"--help", "--version"}
        == flags
    )


def test_links_lead_somewhere():
    links = [(name, link) for name in PAGES for link in re.findall(r"\]\(([^)#]+)", TEXT[name])]
    assert not [(name, link) for name, link in links if not (PAGES[name].parent / link).exists()]


def test_the_functions_that_the_model_pages_name_exist():
    pattern = r"`([a-z_/]+\.py)`: `([\w.]+)`"
    named = [pair for text in TEXT.values() for pair in re.findall(pattern, text)]
    assert len(named) > 50
    for file, name in named:
        source = (ROOT / "skforecast_bn" / file).read_text("utf-8")
        for part in name.split("."):
            assert re.search(rf"^\s*(def |class )?{part}\b *[(:=]", source, re.MULTILINE), (
                file,
                name,
            )
