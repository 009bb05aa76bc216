"""The search for the best effort, against closed forms and an independent solution of Neubert's problem."""

import numpy as np
import pytest
import ufl
from mpi4py import MPI
from scipy import optimize

import fe_fish
from fe_fish.advice.study import Study
from fe_fish.advice.sustained import SustainedFishing
from fe_fish.case.ocean_settings import OceanSettings
from fe_fish.case.units import METRES_PER_DEGREE, YEAR
from fe_fish.simulation.meshes import ocean_of
from tests.advice.short_cases import CASES, SHORT
from tests.marks import slow
from tests.stocks import BY_AGE, OF_ONE_KG, ON_A_MAP, bare, logistic_growth, stock, stop_after

NET = {"fleets.net": {"catchability": "0.25 / year", "effort": 1}, "time.months": 12}
M, STEEPNESS, B0_T = 0.8, 0.75, 4e4 / 0.8


def depletion(f):
    """Return B / B0 at equilibrium for fish of one weight with Beverton and Holt's recruitment, and an F per year."""
    return (4 * STEEPNESS * M / (M + f) - (1 - STEEPNESS)) / (5 * STEEPNESS - 1)


def tonnes(f):
    """Return the catch of such a stock at equilibrium, in a year of 360 days."""
    return f * B0_T * depletion(f) * 360 * 86400 / YEAR


def uniform(folder, table):
    return stock(folder, ON_A_MAP, OF_ONE_KG | NET | {"output.grid": "15 degree", "optimise": table})


def test_the_best_catch_of_a_uniform_sea_is_msy(tmp_path):
    peak = optimize.minimize_scalar(lambda f: -tonnes(f), bounds=(0, 5)).x
    result = fe_fish.optimise(uniform(tmp_path, {"min_b_over_b0": 0.1}))
    summary = result.summary
    assert summary["converged"]
    assert summary["optimum"]["catch_t"] == pytest.approx(tonnes(peak), rel=1e-3)
    assert summary["optimum"]["b_over_b0"] == pytest.approx(depletion(peak), rel=0.02)
    assert (summary["gain"], summary["marginal_cost"]) == pytest.approx((0, 0), abs=1e-3)
    np.testing.assert_allclose(0.25 * result.data["effort"], peak, rtol=0.05)
    assert result.data["catch"].sum() == pytest.approx(1e3 * summary["optimum"]["catch_t"])


def test_a_limit_that_binds_is_met_and_its_marginal_cost_is_the_slope_of_the_yield(tmp_path):
    lower, at, higher = (optimize.brentq(lambda f, b=b: depletion(f) - b, 0, 5) for b in (0.495, 0.5, 0.505))
    summary = fe_fish.optimise(uniform(tmp_path, {"min_b_over_b0": 0.5})).summary
    assert 0.5 <= summary["optimum"]["b_over_b0"] < 0.501
    assert summary["optimum"]["catch_t"] == pytest.approx(tonnes(at), rel=2e-3)
    assert summary["marginal_cost"] == pytest.approx(tonnes(lower) - tonnes(higher), rel=0.02)


@pytest.mark.slow
def test_the_best_profit_is_the_maximum_economic_yield_and_goes_to_the_cheaper_fleet(tmp_path):
    table = {"objective": "profit", "price": 1500, "cost_share": {"net": 0.5, "line": 0.9}, "concentration": 10}
    case = uniform(tmp_path, table | {"cost_share": 0.5}).with_entries(
        {"fleets.line": NET["fleets.net"], "optimise": table}
    )
    summary = fe_fish.optimise(case.with_entries({"spin_up.equilibrium": "fished"})).summary
    cost_of_f = 0.5 * 1500 * tonnes(0.5) / 0.5  # for the net, which has half of the usual F and of its catch
    best = optimize.minimize_scalar(lambda f: cost_of_f * f - 1500 * tonnes(f), bounds=(0, 5))
    assert summary["optimum"]["value"] == pytest.approx(-best.fun, rel=3e-3)
    efforts = [fleet["effort"] for fleet in summary["optimum"]["fleets"].values()]
    assert efforts == pytest.approx([best.x / 0.25, 0], abs=0.05)
    assert summary["gain"] > 0.3


