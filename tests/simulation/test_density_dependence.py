"""Laws, other than recruitment, that ask for the spawning biomass."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy.integrate import quad

import fe_fish
from fe_fish.case.units import YEAR
from fe_fish.estimation.jobs import problem_of
from tests.advice.short_cases import CASES, SHORT
from tests.helpers import uniform_sea
from tests.marks import long, slow

LAWS = {
    "box-basin": """
def mortality(natural_mortality, spawning_biomass, crowd):
    return natural_mortality * (1 + spawning_biomass / crowd)

def habitat(temperature_affinity, forage_affinity, spawning_biomass, crowd):
    return temperature_affinity * forage_affinity / (1 + 0.05 * spawning_biomass / crowd)

def fleets_purse_seine_selectivity(spawning_biomass, crowd):
    return 1 / (1 + spawning_biomass / crowd)
""",
    "layered-basin": """
def natural_mortality(mortality_at_age, spawning_biomass, crowd, adults):
    return mortality_at_age * (1 + spawning_biomass / crowd + 1e3 * adults)

def fleets_pole_and_line_selectivity(adults):
    return 1 / (1 + 1e4 * adults)
""",
    "atlantic-bigeye": """
def mortality(natural_mortality, spawning_biomass, crowd):
    return natural_mortality * (1 + spawning_biomass / crowd)
""",
}
CROWD = {"box-basin": "0.2 kg/m^2", "layered-basin": "1e-5 kg/m^2", "atlantic-bigeye": "2000 t"}
OTHER = {"box-basin": "fecundity_max", "layered-basin": "swim_speed", "atlantic-bigeye": "weight.value"}


def test_crowding_alone_gives_the_exact_hyperbolic_decline(tmp_path):
    """Without growth or births, dB/dt = -c B^2, so every size falls by the factor 1 + c B(0) t."""
    changes = {"time": {"months": 12, "calendar": "360_day"}, "size.cells": 160, "domain.resolution": "15 degree"}
    case = uniform_sea(tmp_path, changes | {"parameters.recruitment_max": "0 / m^3 / s"})
    case = case.with_law("growth", lambda: 0).with_law("dispersion", lambda: 0)
    start = quad(lambda s: 1e-3 * np.exp(-s / 2) * 0.5 / (1 + np.exp(0.5 - s)) * 4.82e-6 * (100 * s) ** 3.36, 0.5, 1.2)[
        0
    ]
    case = case.with_law("mortality", lambda spawning_biomass, c: c * spawning_biomass, c=f"{3 / start} m^2/kg/year")
    result = fe_fish.run(case)
    left = result.data["numbers"].sum("size").values / result.summary["balance"]["start"]
    np.testing.assert_allclose(left, 1 / (1 + 3 * np.arange(1, 13) * 30 * 86400 / YEAR), rtol=3e-3)
    assert result.summary["balance_error"] < 1e-6


@pytest.fixture(scope="module", params=[long("box-basin"), slow("layered-basin"), "atlantic-bigeye"])
def crowded(request, tmp_path_factory):
    """Return a density-dependent case that observes its own catches, and its folder.

    If it has several fleets, the first is driven by its catch.
    """
    name, folder = request.param, tmp_path_factory.mktemp("crowded")
    (folder / "laws.py").write_text(LAWS[name])
    changes = {"laws.parameters.crowd": CROWD[name], "estimate.parameters": ["crowd", OTHER[name]], "time.months": 2}
    case = fe_fish.load(name, SHORT | CASES[name] | changes, laws=folder / "laws.py")
    assert fe_fish.run(case, folder).summary["balance_error"] < 1e-6
    first, *others = case.settings.fleets
    observed = {
        f"fleets.{f}.{kind}": str(folder / f"{kind}.csv") for f in (first, *others) for kind in ("catch", "lengths")
    }
    return case.with_entries(observed | ({f"fleets.{first}.effort": None} if others else {})), folder


def test_density_dependent_gradients_match_differences_on_one_and_two_ranks(crowded, on_ranks, saved):
    case, folder = crowded
    problem, k, h = problem_of(case, MPI.COMM_WORLD)[0], np.array([1.1, 0.95]), 1e-4
    differences = [(problem.cost(k + h * e) - problem.cost(k - h * e)) / (2 * h) for e in np.eye(2)]
    assert problem.gradient(k) == pytest.approx(differences, rel=1e-4)
    assert abs(differences[0]) > 1e-6
    script = (
        "import sys, fe_fish, numpy; from mpi4py import MPI; from fe_fish.cli.progress import say; "
        "from fe_fish.estimation.jobs import problem_of; "
        "problem = problem_of(fe_fish.load(sys.argv[1], laws=sys.argv[2]), MPI.COMM_WORLD)[0]; "
        "say(' '.join(map(str, problem.gradient(numpy.array([1.1, 0.95])))))"
    )
    split = case if case.settings.model == "age-size" else case.with_entries({"solver.size_ranks": 1})
    done = on_ranks("-c", script, saved(split), folder / "laws.py", ranks=2)
    assert list(map(float, done.stdout.split())) == pytest.approx(differences, rel=1e-4), done.stderr


@pytest.mark.parametrize(
    ("name", "law", "function"),
    [
        ("box-basin", "fecundity", lambda spawning_biomass: spawning_biomass),
        ("atlantic-bigeye", "fleets.longline.effort", lambda spawning_biomass: spawning_biomass),
        ("layered-basin", "mortality_at_age", lambda spawners: spawners),
    ],
)
def test_a_law_that_is_evaluated_before_the_stock_cannot_depend_on_it(name, law, function):
    with pytest.raises(fe_fish.InputError, match="cannot depend on spawn"):
        fe_fish.load(name).with_law(law, function)
