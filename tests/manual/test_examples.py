"""Every block and command of the README and the manual is run or loaded. test_tutorials.py follows the tutorials."""

import re
import shlex
import subprocess
import tomllib
from importlib import import_module
from pathlib import Path

import pytest
import tomli_w
import typer

import fe_fish
from fe_fish import cases
from fe_fish.case.reading import parse_override
from fe_fish.cli.commands import app
from fe_fish.population.registry import ENTRY_POINTS
from tests.manual.pages import PAGES, ROOT, TUTORIALS, blocks, commands

# What a part of a case file on a page takes for granted.
BASE_CASE = {
    "model": "ocean-size",
    "domain": {"box": {"west": 50, "east": 80, "south": -10, "north": 10}, "resolution": "10 degree"},
    "size": {"cells": 5},
    "time": {"start": "2000-01", "months": 1, "step": "15 day"},
    "forcing": {"temperature": "25 degC", "forage": 1000},
    "parameters": {"age": {"law": "power", "value": "2 year", "at": "60 cm", "exponent": 2}},
    "fleets": {name: {"effort": 1} for name in ("purse_seine", "longline", "seine", "pole", "net")},
    "output": {"grid": "10 degree"},
}
FOR_OTHER_PROGRAMS = "mkdir", "cat", "pip", "python3.12", "docker", "conda"


def for_each_page_with(language):
    """Return a mark that runs a test on each page that has blocks in this language.

    The tutorials have their own tests, and the reference only quotes from other pages and the bundled cases.
    """
    pages = [page for page in PAGES if page not in [*TUTORIALS, ROOT / "docs/case-file.md"] and blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=[page.name for page in pages])


def merged(base, part):
    """Return the nested entries of `base`, updated by those of `part`."""
    both = {key for key in base.keys() & part.keys() if isinstance(base[key], dict) and isinstance(part[key], dict)}
    return base | part | {key: merged(base[key], part[key]) for key in both}


def test_every_block_is_of_a_kind_that_is_tested():
    assert {block.language for page in PAGES for block in blocks(page)} == {"python", "toml", "sh", "csv", "json"}
    for page in PAGES:
        assert page.read_text().count("```") == 2 * len(blocks(page)), page


@for_each_page_with("toml")
def test_every_toml_block_of_a_page_loads(page, tmp_path):
    for block in blocks(page, "toml"):
        entries = tomllib.loads(block.text)
        if "project" in entries:
            assert list(entries["project"]["entry-points"]) == [ENTRY_POINTS]
            continue
        for name in re.findall(r'"([\w*]+\.(?:csv|nc|xlsx|geojson))"', block.text):
            (tmp_path / name.replace("*", "1")).touch()
        (tmp_path / "case.toml").write_text(
            tomli_w.dumps(entries if "model" in entries else merged(BASE_CASE, entries))
        )
        assert fe_fish.load(tmp_path / "case.toml").settings.model == entries.get("model", "ocean-size")


@for_each_page_with("python")
def test_every_python_block_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine").mkdir()
    Path("mine/woa.nc").touch()
    Path("mine/catch.csv").write_text("year,month,catch_t\n2000,1,5\n")
    fitted = {
        "fleets": {"net": {"catch": "catch.csv"}},
        "estimate": {"parameters": ["natural_mortality", "growth_rate", "fleets.net.catchability"]},
    }
    Path("mine/case.toml").write_text(tomli_w.dumps(merged(BASE_CASE, fitted)))
    case = fe_fish.load("mine/case.toml")
    names = {"fe_fish": fe_fish, "case": case, "result": fe_fish.run(case), "np": import_module("numpy")}
    for block in blocks(page, "python"):
        exec(block.text, names)
    assert names["case"].settings.model == "ocean-size"


def load_fe_fish(name, *arguments):
    """Parse the command, and load a bundled case that it names. A sentence may name a command without its arguments."""
    command = typer.main.get_command(app).commands[name]
    if not arguments:
        return
    given = command.make_context(name, list(arguments)).params
    if given.get("case") in cases.names():
        fe_fish.load(given["case"], dict(map(parse_override, given["changes"] or ())))
    elif bare := given.get("case") or given.get("name"):
        assert bare == "CASE" or bare in cases.names() or Path(bare).suffix in (".toml", ".xml")


def check_command(program, *arguments):
    """Check that a command's program, arguments and files exist, without doing its work."""
    if program == "fe-fish":
        load_fe_fish(*arguments)
    elif program == "mpirun":
        check_command(*arguments[2:])
    elif program == "make":
        subprocess.run(["make", "--dry-run", *arguments], cwd=ROOT, check=True, capture_output=True)
    elif program == "python" and arguments[0] == "-m":
        assert arguments[1].endswith("NAME") or import_module(arguments[1]).__doc__
    elif program in ("python", "pytest", "sh", "sbatch"):
        assert (ROOT / arguments[0]).exists()
    elif program == ".":
        assert arguments[0].endswith("/bin/activate")
    elif program == "docker" and arguments[0] == "build":
        assert (ROOT / arguments[arguments.index("-f") + 1]).exists()
    elif program == "docker" and (inside := arguments[arguments.index("fe-fish") + 1 :]):
        check_command(*inside)
    else:
        assert program in FOR_OTHER_PROGRAMS


def test_every_command_loads():
    lines = {line for page in PAGES for line in commands(page)}
    assert len(lines) > 50
    for line in sorted(lines):
        print(line)
        check_command(*shlex.split(line, comments=True))
