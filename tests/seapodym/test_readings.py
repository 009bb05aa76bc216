"""The two readings on a synthetic sea with islands: their schemes, their derivatives, and the jobs that use them."""

import json

import numpy as np
import pytest
from mpi4py import MPI

import fe_fish
from fe_fish.estimation.jobs import problem_of
from fe_fish.fem.stepping.stabilisation import galerkin_matrix
from fe_fish.meshing.cell_centres import follows_axes
from fe_fish.simulation.case_parameters import parameters_of
from fe_fish.simulation.driver.records import STOCK
from fe_fish.simulation.meshes import ocean_of
from fe_fish.simulation.stages.ageing import SURVIVORS
from fe_fish.simulation.stages.outputs import SYSTEM
from tests.helpers import assert_impact_is_of_a_tonne, on_prisms, simulator_of, start_of
from tests.marks import slow, slow_except
from tests.seapodym.synthetic import MASK, edited, maps, write_example, write_forcing

READINGS = "published", "converged"
CELL = 120 * 1852  # m
WITH_TAGS = 'tag_likelihood syn="0"', 'tag_likelihood syn="1"'
IMMORTAL = {"fleets": {}, "estimate": {}} | {
    f"parameters.{name}": 0 for name in ("predation_max", "senescence", "larvae_per_adult")
}


def first_month(case):
    simulator = simulator_of(case)
    return simulator, next(simulator.march(simulator.periods, start_of(simulator), simulator.parameters))


def test_the_published_form_is_upwind_finite_volumes(parfile):
    """The rate of change of a random density, face by face from the velocity and the diffusion at the centres."""
    simulator, result = first_month(fe_fish.load(parfile))
    values = result.values
    points = simulator.layout.patch.surface.points
    density = values["sea"] * np.random.default_rng(0).random(simulator.layout.shape)
    expected = values["total_mortality"] * density
    wet = {tuple(np.rint(point)): node for node, point in enumerate(points) if values["sea"][node]}
    for axis, step in (("east", (2, 0)), ("north", (0, 2))):
        u, D = values[f"velocity.{axis}"].T, values[f"diffusion.{axis}"].T
        for point, p in wet.items():
            if (q := wet.get(tuple(np.add(point, step)))) is not None:
                flux = np.maximum(u[p], 0) * density[:, p] + np.minimum(u[q], 0) * density[:, q]
                flux -= (D[p] + D[q]) * (density[:, q] - density[:, p]) / (2 * CELL)
                expected[:, p] += flux / CELL
                expected[:, q] -= flux / CELL
    found = (galerkin_matrix(result[SYSTEM]().operator, simulator.layout) @ density.ravel()).reshape(density.shape)
    np.testing.assert_allclose(found / simulator.dynamics.mass, expected, rtol=0, atol=1e-3 * abs(expected).max())


@pytest.mark.parametrize("reading", READINGS)
def test_the_structured_matrix_equals_dolfinxs(parfile, reading):
    case = fe_fish.load(parfile, {"reading": reading, "domain.adapt_nodes": 300})
    simulator, result = first_month(case)
    plain = on_prisms(case, result.values)
    assert abs(galerkin_matrix(result[SYSTEM]().operator, simulator.layout) - plain).max() < 1e-11 * abs(plain).max()


@pytest.mark.parametrize("reading", READINGS)
def test_transport_keeps_the_sum_of_densities_and_not_the_fish(parfile, tmp_path, reading):
    """That is the flat map's law. The balance counts what it does to the fish as a term of its own."""
    result = fe_fish.run(fe_fish.load(parfile, IMMORTAL | {"reading": reading}), tmp_path)
    assert maps(tmp_path, "cohorts2000_6").sum() == pytest.approx(maps(parfile.parent / "init", "cohorts").sum(), 2e-4)
    balance = result.summary["balance"]
    assert balance["terms.flat map"] > 1e-4 * balance["start"]
    assert balance["start"] - balance["end"] == pytest.approx(balance["terms.flat map"], rel=1e-3)


def test_the_converged_mesh_is_the_masks_sea_and_no_more(parfile):
    surface = ocean_of(fe_fish.load(parfile, {"reading": "converged"}), MPI.COMM_SELF).surface
    assert len(surface.points) == pytest.approx(8 * MASK.size, rel=0.2)
    assert surface.areas.sum() == pytest.approx(4 * (MASK > 0).sum())
    assert follows_axes(surface) and follows_axes(surface.split())
    between_the_islands = np.flatnonzero((surface.points == [170, 6]).all(axis=1))
    assert len(between_the_islands) == 2  # one for each side, so that no fish pass
    assert not surface.neighbours[between_the_islands].toarray().prod(axis=0).any()


