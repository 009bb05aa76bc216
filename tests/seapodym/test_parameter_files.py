"""What is read from a parameter file, what is refused, and what a fit writes back."""

import numpy as np
import pytest

import fe_fish
from fe_fish.simulation.case_parameters import values_of
from tests.seapodym.synthetic import edited, maps, wave, write_dym, write_example

DECLARATION = '<?xml version="1.0"?>'


def case_and_warnings(file):
    """Run a parameter file, and return its case and its warnings as one text."""
    case = fe_fish.load(file)
    return case, " ".join(fe_fish.run(case).summary["warnings"])


def test_values_are_taken_in_the_programs_units(parfile):
    values = values_of(fe_fish.load(parfile))
    assert values["larval_diffusion"] == pytest.approx(12 * 1852**2 / 86400)
    assert values["cell_size"] == pytest.approx(120 * 1852)
    assert values["crowding"] == pytest.approx(0.1e6)
    assert values["cannibalism_density"] == pytest.approx(40e-6)
    assert values["fleets.P1.catchability"] == pytest.approx(0.002 / (30 * 86400))
    assert values["fleets.S2.selectivity.width"] == pytest.approx(0.01 / 0.2)


def test_the_parameters_that_the_file_marks_are_estimated(parfile):
    estimate = fe_fish.load(parfile).settings.estimate
    free = ["spawning_temperature", "larvae_per_adult", "diffusion_factor", "fleets.P1.catchability"]
    assert sorted(estimate.parameters) == sorted([*free, "fleets.S2.selectivity.width"])
    held = edited(parfile, '<q_sp_fishery>\n    <variables use="true"/>', '<q_sp_fishery><variables use="false"/>')
    assert "fleets.P1.catchability" not in fe_fish.load(held).settings.estimate.parameters


def test_a_free_value_is_moved_into_its_bounds_and_a_held_one_is_not(parfile):
    case, said = case_and_warnings(edited(parfile, 'sigma_species syn="1.5"', 'sigma_species syn="7"'))
    assert values_of(case)["diffusion_factor"] == pytest.approx(4.999)
    assert "<sigma_species> is 7, outside its bounds" in said
    held = edited(parfile, 'min="0" max="1" use="false"', 'min="0" max="0.5" use="false"')
    assert values_of(fe_fish.load(held))["staying"] == 0.8


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (DECLARATION, '<!DOCTYPE par [<!ENTITY a "aaaa">]>', "entity or an external reference"),
        (DECLARATION, '<!DOCTYPE par [<!ENTITY a SYSTEM "mask.txt">]>', "entity or an external reference"),
        (DECLARATION, '<!DOCTYPE par SYSTEM "mask.txt">', "entity or an external reference"),
        ("</par>", '<include xmlns="http://www.w3.org/2001/XInclude" href="mask.txt"/></par>', "external reference"),
        ("</par>", "", "not well-formed"),
        ("</par>", '<M_larvae_range syn="1"/></par>', "<M_larvae_range>: this is a file of SEAPODYM's 2025 line"),
        ("</par>", '<reduce_currents_coef syn="1"/></par>', "2025 line"),
        ("</par>", '<food_requirement_in_mortality syn="1"/></par>', "death by hunger"),
        ("</par>", '<coupling flag="1"/></par>', "<coupling>: it is switched on"),
        ("</par>", '<E value="0.1"/></par>', "<E>: it is there 2 times"),
        ('<E value="0.004"/>', "", "<E>: it is missing"),
        ('<E value="0.004"/>', '<E value="0,004"/>', "'0,004' is not a number"),
        ('<deltaT value="30"/>', '<deltaT value="7"/>', "only steps of 30 days"),
        ('<deltaY value="120"/>', '<deltaY value="60"/>', "only square cells"),
        ("30 30 30 300", "30 30 90 300", "only classes of 30 days"),
        ("52 58 70", "52 58", "<length/syn>: it needs 8 entries, but has 7"),
        ('function_type value="2"', 'function_type value="4"', "type 4 is not supported"),
        ('min="26" max="30" use="true"', 'min="26" max="30" use="yes"', 'use must be "true" or "false"'),
        ('min="26" max="30"', 'min="30" max="26"', "must be below its max"),
        ('"t1.dym"', '"t9.dym"', "t9.dym"),
    ],
)
def test_a_malformed_or_unsupported_parameter_file_is_refused_by_name(parfile, old, new, message):
    with pytest.raises(fe_fish.InputError, match=message):
        fe_fish.load(edited(parfile, old, new))


def test_every_unused_element_is_named_in_a_warning_or_the_notes(parfile):
    assert case_and_warnings(parfile)[1] == ""
    more = '<new_process syn="1"/> <nb_yr_forecast value="2"/> <Tr_max value="450"/> </par>'
    case, said = case_and_warnings(
        edited(parfile, "</par>", more, '<far syn="0.4"/>', '<far syn="0.4"/><deep syn="1"/>')
    )
    assert all(name in said for name in ("'new_process'", "'eF_habitat/deep'", "<nb_yr_forecast>"))
    assert "Tr_max" in case.settings.notes


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("t0.dym", 300 + wave(0), r"forcing\.temperature\.0 in 2000-01"),
        ("t0.dym", np.nan * wave(0), "NaN or infinity at sea"),
        ("u1.dym", wave(0)[:3], "has 3 levels, and 2000-04 is number 4"),
        ("pp.dym", 9 + wave(0)[:3], "has no level for 2000-04"),
        ("init/syn_cohorts.dym", 2 + wave(0)[:5], "has 5 classes, but the case has 8"),
    ],
)
def test_a_bad_forcing_or_initial_file_is_refused_by_name(tmp_path, name, values, message):
    file = write_example(tmp_path)
    write_dym(tmp_path / name, values)
    with pytest.raises(fe_fish.InputError, match=message):
        fe_fish.run(fe_fish.load(file))


def test_the_command_runs_a_file_and_its_conversion_alike(parfile, command, tmp_path):
    command("run", parfile, "--out", tmp_path / "xml")
    command("convert", parfile, tmp_path / "case")
    fe_fish.run(fe_fish.load(tmp_path / "case/case.toml"), tmp_path / "toml")
    for name in ("larve", "juvnl", "young", "adult", "totbm", "Cpred", "CpredP1", "CpredS2"):
        assert maps(tmp_path / "xml", name).shape == (6, 10, 12)
        assert maps(tmp_path / "xml", name).any()
        np.testing.assert_array_equal(maps(tmp_path / "xml", name), maps(tmp_path / "toml", name))


def test_a_fit_writes_a_parameter_file_that_holds_its_estimates(parfile, tmp_path):
    start = fe_fish.load(parfile, {"mean_stock": None, "estimate.max_iterations": 2})
    fitted = values_of(fe_fish.fit(start, tmp_path).case)
    again = fe_fish.load(tmp_path / "newparfile.xml")
    assert all(fitted[name] != values_of(start)[name] for name in start.settings.estimate.parameters)
    assert {name: values_of(again)[name] for name in fitted} == pytest.approx(fitted, rel=1e-13)
    assert again.settings.estimate.bounds == start.settings.estimate.bounds
    assert again.settings.forcing == start.settings.forcing
    assert "An invented species" in (tmp_path / "newparfile.xml").read_text()
