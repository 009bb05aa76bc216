"""Runs of a case, its mesh, and conversions of other programs' files."""

import os
from pathlib import Path
from typing import Any

import tomli_w
from mpi4py import MPI

from fe_fish.api.job import JobFiles, no_progress, result_job
from fe_fish.api.result import Result
from fe_fish.case.reading import validate
from fe_fish.case.tables import Variable
from fe_fish.cases import CASE_FILE, synthesis
from fe_fish.cases.bridge import model as bridge
from fe_fish.errors import InputError, warn
from fe_fish.io.foreign.stock_synthesis.data_file import read_data_file
from fe_fish.io.foreign.stock_synthesis.tables import SynthesisTables
from fe_fish.io.grids.convert import dym_to_netcdf, netcdf_to_dym
from fe_fish.io.output.checkpoints import Checkpoints
from fe_fish.io.output.folder import staged, staged_file, write_atomically, writing
from fe_fish.meshing.mesher import write_msh
from fe_fish.meshing.ocean import Ocean
from fe_fish.meshing.surface import extrude
from fe_fish.parallel import on_root
from fe_fish.population.registry import foreign_entries
from fe_fish.simulation import run as forward
from fe_fish.simulation.case import Case, case_warnings, inputs_of, model_of
from fe_fish.simulation.loading import load
from fe_fish.simulation.meshes import MESH, ocean_of, save_mesh
from fe_fish.simulation.output.recording import FILES, files_of_run


def run(
    case: Case,
    out: str | Path | None = None,
    *,
    force: bool = False,
    resume: bool = False,
    wall_time: float | None = None,
    report: bool = True,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    progress: forward.Progress = no_progress,
) -> Result[Any]:
    """Simulate a case, and return its Result.

    With `out`, the result and its report are written to that folder, and replace earlier ones only if `force`. Without
    it the result is held in memory. `progress(label, done, total)` is called after each month. SIGTERM, or `wall_time`
    in seconds, saves a checkpoint in `out` and raises Stopped; `resume` goes on from it. With `resume`, a run that has
    finished in `out` is read back. With `report=False` no report is drawn, and `draw_report` can draw it later. All
    ranks of `comm` must call this.
    """
    model = model_of(case)

    def work(case: Case, folder: Path, checkpoints: Checkpoints) -> None:
        """Simulate or solve the case, and write its files into `folder`."""
        if model.solve:
            forward.solve_without_periods(case, comm, folder)
        else:
            forward.simulate(case, comm, folder, progress, checkpoints=checkpoints)

    files = JobFiles([*files_of_run(case), *model.files(case.settings, "run")], stale=FILES)
    return result_job(case, "run", files, work, out, force, resume, wall_time, report, comm)


def mesh(case: Case, out: Path, force: bool, comm: MPI.Intracomm = MPI.COMM_WORLD) -> Ocean:
    """Write a case's mesh into the folder `out`, and return it. With `force`, earlier files are replaced.

    The files are the sea's surface and the prisms with lengths in cm, both for gmsh, and a picture of the mesh. All
    ranks of `comm` must call this, and rank 0 writes.
    """
    names = MESH, "prisms.msh", "mesh.png"

    def write(scratch: Path) -> None:
        """Write the mesh's three files into the folder `scratch`."""
        from fe_fish.plotting.maps import mesh_figure  # here, so that a run needs no matplotlib

        with writing(out):
            save_mesh(ocean, scratch / names[0])
            write_msh(scratch / names[1], *extrude(ocean.surface, 100 * ocean.levels))
            mesh_figure(ocean.surface, 100 * ocean.levels).savefig(scratch / names[2], dpi=120)

    for warning in case_warnings(case):
        warn(warning)
    with staged(comm, out, names, force, inputs_of(case)) as scratch:
        ocean = ocean_of(case, comm)
        on_root(comm, lambda: write(scratch))
    return ocean


def convert_synthesis(
    source: Path, folder: Path, first_year: int | None, force: bool, year_months: int | None = None
) -> list[str]:
    """Write a case and its tables into `folder`, from the Stock Synthesis data file `source`.

    Return a sentence for each thing that could not be carried over. If the file's "years" are shorter than real ones,
    `year_months` is the months that each stands for, and `first_year` the calendar year in which the first begins. With
    `force`, earlier files are replaced. All ranks must call this, and rank 0 writes.
    """
    comm = MPI.COMM_WORLD
    converted = on_root(comm, lambda: SynthesisTables(source, read_data_file(source), first_year, year_months))
    names = [name for name in synthesis.FILES if not name.endswith(".csv") or Path(name).stem in converted.tables]
    with staged(comm, folder, names, force, [source], stale=synthesis.FILES) as scratch:
        on_root(comm, lambda: synthesis.write_case(converted, source.name, scratch))
    return synthesis.left_out(converted)