@pytest.mark.slow
def test_the_converged_reading_converges(parfile, tmp_path):
    def adults(nodes):
        changes = {"reading": "converged", "domain.adapt_nodes": nodes, "time.months": 3}
        fe_fish.run(fe_fish.load(parfile, changes), tmp_path / str(nodes))
        return maps(tmp_path / str(nodes), "adult")[-1]

    coarse, fine, finest = map(adults, (500, 2000, 8000))
    assert abs(fine - finest).sum() < 0.6 * abs(coarse - fine).sum()  # a half, at first order


@pytest.mark.parametrize("reading", slow_except(READINGS, "published"))
def test_a_grid_round_the_globe_has_no_seam(tmp_path, reading):
    """Moving all the fields east moves the fish by as much."""
    cells = '<deltaX value="120"/> <deltaY value="120"/>', '<deltaX value="1800"/> <deltaY value="1800"/>'
    edges = (
        'Max value="184"',
        'Max value="520"',
        'Min value="-4"',
        'Min value="-60"',
        'Max value="16"',
        'Max value="60"',
    )
    file = edited(write_example(tmp_path), *cells, *edges)
    faster = {"parameters.swim_speed": "8 m/s", "parameters.diffusion_factor": 100, "regions": {}, "mean_stock": None}
    found = []
    for turn in (0, 5):
        write_forcing(tmp_path, np.full((4, 12), 3), turn)
        case = fe_fish.load(file, {"reading": reading, "fleets": {}, "estimate": {}} | faster)
        fe_fish.run(case, tmp_path / str(turn))
        found.append(maps(tmp_path / str(turn), "adult")[-1])
    np.testing.assert_allclose(np.roll(found[0], 5, axis=1), found[1], rtol=1e-4)


def test_a_catch_larger_than_the_stock_is_capped_at_a_mortality_of_one_a_month(parfile, tmp_path):
    """As in SEAPODYM. The fish stay where they are, so each fished cell keeps 1/e of each adult class."""
    (tmp_path / "catch.csv").write_text("year,month,lat,lon,catch\n2000,1,11,163,1e9\n")
    still = {f"parameters.{name}": 0 for name in ("diffusion_factor", "current_resistance")}
    greedy = {"catch": {"file": str(tmp_path / "catch.csv"), "cell": "2 degree", "unit": "t"}, "removes": "weight"}
    fleet = fe_fish.load(parfile).settings.fleets["S2"].written() | greedy | {"lengths": None}
    case = fe_fish.load(parfile, IMMORTAL | still | {"fleets": {"S2": fleet}, "time.months": 1})
    simulator, result = first_month(case.with_law("flat_velocity", lambda drift: 0 * drift))
    (node,) = np.flatnonzero((simulator.layout.patch.surface.points == [163, 11]).all(axis=1))
    np.testing.assert_allclose(result[SURVIVORS][2:, node] / result.start[STOCK][2:, node], np.exp(-1), rtol=1e-5)


@pytest.mark.parametrize("reading", slow_except(READINGS, "published"))
def test_the_gradient_and_tangents_by_every_parameter_are_exact(parfile, reading):
    """The gradient has Taylor remainders of second order, and the tangents give the same."""
    changes = {"reading": reading, "domain.adapt_nodes": 200, "mean_stock.sd": 0.1, "estimate.bounds": {}}
    case = fe_fish.load(edited(parfile, *WITH_TAGS), changes)
    unused = "fleets.S2.catchability", "tags."  # a removal has no use for the first
    names = [name for name in parameters_of(case) if "likelihood" not in name and not name.startswith(unused)]
    problem = problem_of(case.with_entries({"estimate.parameters": names}), MPI.COMM_WORLD)[0]
    k = np.full(len(names), 0.999)
    cost, gradient = problem.cost(k), problem.gradient(k)
    np.testing.assert_allclose(problem.jacobian(k, range(len(k)))[1], gradient, rtol=1e-5)
    for name, direction, slope in zip(names, np.eye(len(k)), gradient, strict=True):
        remainders = [abs(problem.cost(k + h * direction) - cost - h * slope) for h in (2e-4, 1e-4)]
        assert slope != 0, name
        assert remainders[1] < 1e-11 * cost or np.log2(remainders[0] / remainders[1]) > 1.9, name


