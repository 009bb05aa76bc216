"""Appendix A against values worked out here in the paper's own units: months, cm, g / m^2 and fish per km^2."""

import json
from math import exp

import numpy as np
import pytest
from mpi4py import MPI

import fe_fish
from fe_fish.estimation.jobs import problem_of
from fe_fish.fem.forms.pointwise import Program
from fe_fish.fem.stepping.stabilisation import galerkin_matrix
from fe_fish.io.foreign.dym import Dym
from fe_fish.models.ocean_age.dynamics import daylight
from fe_fish.simulation.case import formulation_of
from fe_fish.simulation.case_parameters import parameters_of
from fe_fish.simulation.stages.outputs import SYSTEM
from tests.helpers import on_prisms, simulator_of

MONTH, DEGREE = 365.25 * 86400 / 12, 6371e3 * np.pi / 180
T, O2, U, DAY_SHARE = (28.0, 24.0, 9.0), (4.4, 3.7, 2.0), (0.3, -0.1, 0.05), 0.45
FORAGE = {"epi": 0.3, "meso": 0.6, "mmeso": 0.2, "bathy": 3.0, "mbathy": 0.4, "hmbathy": 0.5}
LAYERS = {"epi": (0, 0), "meso": (1, 1), "mmeso": (1, 0), "bathy": (2, 2), "mbathy": (2, 1), "hmbathy": (2, 0)}
TINY = {
    "domain.resolution": "11 degree",
    "ages.months": [1, 1, 1, 3, 3, 3, 3],
    "time.months": 4,
    "spin_up.years": 0,
    "output.grid": "20 degree",
}


@pytest.fixture(scope="module")
def case():
    return fe_fish.load("layered-basin", TINY | {"ages.mature": "8 month", "output.size_bins": "10 cm"})


@pytest.fixture(scope="module")
def law():
    """A function that evaluates a law for a fish of 50 cm, 2.5 kg and 13 months; the largest are 80 cm and 10 kg."""
    ages = {
        "months": [1, 1, 3],
        "juveniles": 2,
        "lengths": ["3 cm", "9 cm", "80 cm"],
        "weights": ["1 g", "9 g", "10 kg"],
    }
    case = fe_fish.load("layered-basin", {"ages": ages})
    model, values = formulation_of(case), {name: value for name, (value, _) in parameters_of(case).items()}
    values |= {"class.length": 0.5, "class.weight": 2.5, "class.age": 13 * MONTH, "class.duration": 3, "class.stage": 2}
    values |= {"daylight": DAY_SHARE, "lengthening": 0.0, "topography": 0.9, "production": 30.0, "lat": 60.0}
    values |= {"density": 2e-4, "adults": 1e-3, "spawners": 4e-6, "index": 0.6, "index/0": 0.05, "index/1": -0.02}
    values |= {f"forage.{group}": amount for group, amount in FORAGE.items()}
    for z in range(3):
        values |= {f"temperature.{z}": T[z], f"oxygen.{z}": O2[z], f"current_east.{z}": U[z], f"current_north.{z}": 0.0}

    def evaluate(name, component=None, **changes):
        expression = model.law[name] if component is None else model.law[name][component]
        return float(Program(model.equation.space, {0: expression}, slopes=True)(values | changes)[0])

    return evaluate


def day_and_night(by_layer, group):
    """Return the mean over day and night of a quantity by layer, where a forage group is."""
    return DAY_SHARE * by_layer[LAYERS[group][0]] + (1 - DAY_SHARE) * by_layer[LAYERS[group][1]]


WARMTH = exp(-((28 - 30.47) ** 2) / (2 * 3.5**2))
RATIO = 0.00316 * 30 * 30 * 0.0948 / (0.3 + 0.55 * (0.2 + 0.5))
I0, I1 = RATIO / (0.1 + RATIO) * WARMTH, (1 - 1e-3 / (0.0035 + 1e-3)) * WARMTH
PHI = [exp(-((t - (30.47 + (26 - 30.47) * 50 / 80)) ** 2) / (2 * (1.62 + 2.5 / 10) ** 2)) for t in T]
PSI = [1 / (1 + exp(-8 * (o - 3.86))) for o in O2]
REACHED = {group: day_and_night(PHI, group) * day_and_night(PSI, group) * food for group, food in FORAGE.items()}
I2 = 0.9 * sum(REACHED.values()) / (1 + sum(REACHED.values()) ** 4) ** 0.25
HUNGER = 1 / (1 + sum(FORAGE.values()) / (40 * 0.06 * 2500 * 2e-4))
AT_AGE = 0.5 / (1 + exp(-0.044 * (13 - 31.29))) + 0.5 * exp(-0.296 * 13)
SPEED, REFERENCE = 1.3 * (1 - 0.1 * 50 / 80) * 0.5, 120 * 1852
SLOPES = 0.05 / (DEGREE / 2), -0.02 / DEGREE


