"""The commands and their arguments. Each imports the library only when it runs, which keeps `--help` quick."""

from importlib import metadata
from pathlib import Path
from typing import Annotated, Any

import typer
from mpi4py import MPI

import fe_fish
from fe_fish import cases as bundled
from fe_fish.cli.progress import say, showing_progress
from fe_fish.io.folder import staged, writing
from fe_fish.parallel import on_root

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

CaseName = Annotated[str, typer.Argument(metavar="CASE", help="A case file, or the name of a bundled case.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write. By default under results/.")]
Set = Annotated[list[str] | None, typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Override an entry.")]
Force = Annotated[bool, typer.Option("--force", help="Replace earlier files.")]


def _version(asked: bool) -> None:
    if asked:
        say(f"fe-fish {metadata.version('fe-fish')}")
        raise typer.Exit


@app.callback()
def _options(version: Annotated[bool, typer.Option("--version", callback=_version, is_eager=True)] = False) -> None:
    """Simulate fish populations in the ocean. Every command also runs under mpirun."""


def _load(case: str, changes: list[str] | None) -> Any:
    from fe_fish.case.reading import parse_override

    load, overrides = fe_fish.load, dict(map(parse_override, changes or []))
    return on_root(MPI.COMM_WORLD, lambda: load(case, overrides))


def _conclude(summary: dict[str, Any], out: Path) -> None:
    for warning in summary["warnings"]:
        say(f"warning: {warning}")
    say(f"Report: {out / 'report.html'}")


@app.command()
def run(case: CaseName, out: Out = None, changes: Set = None, force: Force = False) -> None:
    """Simulate a case, and write its result and report."""
    loaded = _load(case, changes)
    out = out or Path("results", loaded.name)
    with showing_progress() as progress:
        result = fe_fish.run(loaded, out, force=force, progress=progress)
    _conclude(result.summary, out)


@app.command()
def mesh(case: CaseName, out: Out = None, changes: Set = None, force: Force = False) -> None:
    """Write a case's mesh for gmsh, and draw it."""
    from fe_fish import api

    loaded = _load(case, changes)
    out = out or Path("results", f"{loaded.name}-mesh")
    ocean = api.mesh(loaded, out, force)
    say(f"{len(ocean.surface.points):,} nodes by {len(ocean.levels)} size levels. Picture: {out / 'mesh.png'}")


@app.command()
def cases() -> None:
    """List the bundled cases."""
    for name in bundled.names():
        say(f"{name:20}{bundled.describe(name)}")


@app.command()
def init(
    name: Annotated[str, typer.Argument(help="A bundled case.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put the copy.")],
    force: Force = False,
) -> None:
    """Copy a bundled case and its data to a folder, to edit."""
    with staged(MPI.COMM_WORLD, folder, bundled.files(name), force) as scratch, writing(folder):
        on_root(MPI.COMM_WORLD, lambda: bundled.copy(name, scratch))
    say(f"Edit {folder / bundled.CASE_FILE}, then: fe-fish run {folder / bundled.CASE_FILE}")