def neuberts_optimum(length, most, cells=60):
    """Return the best yield of u'' + u (1 - u) = E u with u = 0 at both ends and E <= most, and E on the first half.

    The unknowns are the densities, by finite differences, and the bounds on E are constraints on those.
    """
    h = length / 2 / cells
    second = (np.eye(cells, k=-1) - 2 * np.eye(cells) + np.eye(cells, k=1)) / h**2
    second[-1, -2] *= 2  # the middle is a mirror
    weights = 2 * h * np.r_[np.ones(cells - 1), 0.5]

    def catch(u):
        return second @ u + u * (1 - u)

    def slopes(u):
        return second + np.diag(1 - 2 * u)

    bounds = [
        {"type": "ineq", "fun": catch, "jac": slopes},
        {"type": "ineq", "fun": lambda u: most * u - catch(u), "jac": lambda u: most * np.eye(cells) - slopes(u)},
    ]
    start = 0.5 * np.sin(np.pi * np.arange(1, cells + 1) / cells / 2)
    options = {"maxiter": 500, "ftol": 1e-12}
    best = optimize.minimize(
        lambda u: -weights @ catch(u), start, jac=lambda u: -weights @ slopes(u), constraints=bounds, options=options
    )
    return -best.fun, catch(best.x) / best.x


@pytest.mark.long
def test_a_strip_with_hostile_ends_gets_neuberts_reserves_and_yield(tmp_path):
    """Neubert (2003, Ecology Letters 6: 843), in months and degrees. A fast outflow makes the ends hostile."""
    length, most, rate = 6, 2, 1 / (30 * 86400)
    changes = {
        "domain": {"box": {"west": 0, "east": length, "south": -0.05, "north": 0.05}, "resolution": "0.1 degree"},
        "time": {"months": 12, "step": "1 month", "calendar": "360_day"},
        "fleets.net": {"catchability": f"{rate} / s", "effort": 0.3, "max_effort": most},
        "output.grid": "0.1 degree",
        "optimise": {"min_b_over_b0": 0, "seasons": 1},
    }
    case = bare(tmp_path, changes, f"{rate * METRES_PER_DEGREE**2} m^2/s")
    case = case.with_term("growth", logistic_growth, increase=f"{rate} / s", capacity="1 / m^3")
    case = case.with_term("ends", lambda p, q, lon, outflow: outflow(ufl.as_vector([20 * (lon - 3), 0])) * p * q)
    result = fe_fish.optimise(case)
    expected, effort = neuberts_optimum(length, most)
    assert result.summary["converged"]
    assert result.summary["optimum"]["catch_t"] * 1e3 / (12 * 0.1 * METRES_PER_DEGREE**2) == pytest.approx(
        expected, 0.01
    )
    assert result.summary["gain"] > 0.2
    found = result.data["effort"].values.ravel()
    in_cells = np.minimum(effort[::2], effort[1::2]), np.maximum(effort[::2], effort[1::2])
    is_reserve, is_at_limit = in_cells[1] < 1e-3, in_cells[0] > 0.999 * most
    assert is_reserve.sum() > 5 < is_at_limit.sum()
    for half in (found[:30], found[:29:-1]):
        assert half[is_reserve].mean() < 0.02 * most
        assert half[is_at_limit].mean() > 0.95 * most


@pytest.mark.parametrize("name", [slow(name) for name in CASES])
def test_the_gradient_by_the_effort_matches_differences(name):
    case = fe_fish.load(name, SHORT | CASES[name] | {"solver.tolerance": 1e-10, "scenarios": {}, "time.months": 12})
    ocean = ocean_of(case, MPI.COMM_SELF) if isinstance(case.settings, OceanSettings) else None
    fishing = SustainedFishing(Study(case, MPI.COMM_SELF, ocean))
    effort = fishing.usual_effort
    direction = effort * np.random.default_rng(0).uniform(-0.5, 1, effort.shape)
    by_catch = 1 + np.arange(len(effort))

    def value(step):
        year = fishing.year_at(effort + step * direction)
        return by_catch @ year.catch.sum(axis=(1, 2)) + 0.1 * year.spawning_biomass

    difference = (value(0.01) - value(-0.01)) / 0.02
    value(0)
    assert np.vdot(fishing.gradient(by_catch, 0.1), direction) == pytest.approx(difference, rel=1e-3)