def test_a_twin_recovers_the_free_parameters(parfile):
    summary = fe_fish.twin(fe_fish.load(parfile)).summary
    assert len(summary["estimates"]) == 5
    assert max(abs(each["error"]) for each in summary["estimates"].values()) < 1e-4


def test_a_converged_fit_keeps_its_mesh(parfile, tmp_path):
    case = fe_fish.load(parfile, {"reading": "converged", "domain.adapt_nodes": 300, "estimate.max_iterations": 1})
    fit = fe_fish.fit(case, tmp_path)
    again = fe_fish.load(tmp_path / "fitted.toml")
    assert again.settings.domain.adapted
    problem = problem_of(again, MPI.COMM_WORLD)[0]
    assert problem.cost(np.ones(5)) == pytest.approx(fit.summary["cost"], rel=1e-8)


def test_tags_start_in_their_cell_and_month(parfile):
    """Three go in January and three in February. Without deaths, all are caught at the even rate of 0.1 a year."""
    case = fe_fish.load(edited(parfile, *WITH_TAGS), IMMORTAL | {"tags.reporting": {}})
    tags = fe_fish.run(case).summary["tags"]
    assert np.reshape(tags["by_place"]["released"], MASK.shape)[6, 7] == pytest.approx(6)  # at 175 E, 9 N
    assert tags["expected"] == pytest.approx(sum(3 * (1 - np.exp(-0.1 * n / 12)) for n in (6, 5)), rel=0.02)


def test_a_projection_without_fishing_is_a_run_without_fleets(parfile, tmp_path):
    future = {"time.months": 12, "projection": {"years": 1, "draws": 0, "reference_points": False}}
    case = fe_fish.load(parfile, future)
    data = fe_fish.project(case).data.isel(draw=0)
    fished, unfished = (data["spawning_biomass"].sel(scenario=name).values for name in ("status quo", "unfished"))
    alone = fe_fish.project(case.with_entries({"fleets": {"P1": {"effort": 0}}, "estimate": {}}))
    np.testing.assert_allclose(alone.data["spawning_biomass"][0, 0], unfished, rtol=1e-6)
    assert (fished < 0.999 * unfished).all()


def test_the_impact_map_is_the_effect_of_a_tonne_taken_every_year(parfile):
    future = {"time.months": 12, "projection": {"years": 2, "reference_points": False}, "solver.tolerance": 1e-11}
    case = fe_fish.load(parfile, future | {"mean_stock": None, "fleets.P1.effort": 5})
    assert_impact_is_of_a_tonne(case.with_entries({"fleets.P1.catch": None, "fleets.P1.lengths": None}))


@pytest.mark.slow
@pytest.mark.parametrize(("reading", "slabs"), [("published", 1), slow("converged", 2)])
def test_dym_files_and_sensitivities_on_two_ranks_agree_with_one(parfile, command, saved, tmp_path, reading, slabs):
    one = fe_fish.load(
        edited(parfile, *WITH_TAGS),
        {"reading": reading, "domain.adapt_nodes": 300, "time.months": 5, "solver.tolerance": 1e-11},
    )
    path = saved(one.with_entries({"solver.size_ranks": slabs}))
    command("run", path, "--out", tmp_path / "many", ranks=2)
    fe_fish.run(one, tmp_path / "one")
    for path_of_one in (tmp_path / "one").glob("*.dym"):
        expected, found = (maps(tmp_path / out, path_of_one.stem.removeprefix("syn_")) for out in ("one", "many"))
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6 * abs(expected).max(), err_msg=path_of_one.name)
    command("sensitivity", path, "--out", tmp_path / "slopes", ranks=2)
    slopes = json.loads((tmp_path / "slopes/summary.json").read_text())["sensitivity"]
    assert slopes["catch"] == pytest.approx(fe_fish.sensitivity(one)["sensitivity"]["catch"], rel=1e-6)


def test_a_stopped_run_resumes_to_the_same_files(parfile, tmp_path):
    case = fe_fish.load(parfile, {"reading": "converged", "output.checkpoint_interval": "0 s"})
    fe_fish.run(case, tmp_path / "whole")

    def interrupt(label, done, total):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fe_fish.run(case, tmp_path / "parts", progress=interrupt)
    fe_fish.run(case, tmp_path / "parts", resume=True)
    names = [path.name for path in (tmp_path / "whole").glob("*.dym")]
    assert len(names) == 16
    for name in names:
        assert (tmp_path / "parts" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes(), name
