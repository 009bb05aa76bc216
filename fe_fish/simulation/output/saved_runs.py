"""The checkpoint of a run's state, in the present format and in those before it."""

import json
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.errors import InputError
from fe_fish.fem.layout import Layout
from fe_fish.io.output.checkpoints import Checkpoints
from fe_fish.parallel import on_root
from fe_fish.simulation.driver.start import SavedStart
from fe_fish.simulation.output.recording import save_with_densities

STATE = "state"  # the name of that checkpoint

_START = "start "  # the prefix of the names of the start's densities


class SavedRun(NamedTuple):
    """The state of a run from which it can be resumed."""

    recorded: int  # the number of the result's periods that are done
    balance: dict[str, Any]  # as `Balance.saved` returns it
    start: SavedStart
    density: Array | None  # of the stock; None before the result's first period


def write_run(checkpoints: Checkpoints, layout: Layout, saved: SavedRun, arrays: Mapping[str, Array]) -> None:
    """Save a run's state, with any further `arrays` of rank 0. The start's densities are left out once it is over.

    All ranks must call this.
    """
    densities = {_START + name: density for name, density in saved.start.densities.items()}
    if saved.density is not None:
        densities = {"density": saved.density}
    position = {"recorded": saved.recorded, "balance": saved.balance, "start": saved.start.numbers}
    position["densities"] = list(densities)
    save_with_densities(checkpoints, layout, STATE, {"position": json.dumps(position), **arrays}, densities)


def read_run(checkpoints: Checkpoints, layout: Layout) -> SavedRun:
    """Return a run's saved state, with its densities split over the ranks of this layout.

    An InputError is raised if it was saved on a mesh of another size. All ranks must call this.
    """

    def read(name: str) -> Array:
        """Return this rank's part of the saved density of this name. Refuse one that is from another mesh."""
        nodes = round(layout.total(np.ones(layout.shape)) / len(layout.all_levels))
        saved = on_root(layout.comm, lambda: [len(row) for row in checkpoints.rows(STATE, name)])
        if saved != [nodes] * len(layout.all_levels):
            raise InputError(
                f"cannot resume, because the mesh has {nodes:,} nodes and had {saved[0]:,}; use the machine and the "
                "version of gmsh that began this run, or start again with --force"
            )
        return layout.scatter_levels(checkpoints.rows(STATE, name))

    position = on_root(layout.comm, lambda: json.loads(str(checkpoints.array(STATE, "position"))))
    if isinstance(position, list):
        unfished = on_root(layout.comm, lambda: checkpoints.load(STATE, ["density", "year_start"]).get("unfished"))
        return _of_earlier_format(position, unfished, read)
    densities = {name.removeprefix(_START): read(name) for name in position["densities"]}
    density = densities.pop("density") if position["recorded"] else None
    return SavedRun(position["recorded"], position["balance"], SavedStart(position["start"], densities), density)


def _of_earlier_format(position: list[Any], unfished: Array | None, read: Callable[[str], Array]) -> SavedRun:
    """Return the state of a run from a checkpoint of format 1 or 2.

    `position` is the list of counters that it saved, `unfished` is its unfished spawning output, if any, and `read`
    returns one of its densities by name.
    """
    periods, recorded, changes, balance, *search = position
    output = None if unfished is None else unfished.tolist()
    numbers = {"periods": periods, "changes": changes, "unfished": output, "searches": {}}
    densities = {"density": read("density"), "year_start": read("year_start")}
    density = densities["density"] if recorded else None
    if search:
        fields = {f"search-{number}": read(f"search-{number}") for number in range(search[0]["fields"])}
        if fields or not search[0]["errors"]:  # so the search was not over
            densities = fields
        else:  # the search was over: the saved density is its result, which the unfished output may still need
            search[0]["fields"], densities["search-0"] = 1, densities["density"]
        numbers["searches"] = {"search": search[0]}
    return SavedRun(recorded, balance, SavedStart(numbers, densities), density)