@pytest.mark.parametrize(
    ("name", "changes", "expected"),
    [
        ("larval_warmth", {}, WARMTH),
        ("spawning_habitat", {}, I0),
        ("juvenile_habitat", {}, I1),
        *(("thermal_access", {"component": z}, PHI[z]) for z in range(3)),
        ("accessible_forage", {}, sum(REACHED.values()) / 1000),
        ("feeding_habitat", {}, I2),
        ("adult_habitat", {"lengthening": 0.036}, I2 / (1 + exp(1)) + RATIO / (3.67 + RATIO) * WARMTH / (1 + exp(-1))),
        ("hunger", {}, HUNGER),
        (
            "adult_current",
            {"component": 0},
            sum(REACHED[n] * day_and_night(U, n) for n in FORAGE) / sum(REACHED.values()),
        ),
        *(("taxis", {"component": k}, SPEED * REFERENCE * SLOPES[k]) for k in (0, 1)),
        *(
            (
                "diffusion",
                {"component": k},
                SPEED**2 * 86400 / 4 * (1 - 0.6 / 1.0) * (1 - 0.99 * REFERENCE * abs(SLOPES[k])),
            )
            for k in (0, 1)
        ),
        ("recruitment", {}, 1000 * 0.5 * 4 / (1 + 1.5 * 4) * I0 / 1e6),
        ("seeding", {}, 500 * WARMTH / 1e6),
        ("mortality_at_age", {}, AT_AGE / MONTH),
        ("natural_mortality", {"class.stage": 0}, AT_AGE * (1 - I0 + 0.5) / MONTH),
        ("natural_mortality", {"class.stage": 1}, AT_AGE * (1 - I1 + 0.5) / MONTH),
        ("natural_mortality", {}, AT_AGE * (1 + exp(2 * HUNGER - 1)) / MONTH),
        ("graduation", {"total_mortality": 0.4 / MONTH}, exp(-1.2) / (exp(-0.4) + exp(-0.8) + exp(-1.2))),
        ("graduation", {"total_mortality": 0.4 / MONTH, "class.duration": 1}, 1),
    ],
)
def test_each_law_gives_the_value_of_appendix_a(law, name, changes, expected):
    assert law(name, **changes) == pytest.approx(expected, rel=1e-6, abs=0)


def test_daylight_matches_known_day_lengths_at_the_solstice():
    assert 24 * daylight(np.array([0.0, 50, -50, 80]), 172) == pytest.approx([12, 16.15, 7.85, 24], abs=0.02)


def test_the_structured_matrix_equals_dolfinxs(case):
    simulator = simulator_of(case)
    (result,) = simulator.march(simulator.periods[:1], simulator.start().density(), simulator.parameters)
    plain = on_prisms(case, result.values)
    assert abs(galerkin_matrix(result[SYSTEM]().operator, simulator.layout) - plain).max() < 1e-12 * abs(plain).max()


def start_file(path, classes):
    """Write a DYM file of initial densities for so many classes, and return its path as text."""
    lon, lat = np.meshgrid([130.0, 230], [44.0, -20])
    Dym(lon, lat, np.arange(1, classes + 1), np.ones((2, 2)), np.arange(1.0, 4 * classes + 1).reshape(-1, 2, 2)).write(
        path
    )
    return str(path)


