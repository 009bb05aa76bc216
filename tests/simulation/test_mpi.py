"""Runs on several ranks: their results, and how they fail."""

import netCDF4
import numpy as np
import pytest

import fe_fish
from tests.marks import long, slow

RICH = {
    "domain.resolution": "3 degree",
    "size.cells": 16,
    "time.months": 3,
    "time.step": "3 day",
    "spin_up.years": 0,
    "output.field": True,
    "fleets.line": {"effort": 0.3, "selectivity": {"type": "logistic", "midpoint": "70 cm", "width": "5 cm"}},
}


def field(folder):
    """Return the ParaView file's points and last density, in an order that does not depend on the ranks."""
    with netCDF4.Dataset(folder / "density.vtkhdf") as file:
        points, density = file["VTKHDF/Points"][:], file["VTKHDF/PointData/u"][:].ravel()
    order = np.lexsort(points.T)
    return points[order], density[-len(points) :][order]


@pytest.mark.parametrize(
    ("ranks", "changes"),
    [
        (2, {}),
        slow(3, {}),
        slow(2, {"solver.size_ranks": 1, "boundary": "neumann", "time.step": "1 day", "time.months": 1}),
        long(4, {"solver.size_ranks": 2}),
        slow(3, {"size.cells": 2, "solver.petsc": {"pc_type": "asm"}}),
    ],
)
def test_a_run_on_several_ranks_matches_a_run_on_one(command, saved, tmp_path, ranks, changes):
    case = fe_fish.load("indian-ocean", RICH | changes)
    command("run", saved(case), "--out", tmp_path / "many", ranks=ranks)
    many, one = fe_fish.open_result(tmp_path / "many"), fe_fish.run(case.with_entries({"solver": {}}), tmp_path / "one")
    assert many.summary["solver"]["ranks"] == ranks
    assert many.summary["balance_error"] < 1e-6
    for name in ("patch_contrast", "added_diffusion"):
        assert many.summary[name] == pytest.approx(one.summary[name], rel=1e-6)
    for name in ("biomass", "biomass_by_size", "catch", "numbers", "catch_numbers", "habitat"):
        np.testing.assert_allclose(many.data[name], one.data[name], rtol=0, atol=1e-6 * float(one.data[name].max()))
    for found, expected in zip(field(tmp_path / "many"), field(tmp_path / "one"), strict=True):
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6 * expected.max())


@pytest.mark.parametrize(
    "change", ["forcing.forage.variable=food", slow("solver.max_iterations=1"), slow("size.cels=3")]
)
def test_an_error_on_two_ranks_is_printed_once(command, small, saved, tmp_path, change):
    done = command("run", saved(small), "--out", tmp_path / "out", "--set", change, ranks=2, fails=True)
    assert done.stderr.count("fe-fish: error") == 1
    assert "Traceback" not in done.stderr
    assert not list(tmp_path.glob("out/*"))


@pytest.mark.parametrize("start", ["fe_fish.run(fe_fish.load(sys.argv[2]))", slow("fe_fish.cli.main()")])
def test_a_crash_on_one_rank_ends_all_ranks(python, small, saved, tmp_path, start):
    script = (
        "import sys, fe_fish, fe_fish.cli; from mpi4py import MPI\n"
        "from fe_fish.fem.stepping.time_stepping import Stepper\n"
        f"if MPI.COMM_WORLD.rank == 1: Stepper.advance = lambda *arguments, **keywords: 1 / 0\n{start}"
    )
    done = python("-c", script, "run", saved(small), "--out", tmp_path / "out", ranks=2, limit=90)
    assert done.returncode != 0
    assert "ZeroDivisionError" in done.stderr
