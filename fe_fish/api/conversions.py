"""Conversions of other programs' files, and of a case without a map to one with a map."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import tomli_w
from mpi4py import MPI

from fe_fish.case.domain import SIDES
from fe_fish.case.reading import validate
from fe_fish.case.tables import Box, Variable
from fe_fish.cases import CASE_FILE, mixed_sea, synthesis
from fe_fish.cases.bridge import model as bridge
from fe_fish.cases.converted import Converted
from fe_fish.errors import InputError, blame, warn
from fe_fish.io.foreign.stock_synthesis.data_file import read_data_file
from fe_fish.io.foreign.stock_synthesis.tables import SynthesisTables
from fe_fish.io.grids.convert import dym_to_netcdf, netcdf_to_dym
from fe_fish.io.output.folder import staged, staged_file, write_atomically, writing
from fe_fish.parallel import on_root
from fe_fish.population.registry import foreign_entries
from fe_fish.simulation.case import Case, inputs_of, model_of
from fe_fish.simulation.loading import load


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


def from_stock_synthesis(starter: str | Path, out: str | Path, *, force: bool = False) -> Case:
    """Write a case and its tables into the folder `out`, from the whole Stock Synthesis model of a `starter` file.

    Return that case. The file left_out.txt lists what is not carried over, but should not change the answer. With
    `force`, earlier files are replaced. Raises InputError, with a file and a line, for a faulty model or for an option
    that would change the answer. All ranks must call this, and rank 0 writes.
    """
    from fe_fish.estimation.jobs import check_case  # here, since a run needs no estimation

    def write(scratch: Path) -> None:
        """Write the case, and check that it can be fitted."""
        converted.write(scratch, "a model of Stock Synthesis")
        try:
            case = load(scratch / CASE_FILE)
            if converted.entries.get("estimate"):
                check_case(case)
            if predictor := model_of(case).predictor:
                predictor(case, MPI.COMM_SELF)
        except InputError as error:
            raise draft.located(error) from None

    comm = MPI.COMM_WORLD
    draft = on_root(comm, lambda: bridge.drafted(Path(starter)))
    converted = Converted(draft.finished(), draft.tables, draft.notes)
    with staged(comm, Path(out), converted.files, force, draft.source.files, stale=bridge.FILES) as scratch:
        on_root(comm, lambda: write(scratch))
    return load(Path(out, CASE_FILE))


def onto_map(case: Case, out: str | Path, box: Sequence[float], *, force: bool = False) -> Case:
    """Write a case with a map and its tables into the folder `out`, from a case without a map, and return it.

    The fish get the sea within a `box`, whose edges are west, east, south and north in degrees. They mix quickly there,
    so the two cases should give nearly the same stock. The file left_out.txt lists what is not carried over. With
    `force`, earlier files are replaced. Raises InputError if the case's model has no such conversion. All ranks must
    call this, and rank 0 writes.
    """

    def write(scratch: Path) -> None:
        """Write the case, and check that it can be loaded."""
        converted.write(scratch, "a case without a map")
        load(scratch / CASE_FILE)

    if (by_length := model_of(case).by_length) is None:
        raise InputError(f"model: a case of {case.settings.model} cannot be put on a map")
    if len(box) != len(SIDES):
        raise InputError("box: give four edges, which are west, east, south and north")
    edges = dict(zip(SIDES, box, strict=True))
    with blame("box"):
        validate(Box, edges, Path())
    comm = MPI.COMM_WORLD
    converted = on_root(comm, lambda: mixed_sea.in_mixed_sea(by_length(case), edges))
    with staged(comm, Path(out), converted.files, force, inputs_of(case), stale=mixed_sea.FILES) as scratch:
        on_root(comm, lambda: write(scratch))
    return load(Path(out, CASE_FILE))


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
