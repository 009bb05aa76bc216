"""The commands and their arguments. Each imports the library only when it runs, which keeps `--help` quick."""

import re
import shlex
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Annotated, Any

import typer
from mpi4py import MPI

import fe_fish
from fe_fish import cases as bundled
from fe_fish.cli.progress import say, showing_progress
from fe_fish.errors import FishError, InputError, blame, collecting_warnings
from fe_fish.io.output.folder import REPORT, staged, writing
from fe_fish.io.output.summaries import CommonSummary
from fe_fish.parallel import on_root, together

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

CaseName = Annotated[str, typer.Argument(metavar="CASE", help="A case file, SEAPODYM's .xml, or a bundled case.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write. By default under results/.")]
Set = Annotated[list[str] | None, typer.Option("--set", metavar="TABLE.KEY=VALUE", help="Override an entry.")]
Laws = Annotated[
    Path | None, typer.Option(metavar="FILE.py", help="Run this Python file, for the case's laws, terms or model.")
]
Force = Annotated[bool, typer.Option("--force", help="Replace earlier files.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Draw no report; fe-fish report DIR draws it later.")]
Resume = Annotated[bool, typer.Option("--resume", help="Go on from where a stopped job had got to.")]


def _parse_wall_time(text: str) -> float:
    """Return the seconds in Slurm's [DAYS-]HOURS:MINUTES:SECONDS, or in a quantity such as "150 min".

    Raises InputError for any other text.
    """
    from fe_fish.case.units import magnitude

    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text):
        return float(
            sum(int(part or 0) * unit for part, unit in zip(clock.groups(), (86400, 3600, 60, 1), strict=True))
        )
    with blame("--wall-time"):
        return magnitude(text, "s")


WallTime = Annotated[
    float | None,
    typer.Option(parser=_parse_wall_time, metavar="TIME", help="Stop, ready to resume, after 2:30:00 or 150min."),
]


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


def _load_case(case: str, changes: list[str] | None, laws: Path | None) -> Any:
    """Load a case on every rank, with the KEY=VALUE `changes` of --set and the Python file of --laws applied.

    `case` is a file's path or a bundled case's name. All ranks must call this, and each gets the Case.
    """
    from fe_fish.case.reading import parse_override
    from fe_fish.simulation.law_files import run_law_file
    from fe_fish.simulation.loading import load, with_laws_from

    overrides = dict(map(parse_override, changes or []))
    with together(MPI.COMM_WORLD):  # functions cannot be sent to other ranks
        law_file = run_law_file(laws) if laws else None
    loaded = on_root(MPI.COMM_WORLD, lambda: load(case, overrides))
    with together(MPI.COMM_WORLD):
        return with_laws_from(loaded, law_file) if law_file else loaded


@contextmanager
def _showing_warnings() -> Iterator[None]:
    """Collect the block's warnings and print them when it ends, for a command that has no summary to hold them."""
    with collecting_warnings() as warnings:
        yield
    for warning in warnings:
        say(f"warning: {warning}")


def _print_table(rows: Sequence[Sequence[str]]) -> None:
    """Print rows of text cells in aligned columns, on rank 0."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        say("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def _print_warnings_and_report(summary: CommonSummary, out: Path) -> None:
    """Print the warnings in a job's summary, and the path of the report in its folder `out`, or how to draw that."""
    for warning in summary["warnings"]:
        say(f"warning: {warning}")
    if (out / REPORT).exists():
        say(f"Report: {out / REPORT}")
    else:
        say(f"Results: {out}. Draw their report with: fe-fish report {shlex.quote(str(out))}")


@app.command()
def run(
    case: CaseName,
    out: Out = None,
    changes: Set = None,
    laws: Laws = None,
    force: Force = False,
    resume: Resume = False,
    wall_time: WallTime = None,
    no_report: NoReport = False,
) -> None:
    """Simulate a case, and write its result and report."""
    loaded = _load_case(case, changes, laws)
    out = out or Path("results", loaded.name)
    with showing_progress() as progress:
        result = fe_fish.run(
            loaded, out, force=force, resume=resume, wall_time=wall_time, report=not no_report, progress=progress
        )
    _print_warnings_and_report(result.summary, out)