@pytest.fixture
def patchy(tmp_path):
    """A stock whose fleet fishes only in the west of its sea."""
    (tmp_path / "effort.csv").write_text("west,east,south,north,effort\n50,65,-15,15,1\n")
    net = {"catchability": "1 / year", "effort": {"file": "effort.csv", "intensity": True}}
    return stock(
        tmp_path, ON_A_MAP, NET | {"fleets.net": net, "output.grid": "15 degree", "optimise.min_b_over_b0": 0.45}
    )


@pytest.mark.slow
@pytest.mark.pictures
def test_the_command_gives_the_same_optimum_on_two_ranks_and_reports_it(command, patchy, saved, tmp_path):
    patchy = patchy.with_entries({"optimise.max_iterations": 9, "optimise.seasons": 1})
    printed = command("optimise", saved(patchy, "saved.toml"), "--out", tmp_path / "out", ranks=2).stdout
    found, expected = fe_fish.open_result(tmp_path / "out"), fe_fish.optimise(patchy)
    assert found.summary["optimum"]["catch_t"] == pytest.approx(expected.summary["optimum"]["catch_t"], rel=1e-3)
    assert found.summary["gain"] > 0.01
    assert "The limit of 45% of B0 binds" in printed
    assert (tmp_path / "out/report.html").read_text().count("data:image/png") == 2
    assert fe_fish.plot(found, "catch").axes


@pytest.mark.slow
def test_a_fleet_can_be_kept_to_its_grounds_and_to_its_greatest_effort(patchy):
    result = fe_fish.optimise(patchy.with_entries({"optimise.where": "grounds", "fleets.net.max_effort": 0.5}))
    np.testing.assert_allclose(result.data["effort"].max(["fleet", "season", "lat"]), [0.5, 0])
    assert (result.summary["closed_share"], result.summary["share_at_limit"]) == pytest.approx((0.5, 1), abs=0.01)


@pytest.mark.slow
def test_a_stopped_search_resumes_from_its_last_iteration(patchy, tmp_path):
    with pytest.raises(fe_fish.Stopped):
        fe_fish.optimise(patchy, tmp_path / "out", progress=stop_after(4), report=False)
    counts = []
    resumed = fe_fish.optimise(
        patchy, tmp_path / "out", resume=True, report=False, progress=lambda label, done, total: counts.append(done)
    )
    assert counts[:2] == [0, 4]
    assert resumed.summary["optimum"]["value"] == pytest.approx(
        fe_fish.optimise(patchy).summary["optimum"]["value"], 1e-3
    )


@pytest.mark.slow
def test_a_search_that_runs_out_of_iterations_warns_and_keeps_the_limit(tmp_path):
    case = stock(tmp_path, BY_AGE, NET | {"optimise": {"max_iterations": 1, "min_b_over_b0": 0.6}})
    summary = fe_fish.optimise(case, tmp_path / "out").summary
    assert not summary["converged"]
    assert any("Raise optimise.max_iterations" in warning for warning in summary["warnings"])
    assert summary["optimum"]["b_over_b0"] >= 0.6
    assert summary["gain"] > -1e-5


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"optimise.objective": "profit"}, "needs a cost_share"),
        ({"optimise.price": {"nett": 1}}, "Did you mean 'net'"),
        ({"optimise.seasons": 5}, "optimise.seasons"),
        ({"fleets": {}}, "no effort to optimise"),
        ({"fleets.net.effort": 0}, "none fishes"),
        ({"time.months": 6}, "at least 12"),
    ],
)
def test_a_case_that_cannot_be_optimised_is_refused(tmp_path, changes, message):
    with pytest.raises(fe_fish.InputError, match=message):
        fe_fish.optimise(uniform(tmp_path, {}).with_entries(changes))
