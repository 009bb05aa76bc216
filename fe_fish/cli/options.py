"""The arguments that several commands share, and the loading of the case that they name."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer
from mpi4py import MPI

from fe_fish.errors import blame
from fe_fish.parallel import on_root, together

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


def load_case(case: str, changes: list[str] | None, laws: Path | None) -> Any:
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