def _run_estimation(job: Callable[..., "fe_fish.Fit"], loaded: Any, out: Path, **options: Any) -> None:
    """Run `job`, which is `fe_fish.fit` or `fe_fish.twin`, on a loaded case, and print its estimates.

    The results go to the folder `out`, and `options` are passed on to the job.
    """
    from fe_fish.report.text import equilibria_headlines, in_years

    with showing_progress() as progress:
        summary = job(loaded, out, progress=progress, **options).summary
    for name, estimate in summary["estimates"].items():
        if isinstance(estimate["value"], list):
            deviations = estimate["value"]
            say(f"{name}: {len(deviations)} deviations, from {min(deviations):.3g} to {max(deviations):.3g}")
            continue
        error = "no error" if estimate["sd"] is None else f"+- {estimate['sd']:.2g}"
        truth = f", {100 * estimate['error']:.2g}% from the truth" if summary["kind"] == "twin" else ""
        yearly = f", or {per_year}" if (per_year := in_years(estimate)) else ""
        say(f"{name} = {estimate['value']:.6g} {estimate['unit'].removeprefix('1')} ({error}{truth}){yearly}")
    for value, label in equilibria_headlines(summary):
        say(f"{label}: {value}")
    say(f"{'Converged' if summary['converged'] else 'Stopped'} after {summary['iterations']} iterations.")
    _print_warnings_and_report(summary, out)


@app.command()
def fit(
    case: CaseName,
    out: Out = None,
    changes: Set = None,
    laws: Laws = None,
    force: Force = False,
    resume: Resume = False,
    wall_time: WallTime = None,
    no_report: NoReport = False,
) -> None:
    """Estimate the parameters under [estimate] from the case's observations."""
    loaded = _load_case(case, changes, laws)
    _run_estimation(
        fe_fish.fit,
        loaded,
        out or Path("results", f"{loaded.name}-fit"),
        force=force,
        resume=resume,
        wall_time=wall_time,
        report=not no_report,
    )


@app.command()
def twin(
    case: CaseName,
    out: Out = None,
    changes: Set = None,
    laws: Laws = None,
    force: Force = False,
    resume: Resume = False,
    wall_time: WallTime = None,
    no_report: NoReport = False,
) -> None:
    """Simulate observations, perturb the parameters, and recover them."""
    loaded = _load_case(case, changes, laws)
    _run_estimation(
        fe_fish.twin,
        loaded,
        out or Path("results", f"{loaded.name}-twin"),
        force=force,
        resume=resume,
        wall_time=wall_time,
        report=not no_report,
    )


@app.command()
def retrospective(
    case: CaseName,
    out: Out = None,
    changes: Set = None,
    laws: Laws = None,
    force: Force = False,
    resume: Resume = False,
    wall_time: WallTime = None,
    no_report: NoReport = False,
    peels: Annotated[int, typer.Option(help="How many last years to take off, one at a time.")] = 5,
) -> None:
    """Fit again without the last years: Mohn's rho, and how well the years left out are predicted."""
    from fe_fish.report.text import rho_table, skill_table

    loaded = _load_case(case, changes, laws)
    out = out or Path("results", f"{loaded.name}-retrospective")
    with showing_progress() as progress:
        summary = fe_fish.retrospective(
            loaded,
            out,
            peels=peels,
            force=force,
            resume=resume,
            wall_time=wall_time,
            report=not no_report,
            progress=progress,
        )
    _print_table(rho_table(summary))
    _print_table(skill_table(summary))
    _print_warnings_and_report(summary, out)


