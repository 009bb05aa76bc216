"""Two sexes in the ocean-size model."""

import numpy as np
import pytest

import fe_fish
from tests.age_structured.synthetic import crossed
from tests.derivatives import check_derivatives
from tests.estimation.test_samples import expected, with_tables
from tests.helpers import uniform_sea
from tests.marks import slow

STOCK = {
    "domain.resolution": "15 degree",
    "output": {"grid": "15 degree", "size_bins": "20 cm"},
    "size.cells": 8,
    "solver.tolerance": 1e-12,
    "recruitment": {"unfished": "1e8 / year", "steepness": 1},
    "spin_up": {"equilibrium": "unfished", "tolerance": 1e-7},
    "fleets.net": {"catchability": "1 / year", "effort": 1},
    "estimate.parameters": ["natural_mortality"],
}
MALES = {
    "growth": {"law": "von-bertalanffy", "rate": "0.5 / year", "asymptote": "90 cm"},
    "natural_mortality": "2 / year",
    "weight": {"law": "power", "value": "3 kg", "at": "50 cm", "exponent": 3},
}
WHEN = {"year": 2000, "month": 2}


def sexes_apart(folder, changes=None):
    """Return the stock with 30% males, and the stocks of one sex that have its females' and its males' biology."""
    females = uniform_sea(folder, STOCK | (changes or {}))
    as_males = {f"parameters.{key}": value for key, value in MALES.items()}
    both = females.with_entries({"males": MALES | {"share": 0.3}})
    return both, *(
        females.with_entries({"recruitment.unfished": f"{recruits} / year"} | biology)
        for recruits, biology in ((7e7, {}), (3e7, as_males))
    )


@pytest.mark.parametrize("backend", ["structured", slow("dolfinx")])
def test_the_sexes_add_up_to_two_stocks_and_only_the_females_are_spawners_on_two_ranks(
    tmp_path, command, saved, backend
):
    both, *apart = sexes_apart(tmp_path, {"solver.backend": backend})
    command("run", saved(both), "--out", tmp_path / "out", ranks=2)
    found, females, males = fe_fish.open_result(tmp_path / "out").data, *(fe_fish.run(each).data for each in apart)
    for name in ("biomass", "catch", "numbers"):
        np.testing.assert_allclose(found[name], females[name] + males[name], rtol=1e-5)
    np.testing.assert_allclose(found["spawning_biomass"], females["spawning_biomass"], rtol=1e-5)
    np.testing.assert_allclose(found["component_biomass"].sel(component="males"), males["biomass"], rtol=1e-5)


def test_recruitment_follows_the_females_alone(tmp_path):
    changes = {"recruitment.steepness": 0.4, "fleets.net.catchability": "6 / year", "time.months": 4}
    both, females, _ = sexes_apart(tmp_path, changes)
    np.testing.assert_allclose(*(fe_fish.run(each).data["spawning_biomass"] for each in (both, females)), rtol=1e-5)


def sampled(case, folder):
    """Return a case with made-up lengths and mean weights of each sex."""
    lengths = crossed(**WHEN, sex=["F", "M"], length_cm=range(40, 120, 20), count=5)
    means = crossed(**WHEN, sex=["female", "male", "both"], mean_weight=3, sd=0.2)
    return with_tables(case, folder, "fleets.net", lengths=lengths, mean_sizes=means)


def test_samples_by_sex_are_of_that_sex(tmp_path):
    both, *apart = sexes_apart(tmp_path)
    results = [fe_fish.run(each).data.isel(fleet=0, time=1) for each in apart]
    fish, kg = np.array([each["catch_numbers"] for each in results]), [float(each["catch"].sum()) for each in results]
    found = expected(sampled(both, tmp_path))
    np.testing.assert_allclose(found["fleets.net.lengths"], fish.ravel() / fish.sum(), atol=1e-6)
    np.testing.assert_allclose(
        found["fleets.net.mean_sizes"], [*(kg / fish.sum(axis=1)), sum(kg) / fish.sum()], rtol=1e-5
    )


def test_the_males_parameters_have_exact_derivatives(tmp_path):
    names = ["natural_mortality", "males.natural_mortality", "males.growth.rate", "males.share", "males.weight.value"]
    case = sexes_apart(tmp_path, {"recruitment.steepness": 0.7})[0]
    check_derivatives(sampled(case, tmp_path).with_entries({"estimate.parameters": names}))


@pytest.mark.slow
def test_a_twin_recovers_the_males_growth_from_lengths_by_sex(tmp_path):
    case = sexes_apart(tmp_path)[0].with_entries({"estimate.parameters": ["males.growth.rate", "males.share"]})
    fit = fe_fish.twin(case, tmp_path / "twin")
    assert set(fit.tables["fleets.net.lengths"]["sex"]) == {"female", "male"}
    for name in case.settings.estimate.parameters:
        estimate = fit.summary["estimates"][name]
        assert estimate["value"] == pytest.approx(estimate["truth"], rel=1e-3)
        assert estimate["start"] != pytest.approx(estimate["truth"], rel=1e-2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"output.field": True}, "two sexes"),
        ({"domain.open": {"west": "1e-3 / m^3"}}, "sex of the fish that enter"),
        ({"males.age": "2 year"}, r"parameters\.age"),
    ],
)
def test_what_two_sexes_lack_is_refused(tmp_path, changes, message):
    with pytest.raises(fe_fish.InputError, match=message):
        fe_fish.run(sexes_apart(tmp_path)[0].with_entries(changes))
