"""Samples of ages and mean sizes, surveys' samples, and blocks of years, in the models that go month by month."""

import json

import numpy as np
import pandas as pd
import pytest
from mpi4py import MPI
from scipy import stats

import fe_fish
from fe_fish.case.tables import FisheryTable
from fe_fish.estimation.jobs import problem_of
from fe_fish.io.fishery.fleet_tables import read_fishery
from tests.age_structured.synthetic import crossed
from tests.derivatives import CASES, FLEET, check_derivatives
from tests.marks import slow
from tests.models.regional_case import REGIONAL

WHEN = {"year": 2000, "month": 2}
FISHED = {
    "time.start": "2000-01",
    "time.months": 2,
    "time.step": "10 day",
    "age.max": "4 year",
    "size": {"range": ["20 cm", "120 cm"], "cells": 50},
    "recruitment": {"unfished": "1e6 / year", "steepness": 1},
    "parameters.dispersion": "20 cm^2 / year",
    "parameters.weight": {"law": "power", "value": "2 kg", "at": "1 m", "exponent": 1},
    "solver.tolerance": 1e-12,
    "fleets.net": {"effort": 1, "catchability": "1e-9 / year"},
    "estimate.parameters": ["growth"],
}


def with_tables(case, folder, gear, **tables):
    """Return a case in which a gear has these tables, by their keys."""
    for key, table in tables.items():
        pd.DataFrame(table).to_csv(folder / f"{gear}.{key}.csv", index=False)
    return case.with_entries({f"{gear}.{key}": str(folder / f"{gear}.{key}.csv") for key in tables})


def regional(folder, changes=None):
    """Return a barely fished stock, whose fish settle at 20 to 35 cm, grow 10 cm a year and have an M of 1.5."""
    (folder / "case.toml").write_text(REGIONAL)
    crossed(**WHEN, index=1).to_csv(folder / "index.csv", index=False)
    survey = {"indices.survey": {"file": "index.csv", "unit": "fish", "sd": 0.2, "catchability": 1e-6}}
    return fe_fish.load(folder / "case.toml", FISHED | survey | (changes or {}))


def expected(case):
    """Return the expected values of each of a case's datasets, by its name."""
    problem = problem_of(case, MPI.COMM_WORLD)[0]
    predictions = problem.predictions(problem.controls.start)
    return {dataset.name: likelihood.expected(predictions[slots], {}) for dataset, likelihood, slots in problem.terms}


def test_ages_and_mean_sizes_are_those_of_a_steady_stock(tmp_path):
    ages = crossed(**WHEN, age=range(4), count=5)
    case = with_tables(regional(tmp_path), tmp_path, "indices.survey", ages=ages, ageing_error={"age": [0], "sd": 0.3})
    means = pd.concat([crossed(**WHEN, mean_length=40, sd=1), crossed(**WHEN, mean_weight=1, sd=0.1)])
    at_age = crossed(**WHEN, age=2, age_to=3, mean_length=60, fish=9)
    found = expected(with_tables(case, tmp_path, "fleets.net", ages=ages, mean_sizes=means, sizes_at_age=at_age))
    np.testing.assert_allclose(
        found["fleets.net.ages"], -np.diff(np.exp(-1.5 * np.array([0, 1, 2, 3, np.inf]))), rtol=1e-3
    )
    # An exponential age plus a normal error.
    read_as = stats.exponnorm(1 / (1.5 * 0.3), scale=0.3).cdf([-np.inf, 1, 2, 3, np.inf])
    np.testing.assert_allclose(found["indices.survey.ages"], np.diff(read_as), rtol=5e-3)
    length = 0.275 + 0.1 / 1.5
    np.testing.assert_allclose(found["fleets.net.mean_sizes"], [length, 2 * length], rtol=0.01)
    np.testing.assert_allclose(found["fleets.net.sizes_at_age"], length + 0.1 * (2 - 1 / np.expm1(1.5)), rtol=0.01)


@pytest.mark.parametrize("gear", ["fleets.net", "indices.survey"])
def test_weights_at_age_have_the_moments_of_the_lengths_if_they_are_in_proportion(tmp_path, gear):
    at_age = [crossed(**WHEN, age=2, age_to=3, **mean, fish=9) for mean in ({"mean_length": 60}, {"mean_weight": 1.2})]
    case = with_tables(regional(tmp_path), tmp_path, gear, sizes_at_age=pd.concat(at_age))
    problem = problem_of(case, MPI.COMM_WORLD)[0]
    (slots,) = (slots for dataset, _, slots in problem.terms if dataset.name.endswith("sizes_at_age"))
    of_lengths, of_weights = problem.predictions(problem.controls.start)[slots].reshape(2, 3)
    np.testing.assert_allclose(of_weights, of_lengths * [1, 2, 4], rtol=1e-3)