def test_ageing_and_transport_conserve_fish(case, tmp_path):
    inert = {f"parameters.{name}": "0 / s" for name in ("predation_max", "senescence_max")}
    changes = {"fleets": {}, "parameters.larvae_per_adult": 0, "ages.plus_group": True, "solver.tolerance": 1e-10}
    case = case.with_entries(inert | changes | {"initial.file": start_file(tmp_path / "s.dym", 7), "time.months": 24})
    result = fe_fish.run(case)
    np.testing.assert_allclose(result.data["numbers"].sum("size"), result.summary["balance"]["start"], rtol=1e-12)
    stages = result.data["stage_biomass"].sum("region")
    assert float(stages[-1].sel(stage="mature") / stages[-1].sum()) > 0.99
    with pytest.raises(fe_fish.InputError, match=r"initial: the file has 5 classes, but ages\.months has 7"):
        fe_fish.run(case.with_entries({"initial.file": start_file(tmp_path / "t.dym", 5)}))


def test_flows_account_for_the_change_in_each_region(case, tmp_path):
    """With one weight for all and no births or deaths, only movement changes a region's biomass."""
    inert = {f"parameters.{name}": "0 / s" for name in ("predation_max", "senescence_max")}
    changes = {"fleets": {}, "parameters.larvae_per_adult": 0, "ages.plus_group": True, "ages.weights": ["1 kg"] * 7}
    data = fe_fish.run(
        case.with_entries(
            inert | changes | {"initial.file": start_file(tmp_path / "s.dym", 7), "solver.tolerance": 1e-10}
        )
    ).data
    gain = data["flow"].sum("region").values - data["flow"].sum("destination").values
    assert abs(gain).max() > 0
    np.testing.assert_allclose(
        np.diff(data["stage_biomass"].sum("stage"), axis=0), gain[1:], atol=1e-9 * abs(gain).max()
    )


@pytest.fixture(scope="module")
def observed(case, tmp_path_factory):
    """A case whose data to fit are the catches and lengths of its own run."""
    folder = tmp_path_factory.mktemp("layers")
    case = case.with_entries({"solver.tolerance": 1e-12, "estimate.spin_up": "differentiated", "spin_up.years": 1})
    assert fe_fish.run(case, folder).summary["balance_error"] < 1e-10
    return case.with_entries(
        {
            f"fleets.{f}.{kind}": str(folder / f"{kind}.csv")
            for f in case.settings.fleets
            for kind in ("catch", "lengths")
        }
    )


@pytest.mark.slow
def test_the_gradient_by_every_parameter_passes_a_taylor_test(observed):
    names = list(parameters_of(observed))
    problem = problem_of(observed.with_entries({"estimate.parameters": names, "estimate.bounds": {}}), MPI.COMM_WORLD)[
        0
    ]
    k = 1 + 0.004 * np.random.default_rng(0).uniform(-1, 1, len(names))
    cost, gradient = problem.cost(k), problem.gradient(k)
    for name, direction, slope in zip(names, np.eye(len(k)), gradient, strict=True):
        remainders = [abs(problem.cost(k + h * direction) - cost - h * slope) for h in (2e-4, 1e-4)]
        assert slope != 0, name
        assert remainders[1] < 1e-11 * cost or np.log2(remainders[0] / remainders[1]) > 1.9, name


@pytest.mark.slow
@pytest.mark.parametrize("slabs", [2, 1])
def test_runs_and_sensitivities_on_two_ranks_agree_with_one(command, observed, saved, tmp_path, slabs):
    path = saved(observed.with_entries({"solver.size_ranks": slabs, "domain.resolution": "6 degree"}))
    one = fe_fish.load(path, {"solver.size_ranks": 1})
    command("run", path, "--out", tmp_path / "run", ranks=2)
    many, expected = fe_fish.open_result(tmp_path / "run").data, fe_fish.run(one).data
    for name in ("biomass", "catch", "stage_biomass", "flow"):
        np.testing.assert_allclose(many[name], expected[name], atol=1e-8 * float(expected[name].max()))
    command("sensitivity", path, "--out", tmp_path / "s", ranks=2)
    found = json.loads((tmp_path / "s/summary.json").read_text())["sensitivity"]["catch"]
    assert found == pytest.approx(fe_fish.sensitivity(one)["sensitivity"]["catch"], rel=1e-6, abs=1e-9)


@pytest.mark.long
@pytest.mark.timeout(1800)
def test_a_twin_recovers_the_parameters_of_the_papers_table_2():
    found = fe_fish.twin(fe_fish.load("layered-basin")).summary
    assert found["converged"]
    assert found["largest_error"] < 1e-3
