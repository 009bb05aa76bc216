"""Growth, mortality, maturity and weight from standard curves and from tables, in the three fished models."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fe_fish
from fe_fish.case.units import YEAR
from fe_fish.fem.forms.pointwise import Program
from fe_fish.simulation.case import formulation_of
from fe_fish.simulation.case_parameters import values_of
from tests.derivatives import CASES, mismatch, observing
from tests.helpers import uniform_sea

LIFE = pd.DataFrame(
    {
        "age_quarters": [1, 2, 3, 4, 5, 6],
        "length_cm": [40, 60, 70, 76, 78, 78],
        "deaths": [0.5, 0.3, 0.2, 0.25, 0.4, 0.9],
        "mature": [0, 0, 0.5, 1, 1, 1],
    }
)
DEATHS = {"file": "life.csv", "columns": {"value": "deaths"}, "unit": "1 / quarter"}
MATURITY = {"file": "life.csv", "columns": {"value": "mature"}}
CURVES = {
    "growth": {"law": "von-bertalanffy", "rate": "0.5 / year", "asymptote": "120 cm"},
    "dispersion": "20 cm^2 / year",
    "natural_mortality": {"law": "power", "value": "1 / year", "at": "50 cm", "exponent": -1},
    "weight": {"law": "power", "value": "20 kg", "at": "100 cm", "exponent": 3},
    "maturity": {"law": "logistic", "value": 0.9, "midpoint": "70 cm", "width": "5 cm"},
}


@pytest.fixture
def folder(tmp_path):
    LIFE.to_csv(tmp_path / "life.csv", index=False)
    return tmp_path


def law_at(case, name, centimetres):
    """Return the values of a case's law at some lengths, in SI units."""
    formulation = formulation_of(case)
    law = Program(formulation.equation.space, {0: formulation.law[name]})
    return law(values_of(case) | {"length": np.array(centimetres) / 100})[0]


def test_curves_are_the_papers_laws_where_they_have_the_same_shape(folder):
    even = {"parameters.dispersion_growth": "0 m^2/s", "parameters.dispersion_base": "20 cm^2 / year"}
    papers = {"growth_rate": "40 cm / year", "growth_decline": "40 cm / year", "natural_mortality": "1 / year"}
    papers |= {"mortality_exponent": -1, "weight_coefficient": "2e-5 kg", "weight_exponent": 3}
    expected = fe_fish.run(uniform_sea(folder, {"parameters": papers} | even))
    curves = {key: each for key, each in CURVES.items() if key != "maturity"}
    found = fe_fish.run(uniform_sea(folder, {"parameters": curves}))
    for name in ("biomass", "numbers"):
        xr.testing.assert_allclose(found.data[name], expected.data[name], rtol=1e-9)


def test_a_table_by_age_goes_by_the_length_at_each_age(folder):
    case = uniform_sea(folder, {"parameters": {"natural_mortality": DEATHS | {"scale": 2}, "maturity": MATURITY}})
    lengths = [10, 40, 45, 65, 77, 78, 120]
    a_quarter = law_at(case, "mortality", lengths) * YEAR / 4
    np.testing.assert_allclose(a_quarter, 2 * np.array([0.5, 0.5, 0.45, 0.25, 0.325, 0.4, 0.4]))
    np.testing.assert_allclose(law_at(case, "fecundity", lengths), [0, 0, 0, 0.25, 1, 1, 1])


def test_growth_follows_from_lengths_at_age(folder):
    case = uniform_sea(folder, {"parameters.growth": {"file": "life.csv"}})
    a_quarter = law_at(case, "growth", [30, 50, 65, 69, 73, 77, 78, 100]) * 100 * YEAR / 4
    np.testing.assert_allclose(a_quarter, [20, 20, 10, 8, 6, 2, 0, 0], atol=1e-12)


def test_the_age_size_model_must_be_told_whether_a_table_goes_by_age_or_length(folder):
    def run(deaths):
        return fe_fish.run(
            fe_fish.load("atlantic-bigeye", CASES["atlantic-bigeye"] | {"parameters.natural_mortality": deaths})
        )

    deaths = DEATHS | {"file": str(folder / "life.csv")}
    with pytest.raises(fe_fish.InputError, match='choose with by = "age" or "length"'):
        run(deaths)
    pd.DataFrame({"age": LIFE["age_quarters"] / 4, "value": 4 * LIFE["deaths"]}).to_csv(
        folder / "by_age.csv", index=False
    )
    plain = run({"file": str(folder / "by_age.csv"), "unit": "1 / year"})
    xr.testing.assert_allclose(run(deaths | {"by": "age"}).data["numbers"], plain.data["numbers"], rtol=1e-12)