def test_a_surveys_lengths_are_those_of_a_fleet_with_its_gear(tmp_path):
    lengths = crossed(**WHEN, length_cm=range(20, 80, 10), count=5)
    gear = {"type": "logistic", "midpoint": "45 cm", "width": "5 cm"}
    case = regional(tmp_path, {"fleets.net.selectivity": gear, "indices.survey.selectivity": gear})
    for path in ("fleets.net", "indices.survey"):
        case = with_tables(case, tmp_path, path, lengths=lengths)
    found = expected(case)
    np.testing.assert_allclose(found["indices.survey.lengths"], found["fleets.net.lengths"])
    assert found["fleets.net.lengths"].argmax() == 2


def sampled(folder, changes=None):
    """Return the regional case with discards, a block of years, and made-up samples of every kind."""
    retention = {"type": "logistic", "midpoint": "40 cm", "width": "5 cm"}
    gear = {"fleets.net.catchability": "0.5 / year", "fleets.net.retention": retention, "size.cells": 12}
    block = {"natural_mortality": {"years": [[2000, 2000]], "values": [0.2], "scale": "log"}}
    names = ["growth", "natural_mortality", "blocks.natural_mortality.values.0", "fleets.net.retention.midpoint"]
    entries = gear | {"time.start": "1999-12", "time.months": 3, "blocks": block, "estimate.parameters": names}
    case = regional(folder, entries | (changes or {}))
    otoliths = crossed(**WHEN, length=[30, 40, 50], age=range(3), count=9)
    lengths = crossed(**WHEN, length_cm=range(20, 80, 10), count=5)
    case = with_tables(
        case, folder, "indices.survey", ages=otoliths, lengths=lengths, ageing_error={"age": [0], "sd": 0.3}
    )
    means = crossed(**WHEN, region="north", part=["caught", "discarded"], mean_weight=1, sd=0.1)
    at_age = pd.concat(
        [crossed(**WHEN, age=[0, 1], **mean, fish=9) for mean in ({"mean_length": 45}, {"mean_weight": 1})]
    )
    return with_tables(case, folder, "fleets.net", mean_sizes=means, sizes_at_age=at_age)


def test_the_samples_of_an_age_size_stock_and_its_blocks_have_exact_derivatives(tmp_path):
    check_derivatives(sampled(tmp_path))


def tagged(folder):
    """Return the entries for made-up tags of three lengths, some of which are measured again at recapture."""
    releases = crossed(rel_date="1999-12-02", rel_region="north", rel_length=[25, 40, 55])
    found = releases.merge(crossed(rec_date=["2000-01-20", "2000-02-25"], fleet="net", tags=3), how="cross")
    found = found.assign(rec_region="north", rec_length=found["rel_length"] + 2, recaptured=1)
    table = pd.concat([found, releases.assign(tags=500, recaptured=0)])
    table.assign(event=table["rel_length"]).to_csv(folder / "tags.csv", index=False)
    return {"tags": {"file": str(folder / "tags.csv"), "growth": {"sd": "0.5 cm"}}}


@pytest.mark.slow
def test_a_twin_on_two_ranks_recovers_growth_from_otoliths_lengths_and_tags(tmp_path, saved, command):
    growth = {"law": "von-bertalanffy", "rate": "0.3 / year", "asymptote": "90 cm"}
    names = ["growth.rate", "growth.asymptote", "natural_mortality"]
    changes = {"parameters.growth": growth, "estimate.parameters": names}
    case = sampled(tmp_path, changes).with_entries({"fleets.net.sizes_at_age": None, **tagged(tmp_path)})
    command("twin", saved(case, "twin.toml"), "--out", tmp_path / "twin", ranks=2)
    summary = json.loads((tmp_path / "twin/summary.json").read_text())
    assert summary["datasets"].keys() >= {"indices.survey.ages", "indices.survey.lengths", "tags.counts", "tags.growth"}
    for name in names[:2]:
        estimate = summary["estimates"][name]
        error, at_start = (abs(estimate[key] - estimate["truth"]) for key in ("value", "start"))
        assert error < 0.02 * estimate["sd"] < at_start, name


