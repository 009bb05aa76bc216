"""SEAPODYM's own answers to its published parameter files."""

from functools import cache

import numpy as np
import pytest
from mpi4py import MPI

import fe_fish
from fe_fish.estimation.jobs import problem_of
from fe_fish.io.foreign.dym import read_dym
from fe_fish.models.seapodym_4.comparison import differences
from tests.helpers import simulator_of, start_of
from tests.marks import slow_except
from tests.seapodym.synthetic import maps

ANSWERS = {
    "skipjack": "peer/fished",
    "skipjack_F0": "peer/unfished",
    "other-species/bigeye": "other-species/peer/bigeye",
    "other-species/bigeye_switches": "other-species/peer/bigeye_switches",
    "other-species/albacore": "other-species/peer/albacore",
}
FILES = slow_except(ANSWERS, "skipjack", "skipjack_F0", "other-species/bigeye_switches")
LON, LAT = np.arange(155, 256, 2.0), np.arange(-25, 26, 2.0)


@pytest.fixture(scope="module")
def example(real_data):
    real_data("pacific/forcing")
    return real_data("seapodym-today")


@pytest.fixture(scope="module")
def written(example, tmp_path_factory):
    """A function that runs a parameter file once, and returns the folder of that run."""

    @cache
    def run(name, reading="published"):
        folder = tmp_path_factory.mktemp("run")
        fe_fish.run(fe_fish.load(example / f"{name}.xml", {"reading": reading}), folder).data.close()
        return folder

    return run


def distances(ours, theirs):
    """Return how far the young and the adult stock of the last month differ between two folders of DYM files."""
    areas = np.diff(np.sin(np.radians(LAT)))[:, None]
    december = ([areas * maps(folder, stock)[-1, ::-1] for stock in ("young", "adult")] for folder in (ours, theirs))
    return differences(*(np.reshape(each, (2, -1)) for each in december), LON, LAT).values()


@pytest.mark.parametrize("name", FILES)
def test_habitats_and_movement_are_the_programs(example, written, name):
    for field in ("Ha_first_maturity", "Ha_oldest", "Vtot_x", "Vtot_y", "diffusion"):
        theirs = maps(example / ANSWERS[name], field)
        np.testing.assert_allclose(maps(written(name), field), theirs, 1e-5, 1e-7 * abs(theirs).max(), err_msg=field)


def test_the_habitats_of_larvae_and_of_four_classes_are_the_programs(example, written):
    answers = example / "peer/habitat"
    ours = maps(written("skipjack_F0"), "spawning_habitat")
    np.testing.assert_allclose(ours, maps(answers, "spawning_habitat"), rtol=0, atol=1e-6)
    simulator = simulator_of(fe_fish.load(example / "skipjack_F0.xml"))
    (january,) = simulator.march(simulator.periods[:1], start_of(simulator), simulator.parameters)
    lon, lat = simulator.layout.patch.surface.points.T
    is_wet = january.values["sea"] > 0
    cells = np.rint((24 - lat[is_wet]) / 2).astype(int), np.rint((lon[is_wet] - 156) / 2).astype(int)
    for number in (3, 6, 11, 22):
        theirs = maps(answers, f"class{number}")[0][cells]
        np.testing.assert_allclose(january.values["index"][number, is_wet], theirs, rtol=0, atol=1e-6)


@pytest.mark.parametrize("name", FILES)
def test_the_published_reading_gives_the_programs_fish_and_catch(example, written, name):
    """What is left is the error of the two time steps, and the thousandth of a removal that SEAPODYM rounds away."""
    answers = example / ANSWERS[name]
    for stock in distances(written(name), answers):
        assert stock["cells"] < 0.003
    for path in [*answers.glob("*_C[op]*.dym"), *answers.glob("*_larve.dym"), *answers.glob("*_cohorts*.dym")]:
        ours, theirs = read_dym(written(name) / path.name), read_dym(path)
        assert abs(ours.values - theirs.values).sum() <= (1e-6 if "Cobs" in path.name else 0.003) * theirs.values.sum()
        for header in ("lon", "lat", "levels"):
            np.testing.assert_allclose(getattr(ours, header), getattr(theirs, header), atol=1e-3, err_msg=path.name)


