import json

import numpy as np
import pytest
import ufl
from scipy import linalg, special

import fe_fish
from fe_fish.case.units import YEAR
from fe_fish.simulation.case_parameters import parameters_of

SMALL = {"size.cells": 12, "age.max": "5 year", "spin_up.years": 0, "time.months": 6, "time.step": "15 day"}
ONE_REGION = {"regions": ["all"], "migration": {}, "fleets": {}, "parameters.recruitment_max": "1e6 / cm / year"}


@pytest.fixture(scope="module")
def case():
    return fe_fish.load("atlantic-bigeye", SMALL)


def size_only(cells, years):
    """Return the size-only model's numbers in 10 cm bins, by finite volumes and Runge-Kutta steps."""
    edges = np.linspace(20, 220, cells + 1)
    middle, h = (edges[1:] + edges[:-1]) / 2, 200 / cells
    growth, spawning = 0.3 * (215 - edges[1:-1]), 22 * (middle / 100) ** 3 * (middle > 60) * h

    def rate(n):
        flux = np.pad(growth * (n[1:] + n[:-1]) / 2 - 150 * np.diff(n) / h, 1)
        stock = spawning @ n
        return -np.diff(flux) / h - 2.0 * n + (middle < 40) * 1e6 * stock / (2e7 + stock)

    n, dt = np.full(cells, 1e5 / 3), years / 4000
    for _ in range(4000):
        n = n + dt * rate(n + dt / 2 * rate(n))
    return n.reshape(20, -1).sum(axis=1) * h


def test_the_density_summed_over_age_converges_to_the_size_only_model(case):
    rates = {
        "growth.rate": "0.3 / year",
        "dispersion": "150 cm^2 / year",
        "natural_mortality": "2 / year",
        "maturity_length": "60 cm",
        "recruit_length": "40 cm",
    }
    start = {"law": "ageing", "young": "1e5 / cm / year", "old": "0 / cm / year", "timescale": "4 month"}
    changes = ONE_REGION | {f"parameters.{name}": value for name, value in rates.items()} | {"initial.density": start}
    exact, errors = size_only(400, 2.0), []
    for n in (1, 2):
        finer = {"size.cells": 50 * n, "age.steps_per_month": n, "time.step": f"{6 / n} day", "time.months": 24}
        result = fe_fish.run(case.with_entries(changes | finer))
        errors.append(abs(result.data["numbers"].values[-1] - exact).sum() / exact.sum())
        assert result.summary["balance_error"] < 1e-6
    assert errors[1] < min(0.01, errors[0] / 2)  # first order, since the start jumps to the newborn at age zero


def test_migration_is_the_matrix_exponential(case):
    rates = {"north": {"tropics": "2 / year", "south": "0.5 / year"}, "tropics": {"south": "1 / year"}}
    changes = {
        "migration": rates,
        "fleets": {},
        "time.step": "1 day",
        "solver.tolerance": 1e-11,
        "parameters.natural_mortality": {"north": "0.1 / year", "tropics": "0.7 / year", "south": "0 / year"},
        "initial.density": {"north": "3 / m / year", "tropics": "1 / m / year", "south": "0 / m / year"},
    }
    found = fe_fish.run(case.with_entries(changes)).data["numbers_at_age"].values[-1, 30]
    generator = np.array([[-2.6, 0, 0], [2, -1.7, 0], [0.5, 1, 0]])
    np.testing.assert_allclose(found, linalg.expm(generator / 2) @ [3, 1, 0] * 2 / 12, rtol=1e-5)


def test_a_cohort_spreads_as_a_gaussian_about_von_bertalanffys_curve(case):
    def pulse(length):
        return ufl.exp(-(((length - 0.8) / 0.06) ** 2) / 2)

    finer = {"size.cells": 200, "time.months": 12, "time.step": "2 day", "parameters.natural_mortality": "0 / s"}
    barren = case.with_entries(ONE_REGION | finer | {"parameters.recruitment_max": "0 / m / s", "age.max": "4 year"})
    data = fe_fish.run(barren.with_law("initial.density", pulse)).data
    mean = 215 - 135 * np.exp(-0.18)
    sd = np.sqrt(36 * np.exp(-0.36) + 40 / 0.18 * (1 - np.exp(-0.36)))
    shares = np.diff(special.ndtr((np.arange(20, 221, 10) - mean) / sd))
    assert data["mean_length"].values[-1, 30, 0] == pytest.approx(mean, rel=1e-4)
    assert abs(data["numbers"].values[-1] / data["numbers"].values[-1].sum() - shares).sum() < 0.01


