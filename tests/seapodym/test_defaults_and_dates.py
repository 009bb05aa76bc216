"""A parameter file's dates, defaults and fleets without records mean what they mean in SEAPODYM's source."""

import numpy as np
import pytest

import fe_fish
from tests.helpers import simulator_of
from tests.marks import slow_except
from tests.seapodym.synthetic import edited, maps

FIRST, LAST = '<save_first_date year="2000" month="1"/>', '<save_last_date year="2000" month="6"/>'
POOLING = '<degrade_fishery_reso_deg value="2"/>'


def dated(parfile, first, last):
    """Return a copy of the parameter file with other elements for its first and last date."""
    return edited(parfile, FIRST, first, LAST, last)


def on_day(date, day):
    """Return the element of a date with this day added."""
    return date.replace("/>", f' day="{day}"/>')


def with_records(parfile, change):
    """Return a copy of the parameter file, in whose catch file `change` has rewritten each record's fields."""
    lines = parfile.with_name("catch.txt").read_text().splitlines()
    records = [" ".join(change(line.split())) for line in lines[3:]]
    parfile.with_name("changed.txt").write_text("\n".join([*lines[:3], *records]))
    return edited(parfile, "catch.txt", "changed.txt", name="changed.xml")


@pytest.mark.parametrize(
    ("first", "last", "start", "months"),
    [
        (on_day(FIRST, 15), on_day(LAST, 1), "2000-01", 6),
        (on_day(FIRST, 20), LAST, "2000-01", 6),
        (on_day(FIRST, 1), on_day(LAST, 31), "2000-01", 6),
        ('<save_first_yr value="2000.042"/>', '<save_last_yr value="2000.458"/>', "2000-01", 6),
        ('<save_first_yr value="2000.125"/>', '<save_last_yr value="2001"/>', "2000-02", 11),
        (FIRST + '<first_recruitment_date year="2000" month="1" day="15"/>', LAST, "2000-01", 6),
    ],
)
def test_the_run_includes_the_month_of_the_last_date(parfile, first, last, start, months):
    time = fe_fish.load(dated(parfile, first, last)).settings.time
    assert (time.start, time.months) == (start, months)


def test_a_first_date_on_the_thirtieth_is_day_zero_of_the_next_month(parfile):
    settings = fe_fish.load(dated(parfile, on_day(FIRST, 30), LAST)).settings
    assert (settings.time.start, settings.time.months, settings.day_of_month) == ("2000-02", 5, 0)


def test_a_later_first_recruitment_is_refused(parfile):
    later = FIRST + '<first_recruitment_date year="2000" month="2" day="15"/>'
    with pytest.raises(fe_fish.InputError, match="<first_recruitment_date>: only a date in the first step"):
        fe_fish.load(dated(parfile, later, LAST))


def test_the_first_dates_day_sets_the_day_of_the_year(parfile):
    simulator = simulator_of(fe_fish.load(dated(parfile, on_day(FIRST, 1), LAST)))
    assert [simulator.dynamics.fields(month)["day"] for month in simulator.periods[:3]] == [1, 31, 61]


@pytest.mark.slow
def test_a_day_at_which_seapodym_skips_a_level_of_forcing_is_warned_of(parfile):
    def warnings_from(day):
        case = fe_fish.load(dated(parfile, on_day(FIRST, day), LAST), {"time.months": 1})
        return " ".join(fe_fish.run(case).summary["warnings"])

    assert "next month's fields" in warnings_from(17)  # 17 / 366 is more than 0.003 after the middle of January
    assert "next month's fields" not in warnings_from(16)


def test_fine_records_are_pooled_into_the_cells_unless_the_file_has_zones(parfile):
    assert fe_fish.load(edited(parfile, POOLING, "")).settings.pooled_squares == 2
    assert fe_fish.load(edited(parfile, POOLING, POOLING + '<nb_EEZ value="1"/>')).settings.pooled_squares == 0


def test_empty_lists_and_values_take_their_defaults(parfile):
    empty = "<maturity_age><syn/></maturity_age> <eff_units_converter/> <reduce_currents_coef/> </par>"
    found, plain = (fe_fish.load(file).settings for file in (edited(parfile, "</par>", empty), parfile))
    assert (found.ages, found.fleets, found.parameters) == (plain.ages, plain.fleets, plain.parameters)


REASONS_FOR_NO_RECORDS = {
    "absent": lambda fields: ["9", *fields[1:]],
    "outside the domain": lambda fields: [*fields[:6], "20", *fields[7:]],
    "outside the period": lambda fields: [fields[0], "1990", *fields[2:]],
}


def without_records(parfile, fleet, why):
    """Return a copy of the parameter file in which a fleet has no usable records, for the reason `why`."""
    return with_records(
        parfile, lambda fields: REASONS_FOR_NO_RECORDS[why](fields) if fields[4] == fleet[0] else fields
    )


@pytest.mark.parametrize("why", slow_except(REASONS_FOR_NO_RECORDS, "absent"))
@pytest.mark.parametrize("fleet", slow_except(["P1", "S2"], "P1"))
def test_a_fleet_without_records_acts_like_one_that_is_switched_off(parfile, tmp_path, fleet, why):
    short = {"time.months": 2}
    result = fe_fish.run(fe_fish.load(without_records(parfile, fleet, why), short), tmp_path / "idle")
    off = edited(parfile, "<syn>1 1</syn>", "<syn>0 1</syn>" if fleet == "P1" else "<syn>1 0</syn>")
    fe_fish.run(fe_fish.load(off, short), tmp_path / "off")
    assert not maps(tmp_path / "idle", f"Cpred{fleet}").any()
    for name in ("adult", "Cpred"):
        np.testing.assert_allclose(maps(tmp_path / "idle", name), maps(tmp_path / "off", name), rtol=1e-5)
    assert any(fleet in text and "catches nothing" in text for text in result.summary["warnings"])


@pytest.mark.slow
@pytest.mark.parametrize("why", REASONS_FOR_NO_RECORDS)
@pytest.mark.parametrize(("fleet", "other"), [("P1", "S2"), ("S2", "P1")])
def test_a_fit_goes_on_with_the_other_fleets_observations(parfile, fleet, other, why):
    case = fe_fish.load(without_records(parfile, fleet, why), {"time.months": 3, "estimate.max_iterations": 1})
    fitted = set(fe_fish.fit(case).summary["datasets"])
    assert fitted == {f"fleets.{other}.catch", f"fleets.{other}.lengths", "mean_stock.biomass"}


@pytest.mark.slow
def test_a_fleet_without_records_runs_on_two_ranks(parfile, command, tmp_path):
    command("run", without_records(parfile, "S2", "absent"), "--out", tmp_path, "--set", "time.months=1", ranks=2)
    assert maps(tmp_path, "CpredP1").any()
    assert not maps(tmp_path, "CpredS2").any()
