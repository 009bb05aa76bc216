"""The program and its commands that are not jobs. Each imports the library only when it runs, so `--help` is quick."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Annotated

import typer
from mpi4py import MPI

import fe_fish
from fe_fish import cases as bundled
from fe_fish.cli import jobs
from fe_fish.cli.options import CaseName, Force, Laws, Out, Set, load_case
from fe_fish.cli.progress import say
from fe_fish.errors import FishError, InputError, collecting_warnings
from fe_fish.io.output.folder import staged, writing
from fe_fish.parallel import on_root

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

for _command in jobs.COMMANDS:
    app.command()(_command)


def _print_version(asked: bool) -> None:
    """Print the version and exit, if --version was given."""
    if asked:
        say(f"fe-fish {metadata.version('fe-fish')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, is_eager=True)] = False,
) -> None:
    """Simulate fish populations in the ocean. Every command also runs under mpirun."""


@contextmanager
def _showing_warnings() -> Iterator[None]:
    """Collect the block's warnings and print them when it ends, for a command that has no summary to hold them."""
    with collecting_warnings() as warnings:
        yield
    for warning in warnings:
        say(f"warning: {warning}")


@app.command()
def report(folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a finished job.")]) -> None:
    """Draw the report of a finished job, such as one that was run with --no-report."""
    with _showing_warnings():
        path = fe_fish.draw_report(folder)
    say(f"Report: {path}")


@app.command()
def mesh(case: CaseName, out: Out = None, changes: Set = None, laws: Laws = None, force: Force = False) -> None:
    """Write a case's mesh for gmsh, and draw it."""
    from fe_fish.api import forward

    loaded = load_case(case, changes, laws)
    out = out or Path("results", f"{loaded.name}-mesh")
    with _showing_warnings():
        ocean = forward.mesh(loaded, out, force)
    say(f"{len(ocean.surface.points):,} nodes by {len(ocean.levels)} size levels. Picture: {out / 'mesh.png'}")


@app.command()
def convert(
    source: Annotated[
        Path, typer.Argument(help="A .dym, .xml or NetCDF file, a starter or data file of Stock Synthesis, or a case.")
    ],
    target: Annotated[Path, typer.Argument(help="The file of the other kind to write, or a folder for the case.")],
    variable: Annotated[str, typer.Option(help="The variable's name in the NetCDF file.")] = "",
    unit: Annotated[str | None, typer.Option(help="Its unit, where the source does not give it.")] = None,
    level: Annotated[int | None, typer.Option(min=0, help="The depth level to take from NetCDF.")] = None,
    first_year: Annotated[
        int | None, typer.Option(min=1, max=9000, help='The calendar year of the first "year", if those are quarters.')
    ] = None,
    year_months: Annotated[
        int | None, typer.Option(min=1, max=12, help='The months that a "year" stands for, if the file says 12.')
    ] = None,
    box: Annotated[
        tuple[float, float, float, float] | None,
        typer.Option(metavar="WEST EAST SOUTH NORTH", help="The edges, in degrees, of the map to put a case on."),
    ] = None,
    force: Force = False,
) -> None:
    """Convert between DYM2 and NetCDF, make a case from SEAPODYM or Stock Synthesis, or put a case on a map."""
    from fe_fish.api import conversions
    from fe_fish.cases.converted import LEFT_OUT
    from fe_fish.io.foreign.stock_synthesis.settings_files import is_starter

    suffix = source.suffix.lower()
    if suffix in (".toml", ".xml"):
        kind = suffix
    elif {suffix, target.suffix.lower()} & {".dym", ".nc", ".nc4", ".zarr"}:
        kind = "grid"
    else:
        kind = "starter" if on_root(MPI.COMM_WORLD, lambda: is_starter(source)) else "data"
    options: dict[str, dict[str, object]] = {
        "grid": {"--variable": variable or None, "--unit": unit, "--level": level},
        "data": {"--first-year": first_year, "--year-months": year_months},
        ".toml": {"--box": box},
    }
    of_others = [option for other, of_kind in options.items() if other != kind for option in of_kind.items()]
    if misplaced := [name for name, value in of_others if value is not None]:
        raise InputError(f"{misplaced[0]} is not for a file of this kind; remove it")
    with _showing_warnings():
        if kind == ".xml":
            return say(f"Run it with: fe-fish run {conversions.convert_to_case(source, target, force)}")
        if kind == "grid":
            return conversions.convert(source, target, variable, unit, level, force)
        if kind == "data":
            conversions.convert_synthesis(source, target, first_year, force, year_months)
        elif kind == "starter":
            conversions.from_stock_synthesis(source, target, force=force)
        elif box:
            conversions.onto_map(fe_fish.load(source), target, box, force=force)
        else:
            raise InputError("to put a case on a map, give its edges with --box WEST EAST SOUTH NORTH")
    left_out = (target / LEFT_OUT).read_text(encoding="utf-8").splitlines()
    say("\n".join(["Not carried over:", *(f"  {sentence}" for sentence in left_out)]))
    case = target / bundled.CASE_FILE
    say(f"Edit the lines marked GUESS in {case}." if kind == "data" else f"Fit it with: fe-fish fit {case}")


@app.command()
def doctor() -> None:
    """Check the installation, and say how to cure what is wrong."""
    from fe_fish.cli.doctor import examine

    failed = []
    for name, passed, finding in examine():
        say(f"{'ok' if passed else 'FAILED':8}{name:12}{finding}")
        failed += [] if passed else [name]
    if failed:
        raise FishError(f"this installation has trouble with: {', '.join(failed)}")


@app.command()
def cases() -> None:
    """List the bundled cases."""
    for name in bundled.names():
        say(f"{name:21}{bundled.describe(name)}")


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