def test_age_classes_take_their_mortality_and_their_maturity_from_the_case(folder):
    case = fe_fish.load("layered-basin", CASES["layered-basin"] | {"time.months": 1})
    ageing = {"law": "ageing", "young": "0.7 / month", "old": "0.2 / month", "timescale": "4 month"}
    papers = {"predation_max": "0.5 / month", "predation_decline": "0.25 / month", "senescence_max": "0.4 / month"}
    papers |= {"senescence_slope": "0 / month", "larvae_per_adult": 0.5, "crowding": "1 km^2"}
    expected = fe_fish.run(case.with_entries({"parameters": papers}))
    # Half as many spawners, which each count twice. Only the start's larvae do not go by spawners.
    halved = {"ages.maturity": list(case.settings.ages.class_maturity() / 2)}
    parameters = {"mortality_at_age": ageing, "larvae_per_adult": 1, "crowding": "2 km^2"}
    case = case.with_entries(halved | {"parameters": parameters})
    case = case.with_law("seeding", lambda larval_warmth, larvae_unit: larvae_unit * 0.5e-6 * larval_warmth)
    xr.testing.assert_allclose(fe_fish.run(case).data["numbers"], expected.data["numbers"], rtol=1e-9)


@pytest.mark.parametrize("backend", ["structured", "dolfinx"])
def test_the_parameters_of_curves_and_tables_have_exact_derivatives(folder, backend):
    tabled = {"parameters.growth": {"file": str(folder / "life.csv")}, "parameters.dispersion": "300 cm^2 / year"}
    changes = {f"parameters.{key}": each for key, each in CURVES.items()} | tabled | {"solver.backend": backend}
    names = ["growth.scale", "dispersion", "natural_mortality.exponent", "weight.value", "maturity.midpoint"]
    case = fe_fish.load("box-basin", CASES["box-basin"] | changes | {"domain.resolution": "14 degree"})
    assert mismatch(observing(case, folder / "out", names=names[: 1 if backend == "dolfinx" else None])) < 1e-6


def test_a_fit_recovers_a_curve_and_writes_it_into_the_fitted_case(folder):
    entries = {"parameters": CURVES | {"natural_mortality": DEATHS}, "fleets.net.effort": 1, "time.months": 3}
    case = uniform_sea(folder, entries | {"estimate.parameters": ["growth.rate", "natural_mortality.scale"]})
    fe_fish.twin(case, folder / "out")
    fitted = values_of(fe_fish.load(folder / "out/fitted.toml"))
    assert fitted["growth.rate"] * YEAR == pytest.approx(0.5, rel=1e-4)
    assert fitted["natural_mortality.scale"] == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize(
    ("key", "written", "table", "message"),
    [
        ("maturity", {"file": "bad.csv"}, "length,value\n50,0\n60,100", "is above 1"),
        ("maturity", {"file": "bad.csv"}, "age,value\n1,0\n2,1", "needs a column length"),
        ("maturity", MATURITY | {"by": "age"}, "", "have no age"),
        ("maturity", {"file": "bad.csv"}, "year,length,value\n2000,50,0\n2001,50,1", "cannot differ by year"),
        ("maturity", {"file": "bad.csv"}, "region,length,value\nA,50,0", "this model has a map"),
        ("maturity", {"file": "bad.csv"}, "length,value\n50,0\n50,1", "second one"),
        ("growth", {"file": "bad.csv"}, "age,length\n1,50\n3,60\n2,70", "less than that of the age before"),
        ("growth", {"file": "bad.csv"}, "age,length\n1,50", "two ages or more"),
        ("growth", {"law": "von-bertalanffy", "rate": "1 / year"}, "", "takes rate, asymptote"),
        ("growth", {"north": "1 cm / year"}, "", "unknown key"),
        ("natural_mortality", {"law": "ageing", "young": "1/y", "old": "1/y", "timescale": "1 y"}, "", "for 'age'"),
    ],
)
def test_a_bad_curve_or_table_is_refused_by_name(folder, key, written, table, message):
    (folder / "bad.csv").write_text(table)
    with pytest.raises(fe_fish.InputError, match=message):
        fe_fish.run(uniform_sea(folder, {f"parameters.{key}": written}))


def test_a_parameter_that_a_table_replaces_gives_a_warning(folder):
    case = uniform_sea(folder, {"parameters": {"maturity": MATURITY, "maturity_length": "60 cm"}})
    warning = "parameters.maturity_length has no effect: parameters.maturity takes its place."
    assert warning in fe_fish.run(case).summary["warnings"]
