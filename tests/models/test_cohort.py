import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from mpi4py import MPI

import fe_fish
from demos import otoliths
from fe_fish.cases.otoliths import exact_cohort
from fe_fish.estimation.jobs import problem_of
from fe_fish.fem.forms.pointwise import Program
from fe_fish.models.cohort.dynamics import CohortSteps
from fe_fish.models.cohort.rings import ring_ages
from fe_fish.simulation.case import formulation_of
from fe_fish.simulation.case_parameters import values_of
from tests.helpers import simulator_of

COARSE = {"resolution": {"cells": 160, "steps": 40}}


@pytest.fixture(scope="module")
def case():
    return fe_fish.load("simulated-otoliths", COARSE)


def test_the_cohort_converges_to_the_exact_one(case):
    errors = []
    for n in (1, 2):
        finer = case.with_entries({"resolution.steps": 200 * n})
        mesh = CohortSteps(formulation_of(finer).equation, finer.settings, 400 * n, np.array([[109.0, 110]]), 2.0)
        found, widths = mesh.solve(values_of(finer))[1][-1][1].end[:, 0], mesh.layout.widths[:, 0]
        exact = exact_cohort(mesh.levels, np.array(2.0), k=0.25, limit=110, alpha=0.4, mortality=12)
        assert found.min() >= 0
        errors.append(widths @ abs(found / (widths @ found) - exact / (widths @ exact)))
        assert widths @ found == pytest.approx(widths @ exact, rel=0.05 / n)
    assert errors[1] < errors[0] / 3.5 < 3e-3


@pytest.mark.parametrize("rule", ["counted", "printed"])
@pytest.mark.parametrize(("date", "ring_date", "youngest"), [(0.3, 0.0, 0.0), (0.3, 0.6, 0.0), (0.9, 0.25, 0.5)])
def test_rings_are_those_that_a_calendar_gives(rule, date, ring_date, youngest):
    for age in np.arange(0.013, 6, 0.07):
        born = 2000 + date - age
        years = range(int(born) + 1, 2000) if rule == "printed" else range(1990, 2001)
        rings = sum(born < year + ring_date < 2000 + date and year + ring_date - born >= youngest for year in years)
        assert (ring_ages(date, ring_date, youngest, rule, 9) < age).sum() == rings


def test_the_gradient_by_every_parameter_passes_a_taylor_test(case):
    problem = problem_of(case.with_entries({"estimate.parameters": list(values_of(case))}), MPI.COMM_SELF)[0]
    k = np.linspace(0.95, 1.05, 6)
    cost, gradient = problem.cost(k), problem.gradient(k)
    for direction, slope in zip(np.eye(6), gradient, strict=True):
        remainders = [abs(problem.cost(k + h * direction) - cost - h * slope) for h in (1e-3, 5e-4)]
        assert np.log2(remainders[0] / remainders[1]) > 1.9


@pytest.mark.slow
def test_cod_has_the_likelihood_of_the_exact_solution(real_data):
    real_data("otoliths/celtic_sea_cod.csv")
    assert fe_fish.run(otoliths.cod()).summary["negative_log_likelihood"] == pytest.approx(1609.70, abs=1)
    summary = fe_fish.fit(otoliths.cod()).summary
    assert summary["converged"]
    assert summary["negative_log_likelihood"] == pytest.approx(1055.78, abs=0.5)
    assert summary["estimates"]["dispersion"]["value"] == pytest.approx(0.544, abs=0.01)
    assert summary["estimates"]["mortality"]["sd"] is None
    assert "do not determine" in summary["undetermined"][0]["message"]


def test_a_fit_finds_the_parameters_that_drew_the_otoliths(case, command, saved, tmp_path):
    start = case.with_entries({"parameters.growth_coefficient": "0.3 / year", "resolution.cells": 240})
    command("fit", saved(start), "--out", tmp_path, ranks=2)
    estimates = json.loads((tmp_path / "summary.json").read_text())["estimates"]
    for name, found in estimates.items():
        assert abs(found["value"] - values_of(case)[name]) < 3 * found["sd"], name
    k, limit, alpha = (estimates[name]["value"] for name in otoliths.GROWTH)
    for name, base in (("ocean-size", "box-basin"), ("age-size", "atlantic-bigeye")):
        written = tomllib.loads((tmp_path / f"growth-{name}.toml").read_text())
        changes = {f"{table}.{key}": value for table, part in written.items() for key, value in part.items()}
        changes |= {"domain.resolution": "10 degree"} if name == "ocean-size" else {"age.max": "1 year"}
        other = simulator_of(fe_fish.load(base, changes))
        made = other.formulation
        laws = Program(made.equation.space, {law: made.law[law] for law in ("growth", "dispersion")})
        found = laws(other.fishery.first_values())
        cm, year = 100 * other.dynamics.geometry["length"], 31557600
        assert np.allclose(100 * year * found["growth"], k * (limit - cm), atol=1e-5)
        assert np.allclose(1e4 * year * found["dispersion"], alpha * cm)


def test_a_noisy_twin_has_the_truth_within_its_errors(case):
    summary = fe_fish.twin(case.with_entries({"twin.noise": True, "estimate.parameters": otoliths.GROWTH})).summary
    assert summary["converged"]
    assert all(0 < abs(each["value"] - each["truth"]) < 3 * each["sd"] for each in summary["estimates"].values())


def test_dates_and_millimetres_give_the_same_likelihood(case, tmp_path):
    rows = pd.read_csv(case.settings.otoliths.file)
    rows["date"], rows["length"] = np.where(rows["date"] < 0.5, "2021-03-15", "2021-10-20"), 10 * rows["length"]
    rows.rename(columns={"length": "length_mm"}).to_csv(tmp_path / "fish.csv", index=False)
    values = [fe_fish.run(each).summary for each in (case, case.with_entries({"otoliths": str(tmp_path / "fish.csv")}))]
    assert values[1]["negative_log_likelihood"] == pytest.approx(values[0]["negative_log_likelihood"], rel=1e-3)


def test_a_rare_fish_gives_a_finite_likelihood_and_a_warning(case, tmp_path):
    (tmp_path / "fish.csv").write_text(case.settings.otoliths.file.read_text() + "0.2,100,0,1\n")
    usual, rare = (
        fe_fish.run(each).summary for each in (case, case.with_entries({"otoliths": str(tmp_path / "fish.csv")}))
    )
    assert usual["negative_log_likelihood"] + 20 < rare["negative_log_likelihood"] < np.inf
    assert any("one chance in a million" in warning for warning in rare["warnings"])


def test_more_rings_than_years_are_refused_unless_pooled(case):
    young = case.with_entries({"parameters.max_age": "4 year"})
    with pytest.raises(fe_fish.InputError, match="plus_group"):
        fe_fish.run(young)
    assert fe_fish.run(young.with_entries({"otoliths.plus_group": 3})).data["rings"].max() == 3


@pytest.mark.slow
def test_a_datras_species_fits(real_data, tmp_path):
    file = real_data("otoliths/datras_celtic_sea.csv.gz")
    summary = otoliths.datras(tmp_path, ["Gadus morhua"])["Gadus morhua"]
    assert summary["converged"]
    k, limit = (summary["estimates"][name]["value"] for name in otoliths.GROWTH[:2])
    cod = pd.read_csv(file).query("Scientific_name == 'Gadus morhua' and Age == 2")
    assert limit * -np.expm1(-2.5 * k) == pytest.approx(cod["LngtClass"].mean(), rel=0.15)