@app.command()
def project(
    case: CaseName,
    out: Out = None,
    changes: Set = None,
    laws: Laws = None,
    force: Force = False,
    resume: Resume = False,
    wall_time: WallTime = None,
    no_report: NoReport = False,
) -> None:
    """Compare a case's scenarios, and find its reference points and where fishing costs the stock most."""
    from fe_fish.report.text import comparison

    loaded = _load_case(case, changes, laws)
    out = out or Path("results", f"{loaded.name}-projection")
    with showing_progress() as progress:
        result = fe_fish.project(
            loaded, out, force=force, resume=resume, wall_time=wall_time, report=not no_report, progress=progress
        )
    say(f"The scenarios in {result.data['year'].values[-1]}:")
    _print_table(comparison(result.summary))
    _print_warnings_and_report(result.summary, out)


@app.command()
def optimise(
    case: CaseName,
    out: Out = None,
    changes: Set = None,
    laws: Laws = None,
    force: Force = False,
    resume: Resume = False,
    wall_time: WallTime = None,
    no_report: NoReport = False,
) -> None:
    """Find the effort by fleet, place and season that sustains the most catch or profit, within a limit on SSB."""
    from fe_fish.report.text import optimum_table, optimum_verdict

    loaded = _load_case(case, changes, laws)
    out = out or Path("results", f"{loaded.name}-optimum")
    with showing_progress() as progress:
        summary = fe_fish.optimise(
            loaded, out, force=force, resume=resume, wall_time=wall_time, report=not no_report, progress=progress
        ).summary
    _print_table(optimum_table(summary))
    say(optimum_verdict(summary))
    _print_warnings_and_report(summary, out)


@app.command()
def sensitivity(
    case: CaseName,
    out: Out = None,
    changes: Set = None,
    laws: Laws = None,
    force: Force = False,
    no_report: NoReport = False,
) -> None:
    """Find how much catches and lengths depend on each parameter."""
    loaded = _load_case(case, changes, laws)
    out = out or Path("results", f"{loaded.name}-sensitivity")
    with showing_progress() as progress:
        summary = fe_fish.sensitivity(loaded, out, force=force, report=not no_report, progress=progress)
    _print_warnings_and_report(summary, out)


@app.command()
def converge(
    case: CaseName,
    out: Out = None,
    changes: Set = None,
    laws: Laws = None,
    force: Force = False,
    no_report: NoReport = False,
) -> None:
    """Estimate a case's discretisation error in space, size and time, by refining each."""
    loaded = _load_case(case, changes, laws)
    out = out or Path("results", f"{loaded.name}-convergence")
    with showing_progress() as progress:
        summary = fe_fish.converge(loaded, out, force=force, report=not no_report, progress=progress)
    for axis, errors in summary["errors"].items():
        say(f"{axis:6}" + "  ".join(f"{name} {error:.2%}" for name, error in errors.items()))
    say(summary["advice"])
    _print_warnings_and_report(summary, out)


@app.command()
def verify(
    case: Annotated[str | None, typer.Argument(metavar="[CASE]", help="By default, built-in problems.")] = None,
    out: Out = None,
    changes: Set = None,
    laws: Laws = None,
    force: Force = False,
    no_report: NoReport = False,
    quick: Annotated[bool, typer.Option("--quick", help="Measure orders on coarser meshes.")] = False,
) -> None:
    """Check the papers' theorems numerically. Fails if any check does."""
    from fe_fish.report.text import theorems_table

    if (changes or laws) and not case:
        raise InputError("--set and --laws need a CASE to change")
    loaded = _load_case(case, changes, laws) if case else None
    out = out or Path("results", "verify")
    with showing_progress() as progress:
        summary = fe_fish.verify(loaded, out, quick=quick, force=force, report=not no_report, progress=progress)
    for check in summary["checks"]:
        slack = f" (slack: {check['slack']:.2g} times)" if check.get("slack") else ""
        say(f"{'ok    ' if check['passed'] else 'FAILED'} {check['name']}{slack}")
    for item in summary["information"]:
        say(f"note   {item['name']}: {item['measured']:.2g}")
    if not all(each["applies"] and each["checked"] for each in summary["theorems"]):
        _print_table(theorems_table(summary))
    _print_warnings_and_report(summary, out)
    if not summary["passed"]:
        raise FishError("some checks failed; the report and summary.json say by how much")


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

    loaded = _load_case(case, changes, laws)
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
    options = {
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