@pytest.mark.parametrize("name", ["box-basin", slow("layered-basin")])
def test_samples_and_blocks_on_an_ocean_have_exact_derivatives(tmp_path, name):
    case = fe_fish.load(name, CASES[name] | {"time.start": "2000-12"})
    fleet = f"fleets.{next(iter(case.settings.fleets))}"
    tables = {"mean_sizes": crossed(year=2001, month=1, mean_weight=3, sd=0.2)}
    tables |= {"ages": crossed(year=[2000, 2001], month=[1, 12], age=range(3), count=9)} if name != "box-basin" else {}
    block = {f"{fleet}.catchability": {"years": [[2001, 2001]], "values": ["3e-7 / s"]}}
    names = [f"{fleet}.catchability", f"blocks.{fleet}.catchability.values.0"]
    check_derivatives(
        with_tables(case, tmp_path, fleet, **tables).with_entries({"blocks": block, "estimate.parameters": names})
    )


def test_ages_are_refused_by_a_model_that_has_none(tmp_path):
    case = fe_fish.load("box-basin", CASES["box-basin"] | {"time.start": "2000-01"})
    with pytest.raises(fe_fish.InputError, match=r"purse_seine\.ages: this model's fish have no ages"):
        expected(with_tables(case, tmp_path, FLEET, ages=crossed(**WHEN, age=[1, 2], count=5)))


def test_a_block_acts_in_its_years_and_goes_on_in_a_projection_unless_a_scenario_changes_it(tmp_path):
    block = {"natural_mortality": {"years": [[2001, 2001]], "values": ["1 / year"]}}
    scenarios = {"back": {"changes": {"parameters.natural_mortality": "1.4 / year"}}}
    entries = {"time.months": 24, "size.cells": 4, "parameters.weight": "1 kg", "blocks": block, "scenarios": scenarios}
    case = regional(
        tmp_path,
        entries | {"projection": {"years": 5, "forcing": "continued", "reference_points": False, "impact": False}},
    )
    fish = fe_fish.run(case).data["spawning_biomass"].to_numpy().reshape(24, -1).sum(axis=1)
    # With constant recruitment R, the fish relax to R / M at the rate M.
    np.testing.assert_allclose(fish[[11, 23]], 1e6 * np.array([1 / 1.5, 1 - np.exp(-1) / 3]), rtol=3e-3)
    last = fe_fish.project(case).data["spawning_biomass"].isel(draw=0, year=-1)
    np.testing.assert_allclose(last.sel(scenario=["status quo", "back"]), 1e6 / np.array([1, 1.4]), rtol=5e-3)


def test_richards_growth_gives_its_curve_of_length_at_age(tmp_path):
    growth = {"law": "richards", "rate": "0.5 / year", "asymptote": "1 m", "shape": 0.3}
    changes = {"parameters.growth": growth, "estimate.parameters": ["growth.shape"]}
    at_age = crossed(**WHEN, age=2, age_to=2.08, mean_length=60, fish=9)
    found = expected(with_tables(regional(tmp_path, changes), tmp_path, "fleets.net", sizes_at_age=at_age))
    curve = (1 + (0.275**0.3 - 1) * np.exp(-0.5 * (2 + 1 / 24))) ** (1 / 0.3)
    np.testing.assert_allclose(found["fleets.net.sizes_at_age"], curve, rtol=0.01)


def test_an_index_can_mix_cells_and_regions(tmp_path):
    (file := tmp_path / "index.csv").write_text("year,lon,lat,cell,region,index\n2000,62.5,2.5,5,,3\n2000,,,,west,4\n")
    rows = read_fishery(FisheryTable.model_validate({"file": file}), "index", "survey", ["west"])
    assert rows["region"].tolist() == ["", "west"]
    np.testing.assert_array_equal(rows[["west", "north"]], [[60, 5], [np.nan, np.nan]])
    file.write_text("year,lon,lat,cell,region,index\n2000,62.5,2.5,5,,3\n2000,,7,,west,4\n")
    with pytest.raises(fe_fish.InputError, match=r"line 3.*only a part"):
        read_fishery(FisheryTable.model_validate({"file": file}), "index", "survey", ["west"])


def test_deviations_that_end_early_are_drawn_again_in_a_projection(tmp_path):
    varying = {"recruitment.unfished": {"by": "year", "sd": 0.5, "years": [2000, 2000], "values": [0.3]}}
    projection = {"years": 2, "draws": 4, "reference_points": False, "impact": False}
    case = regional(tmp_path, {"time.months": 24, "size.cells": 4, "varying": varying, "projection": projection})
    last = fe_fish.project(case).data["spawning_biomass"].sel(scenario="status quo").isel(year=-1)
    assert last.std() > 0.05 * last.mean()