def test_the_results_own_catch_is_the_programs_unless_that_has_moved_the_effort(example, written):
    """P15's records of 1 degree are pooled for the DYM files, into squares that have other fish."""
    result = fe_fish.open_result(written("skipjack"))
    tonnes = result.data["catch"].sum(["time", "lat", "lon"]) / 1e3
    for fleet in ("P22", "S5", "S7"):
        theirs = maps(example / "peer/fished", f"Cpred{fleet}").sum()
        assert float(tonnes.sel(fleet=fleet)) == pytest.approx(theirs, rel=0.02), fleet
    assert [each.split()[4] for each in result.summary["warnings"] if each.startswith("The DYM files give")] == ["P15"]


@pytest.mark.slow
def test_the_converged_reading_is_near_the_programs_eightfold_refinement(example, written):
    folder = written("skipjack", "converged")
    refined = example / "peer/refined/bilinear_forcing_8x"
    assert max(stock["cells"] for stock in distances(folder, refined)) < 0.1
    reported = fe_fish.open_result(folder).summary["readings_differ"].values()
    for ours, theirs in zip(reported, distances(example / "peer/fished", refined), strict=True):
        assert ours["cells"] == pytest.approx(theirs["cells"], abs=0.04)
    assert "What the grid hides" in (folder / "report.html").read_text()


def test_the_published_file_converts_without_its_data(example, command, tmp_path):
    done = command("convert", example / "skipjack_as_published.xml", tmp_path)
    assert "are not there" in done.stdout
    assert (tmp_path / "case.toml").read_text().count(".selectivity]") == 15


@pytest.mark.slow
def test_the_gradient_by_the_34_free_parameters_passes_a_taylor_test(example):
    """In random directions at once; the long test takes each alone."""
    problem, k = inside_bounds(fe_fish.load(example / "skipjack.xml", {"time.months": 3}))
    cost, gradient = problem.cost(k), problem.gradient(k)
    for direction in np.random.default_rng(0).uniform(-1, 1, (2, 34)):
        assert remainder_order(problem, k, direction, cost, gradient @ direction) > 1.9


def inside_bounds(case):
    """Return a case's problem without bounds, and controls just below its values, of which several are at limits."""
    problem = problem_of(case.with_entries({"estimate.bounds": {}}), MPI.COMM_WORLD)[0]
    assert len(problem.controls.names) == 34
    return problem, np.full(34, 0.995)


def remainder_order(problem, k, direction, cost, slope):
    """Return the order of the Taylor remainder in one direction.

    Upwinding gives the cost a kink where a velocity turns, so the steps shrink until they miss those kinks.
    """
    for step in (1e-4, 1e-5, 1e-6):
        far, near = (abs(problem.cost(k + h * direction) - cost - h * slope) for h in (2 * step, step))
        found = np.inf if near < 2e-13 * cost else np.log2(far / near)  # the first is the cost's own rounding
        if found > 1.9:
            break
    return found


@pytest.mark.long
def test_the_derivative_by_each_free_parameter_passes_a_taylor_test(example):
    problem, k = inside_bounds(fe_fish.load(example / "skipjack.xml"))
    cost, gradient = problem.cost(k), problem.gradient(k)
    for name, direction, slope in zip(problem.controls.names, np.eye(34), gradient, strict=True):
        assert slope != 0, name
        assert remainder_order(problem, k, direction, cost, slope) > 1.9, name


@pytest.mark.long
@pytest.mark.timeout(2400)
def test_a_twin_recovers_what_the_data_determine(example):
    """One year says little of the larvae and of mortality, and the fit goes on for long in those flat directions."""
    summary = fe_fish.twin(fe_fish.load(example / "skipjack.xml", {"estimate.max_iterations": 30})).summary
    determined = [each for each in summary["estimates"].values() if each["sd"]]
    assert len(determined) >= 15
    before, after = ([abs(each[key] - each["truth"]) / each["sd"] for each in determined] for key in ("start", "value"))
    assert max(after) < 1 < 3 < max(before)