def convert_synthesis_model(starter: Path, folder: Path, force: bool) -> list[str]:
    """Write a case and its tables into `folder`, from the whole Stock Synthesis model of a `starter` file.

    Return a sentence for each thing that is not carried over, but should not change the answer. With `force`, earlier
    files are replaced. Raises InputError, with a file and a line, for a faulty model or for an option that would
    change the answer. All ranks must call this, and rank 0 writes.
    """
    from fe_fish.estimation.jobs import check_case  # here, since a run needs no estimation

    def write(scratch: Path) -> None:
        """Write the case, and check that it can be fitted."""
        bridge.write_case(draft, scratch)
        try:
            case = load(scratch / CASE_FILE)
            if draft.finished().get("estimate"):
                check_case(case)
            if predictor := model_of(case).predictor:
                predictor(case, MPI.COMM_SELF)
        except InputError as error:
            raise draft.located(error) from None

    comm = MPI.COMM_WORLD
    draft = on_root(comm, lambda: bridge.drafted(starter))
    names = [name for name in bridge.FILES if not name.endswith(".csv") or name in draft.tables]
    with staged(comm, folder, names, force, draft.source.files, stale=bridge.FILES) as scratch:
        on_root(comm, lambda: write(scratch))
    return draft.notes


def convert_to_case(source: Path, target: Path, force: bool) -> Path:
    """Convert another program's parameter file `source` to a case file, and return that file's path.

    `target` is a .toml file, or else a folder for the case. With `force`, an earlier case there is replaced. Input
    files that it names and that do not exist give a warning. All ranks must call this, and rank 0 writes.
    """
    path = target if target.suffix.lower() == ".toml" else target / CASE_FILE
    missing = []

    def as_written(entry: Any) -> Any:
        """Return an entry as TOML can hold it, with relative paths starting from the new case. Note missing files."""
        if isinstance(entry, dict):
            return {key: as_written(inner) for key, inner in entry.items()}
        if isinstance(entry, list):
            return list(map(as_written, entry))
        if not isinstance(entry, Path):
            return entry
        file = (source.parent / entry).resolve()
        if not file.is_file():
            missing.append(file)
        return str(entry) if entry.is_absolute() else os.path.relpath(file, path.parent.resolve())

    def write(file: Path) -> None:
        """Write the converted case to `file`, and warn if input files that it names are missing."""
        write_atomically(file, tomli_w.dumps(as_written(entries)).encode())
        if missing:
            warn(f"{len(set(missing))} of the files that it names are not there, such as {missing[0]}.")

    entries = on_root(MPI.COMM_WORLD, lambda: foreign_entries(source))
    if path == target:
        with staged_file(MPI.COMM_WORLD, path, force, [source]) as file:
            on_root(MPI.COMM_WORLD, lambda: write(file))
    else:
        with staged(MPI.COMM_WORLD, target, [CASE_FILE], force, [source]) as scratch:
            on_root(MPI.COMM_WORLD, lambda: write(scratch / CASE_FILE))
    return path


def convert(source: Path, target: Path, variable: str, unit: str | None, level: int | None, force: bool) -> None:
    """Convert a DYM file to NetCDF, or one variable of a NetCDF file to DYM.

    `variable` is the name in the NetCDF file, `unit` its unit if the source gives none, and `level` the index of the
    depth level to take from NetCDF. With `force`, an earlier `target` is replaced. The direction follows from which of
    the two paths ends in .dym. Raises InputError unless just one does. All ranks must call this, and rank 0 writes.
    """
    from_dym, to_dym = (path.suffix.lower() == ".dym" for path in (source, target))
    if from_dym == to_dym:
        raise InputError("exactly one of the two files must end in .dym")
    if from_dym and level is not None:
        raise InputError("--level is for NetCDF; a DYM file is converted with all its levels")
    netcdf_variable = validate(Variable, {"file": source, "variable": variable, "level": level, "unit": unit}, Path())

    def write(path: Path) -> None:
        """Write the converted file to `path`."""
        with writing(target):
            if from_dym:
                dym_to_netcdf(source, path, variable or source.stem, unit)
            else:
                netcdf_to_dym(netcdf_variable, path)

    with staged_file(MPI.COMM_WORLD, target, force, [source]) as scratch:
        on_root(MPI.COMM_WORLD, lambda: write(scratch))