def test_a_table_a_law_and_a_function_give_the_same_coefficient(case, tmp_path):
    def mortality(length, age, season, in_region):
        month = ufl.conditional(ufl.lt(season, 1 / 12), 2, 1)
        return (0.2 + 0.1 * length + 0.03 * age / YEAR) * (1 + in_region("south")) * month / YEAR

    rows = [
        f"{region},{month},{age},{length},"
        f"{(0.2 + 0.001 * length + 0.03 * age) * (1 + (region == 'south')) * (1 + (month == 1))}"
        for region in ("south", "North", "tropics")
        for month in range(1, 13)
        for age in (0, 2, 9)
        for length in (0, 250)
    ]
    (tmp_path / "m.csv").write_text("\n".join(["region,month,age,length,value", *rows]))
    tabled = case.with_entries({"parameters.natural_mortality": {"file": str(tmp_path / "m.csv"), "unit": "1/year"}})
    expected = fe_fish.run(case.with_law("natural_mortality", mortality)).data["biomass"]
    np.testing.assert_allclose(fe_fish.run(tabled).data["biomass"], expected, rtol=1e-9)
    (tmp_path / "m.csv").write_text("\n".join(["region,month,age,length,value", *rows[1:]]))
    with pytest.raises(fe_fish.InputError, match="natural_mortality: .* 17 rows for 2000-01, but needs 18"):  # noqa: RUF043
        fe_fish.run(tabled)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"parameters.growth.law": "bertalanffy"}, "growth.law: .*'von-bertalanffy'"),
        ({"parameters.growth.rat": "1 / s"}, "takes rate, asymptote"),
        ({"parameters.dispersion": "3 kg"}, "dispersion: the unit"),
        ({"parameters.dispersion": {"north": "1 m^2/s"}}, "give every region a value"),
        ({"migration.nord.south": "1 / year"}, "no region 'nord'"),
        ({"migration.north.south": "-1 / year"}, "migration.north.south: must be at least 0"),
    ],
)
def test_a_bad_coefficient_or_migration_is_refused_by_name(case, changes, message):
    with pytest.raises(fe_fish.InputError, match=message):
        case.with_entries(changes)


@pytest.fixture(scope="module")
def observed(case, tmp_path_factory):
    """A short case whose data to fit are the catches and lengths of its own run."""
    folder = tmp_path_factory.mktemp("bigeye")
    changes = {"initial.density": "1e4 / cm / year", "age.steps_per_month": 2, "parameters.maturity_length": "25 cm"}
    fe_fish.run(case := case.with_entries(changes | {"time.months": 3}), folder).data.close()
    data = {
        f"fleets.{fleet}.{kind}": str(folder / f"{kind}.csv")
        for fleet in case.settings.fleets
        for kind in ("catch", "lengths")
    }
    return case.with_entries(data)


def test_every_derivative_matches_central_differences(observed):
    """The newborn are mature here, so that the Picard iteration at age zero has work to do."""
    names = [name for name, (value, _) in parameters_of(observed).items() if value]
    cost = fe_fish.reduced_functional(observed.with_entries({"estimate.parameters": names, "solver.tolerance": 1e-13}))
    k = 1 + 0.05 * np.random.default_rng(0).uniform(-1, 1, len(names))
    cost(k.tolist())
    gradient = np.array(cost.derivative(), float)
    differences = [(cost((k + h).tolist()) - cost((k - h).tolist())) / 2e-6 for h in 1e-6 * np.eye(len(k))]
    assert (gradient != 0).all()
    np.testing.assert_allclose(gradient, differences, rtol=1e-4, atol=1e-8 * abs(gradient).max())


@pytest.mark.slow
def test_three_ranks_agree_with_one_in_a_run_and_in_its_gradient(command, observed, saved, tmp_path):
    command("run", saved(observed), "--out", tmp_path / "run", ranks=3)
    many, one = fe_fish.open_result(tmp_path / "run"), fe_fish.run(observed)
    for name in ("biomass", "catch", "numbers_at_age", "length_frequency"):
        np.testing.assert_allclose(many.data[name], one.data[name], rtol=1e-6)
    command("sensitivity", saved(observed), "--out", tmp_path / "s", ranks=2)
    found = json.loads((tmp_path / "s/summary.json").read_text())["sensitivity"]
    for kind, expected in fe_fish.sensitivity(observed)["sensitivity"].items():
        assert found[kind] == pytest.approx(expected, rel=1e-6, abs=1e-10)


def test_a_twin_recovers_migration_growth_and_mortality(case, tmp_path):
    found = fe_fish.twin(case.with_entries({"spin_up.years": 5, "time.months": 12}), tmp_path).summary
    assert found["converged"]
    assert found["largest_error"] < 1e-3
    assert fe_fish.load(tmp_path / "fitted.toml").settings.migration["north"]["tropics"].endswith("/ year")
