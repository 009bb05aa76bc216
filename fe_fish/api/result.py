"""The result of a run or of a projection as users get it, with a run's last density as a DOLFINx Function."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

from fe_fish.arrays import Array
from fe_fish.errors import InputError, listing
from fe_fish.fem.dolfinx_backend.mesh import Prisms, column_layout
from fe_fish.fem.layout import OceanLayout
from fe_fish.io.output.density import DENSITY, read_levels, read_mesh
from fe_fish.io.output.results import StoredResult, read_result
from fe_fish.meshing.surface import Surface
from fe_fish.parallel import on_root


class _Densities(NamedTuple):
    """A run's last density, split over the ranks."""

    layout: OceanLayout  # of one component
    by_component: dict[str | None, Array]  # this rank's (level, node); the only key is None unless the model is coupled


@dataclass(frozen=True, eq=False)
class Result[S](StoredResult[S]):
    """What a run or a projection produced: `data` is `result.nc` as a Dataset, and `summary` is `summary.json`."""

    _density: Callable[[], _Densities] | None = field(default=None, repr=False)

    def function(self, component: str | None = None) -> Any:
        """Return the density at the end of the last month, as a `dolfinx.fem.Function` on a distributed mesh of prisms.

        Its coordinates are longitude, latitude, and length in metres or the number of a class. Every rank must call it.
        A coupled model has one for each `component`.
        Raises InputError if the result has no such density, as for a projection, a model without an ocean, or an
        unpickled result.
        """
        if self._density is None:
            raise InputError(
                "this result has no density on a mesh: that needs a run of a model with an ocean, by fe_fish 0.2 or "
                f"later, and its {DENSITY}"
            )
        layout, by_component = self._density()
        if component not in by_component:
            names = listing([name for name in by_component if name])
            raise InputError(f"component: name one of {names}" if names else "component: this model has no components")
        return Prisms(layout).function(by_component[component], "density")

    def _repr_html_(self) -> str:
        """Return the start of the result's report as HTML, which a notebook shows."""
        from fe_fish.report.pages import page_of

        return page_of(self).in_brief(sections=1)

    def __getstate__(self) -> dict[str, Any]:
        """Return the attributes to pickle. The density is left out, since it is spread over the MPI ranks."""
        return {"data": self.data, "summary": self.summary}


def open_result(folder: str | Path, *, comm: MPI.Intracomm = MPI.COMM_WORLD) -> Result[Any]:
    """Return the result that a run or a projection wrote to a folder.

    Arrays are read when they are used. `comm` has the ranks over which `Result.function` spreads the density. Raises
    InputError if the folder has no complete result, or one of a later format.
    """
    stored = read_result(folder)
    path = Path(folder, DENSITY).resolve()
    return Result(stored.data, stored.summary, (lambda: _read_density(path, comm)) if path.exists() else None)


def result_in_memory(folder: Path, comm: MPI.Intracomm) -> Result[Any]:
    """Read the result in a temporary folder into memory, and return it on all ranks.

    All ranks of `comm` must call this. Each keeps only its own part of any density.
    """

    def load() -> StoredResult[Any]:
        """Return the folder's result with all its arrays in memory, and close its file."""
        stored = read_result(folder)
        with stored.data as data:
            return StoredResult(data.load().copy(), stored.summary)

    stored = on_root(comm, load)
    if not on_root(comm, (folder / DENSITY).exists):
        return Result(stored.data, stored.summary)
    share = _read_density(folder / DENSITY, comm)
    return Result(stored.data, stored.summary, lambda: share)


def _read_density(path: Path, comm: MPI.Intracomm) -> _Densities:
    """Read a `density.nc`, and return a layout of its mesh over the ranks with this rank's densities.

    All ranks of `comm` must call this.
    """
    points, triangles, levels, components = on_root(comm, lambda: read_mesh(path))
    layout = column_layout(comm, Surface(points, triangles), levels[: len(levels) // max(1, len(components))])
    rows = read_levels(path)
    names: Sequence[str | None] = [*components] or [None]
    return _Densities(layout, {name: layout.scatter_levels(rows) for name in names})
