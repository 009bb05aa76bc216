import pytest
import ufl
from hypothesis import given
from hypothesis import strategies as st

import fe_fish
from fe_fish.case.units import OXYGEN, PRODUCTION, WET_WEIGHT, conversion, magnitude, spell, to_si
from fe_fish.simulation.case_parameters import values_of
from fe_fish.simulation.case_warnings import case_warnings


@pytest.mark.parametrize(
    ("spellings", "unit", "scale"),
    [
        (["mt", "MT", "t", "tonnes", "Tonnes", "metric tons", "metric_ton"], "kg", 1e3),
        (["kt", "1000 t", "1,000 MT", "'000 t", "10^3 t", "x1000 t", "thousand tonnes", "kilotonne"], "kg", 1e6),
        (["short tons"], "kg", 907.18474),
        (["kt", "kts", "kn", "knots", "nautical miles per hour"], "m/s", 1852 / 3600),
        (["nmi", "NM", "nautical miles", "n. miles"], "m", 1852),
        (["/ K", "/K", "K-1", "per degC", "degC-1", "/ C", "1/degree_Celsius"], "1/K", 1),
        (["per year", "yr-1", "/ y"], "1/s", 1 / 365.25 / 86400),
        (["mmol m-3", "mmol O2/m^3", "umol/l", "µM"], OXYGEN, 1 / 44.66),
        (["micromoles_per_kilogram", "µmol kg-1"], OXYGEN, 1.025 / 44.66),
        (["milliliters_per_liter", "mL L-1"], OXYGEN, 1),
        (["mg/L"], OXYGEN, 1 / 1.429),
        (["mg C m-2 d-1", "mgC/m2/day", "mg m-2 day-1"], PRODUCTION, 1 / 12.011),
        (["mol m-2 s-1"], PRODUCTION, 8.64e7),
        (["t/km2", "g WW m-2"], WET_WEIGHT, 1),
    ],
)
def test_the_spellings_of_fisheries_and_oceanography_convert(spellings, unit, scale):
    assert [conversion(text, unit) for text in spellings] == [pytest.approx((scale, 0))] * len(spellings)


@pytest.mark.parametrize(
    ("written", "unit", "message"),
    [
        ("5 tons", "kg", "metric, short or long"),
        ("200 miles", "m", "nautical or statute"),
        ("200 nm", "m", "nanometre"),
        ("20 500 t", "kg", "two numbers"),
        ("5 degree", "1", "a plain number"),
        ("5 %", "degree", "cannot be converted"),
        ("90 %", OXYGEN, "cannot be converted"),
        ("3 mmol N m-2 d-1", PRODUCTION, "cannot be converted"),
        ("3 g C m-2", WET_WEIGHT, "cannot be converted"),
    ],
)
def test_a_spelling_with_another_meaning_is_refused(written, unit, message):
    with pytest.raises(fe_fish.InputError, match=message):
        magnitude(written, unit)


@pytest.mark.parametrize(
    ("written", "value"),
    [("0.05 / K", 0.05), ("5 degree", 5), ("0.5 rad", 0.5), ("2 ml/l", 2), ("77 degF", 25), ("3 g/kg", 0.003)],
)
def test_a_laws_parameter_is_in_the_unit_of_what_it_meets(written, value):
    assert to_si(written)[0] == pytest.approx(value)


@given(st.floats(1e-9, 1e9), st.lists(st.sampled_from(["K", "m", "year", "kg", "degree", "km", "t"]), max_size=3))
def test_a_laws_parameter_survives_a_case_file(number, units):
    value, unit = to_si(" / ".join([repr(number), *units]))
    assert to_si(spell(value, unit)) == (pytest.approx(value, rel=1e-12), unit)


def test_a_laws_parameter_per_kelvin_keeps_its_value_and_runs(small):
    def growth(length, temperature, growth_rate, warming):
        return growth_rate * (1 - length / 1.2) * ufl.exp(warming * (temperature - 25))

    case = small.with_law("growth", growth, warming="0.05 / K")
    assert values_of(case)["warming"] == 0.05
    assert fe_fish.run(case).summary["balance_error"] < 1e-6


def test_oxygens_threshold_takes_any_unit_of_oxygen():
    for written in (3, "3 ml/l", "133.98 mmol/m^3"):
        case = fe_fish.load("layered-basin", {"parameters.oxygen_threshold": written})
        assert case.settings.parameters.oxygen_threshold == pytest.approx(3)


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("box-basin", "parameters.natural_mortality", "0.8 / s"),
        ("box-basin", "parameters.temperature_threshold", "20 K"),
        ("box-basin", "parameters.weight_coefficient", "0.0048 kg"),
        ("box-basin", "parameters.growth_rate", "12 cm / s"),
        ("box-basin", "fleets.purse_seine.min_length", "45 m"),
        ("layered-basin", "parameters.predation_max", "0.5 / s"),
        ("atlantic-bigeye", "migration.north.tropics", "0.5 / s"),
        ("simulated-otoliths", "parameters.asymptotic_length", "150 m"),
    ],
)
def test_a_value_unknown_in_nature_is_warned_of(name, key, value):
    assert case_warnings(fe_fish.load(name)) == []
    (warning,) = case_warnings(fe_fish.load(name, {key: value}))
    assert key.split(".")[-1] in warning
    assert "check its unit" in warning
