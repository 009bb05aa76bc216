"""Each switch of a Stock Synthesis data file is carried over or listed, by the rules of that program's source."""

import tomllib
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import fe_fish
from fe_fish import InputError
from fe_fish.api.conversions import convert_synthesis

LAYOUT = """\
{years} {seasons} 2 1 {sexes} {oldest} 1
2
1 {timing} 1 1 0 boats
{second_fleet}
{catch}
-9999 0 0 0 0
1 1 0 0
2 1 {index_errors} 0
{indices}
-9999 0 0 0 0
0 0
2 10 10 60
{lengths}
0 0 0 0
{tags}
0 0 999
"""
USUAL = {
    "years": "2000 2003",
    "seasons": "1 12",
    "sexes": 1,
    "oldest": 10,
    "timing": -1,
    "second_fleet": "3 1 1 2 0 survey",
    "catch": "\n".join(f"{year} 0 1 1200 0.01" for year in range(2000, 2004)),
    "index_errors": 0,
    "indices": "",
    "lengths": 0,
    "tags": 0,
}
PLAIN_SETTINGS = "1\n-1 0 0 0 0 0 0.001\n-1 0 0 0 0 0 0.001"


def with_lengths(*samples, settings=PLAIN_SETTINGS):
    return "\n".join([settings, "2 20 40", *samples, "-9999 0 0 0 0 0 0 0"])


class Converted:
    """The case, the tables and the list of what is left out, of a made-up file with some parts changed."""

    def __init__(self, folder, first_year=None, year_months=None, **parts):
        (folder / "data.ss").write_text(LAYOUT.format(**USUAL | parts))
        self.folder = folder / "case"
        self.left_out = "\n".join(convert_synthesis(folder / "data.ss", self.folder, first_year, True, year_months))
        self.file = self.folder / "case.toml"
        self.case = tomllib.loads(self.file.read_text())

    def rows(self, name, *columns):
        return pd.read_csv(self.folder / f"{name}.csv")[list(columns)].to_numpy().tolist()

    def line(self, key):
        return next(line for line in self.file.read_text().splitlines() if line.startswith(f"{key} ="))


@pytest.mark.parametrize(
    ("seasons", "expected"),
    [
        ("4 3 3 3 3", [[1, 3, 300], [4, 6, 300], [7, 9, 300], [10, 12, 300]]),
        ("2 11.5 0.5", [[1, 11, 600], [12, 12, 600]]),
        ("3 0.2 0.2 11.6", [[1, 1, 400], [2, 2, 400], [3, 12, 400]]),
        ("2 91 273", [[1, 3, 600], [4, 12, 600]]),  # any sum of 11.9 or more is rescaled to a year
        ("24" + " 0.5" * 24, [[month, month, 100] for month in range(1, 13)]),
    ],
)
def test_seasons_divide_the_year_and_share_the_catch_of_season_zero(tmp_path, seasons, expected):
    found = Converted(tmp_path, seasons=seasons, catch="2000 0 1 1200 0.01")
    assert found.rows("catch", "month", "last_month", "catch") == expected


def test_catches_of_one_season_are_added_up(tmp_path):
    found = Converted(tmp_path, catch="2000 1 1 5 0.01\n2000 3 1 7 0.3")
    assert found.rows("catch", "year", "catch") == [[2000, 12]]
    assert "standard errors of the catches, of up to 0.3" in found.left_out


@pytest.mark.parametrize(
    ("first_year", "year_months", "start", "months", "oldest"),
    [
        (1975, None, "1975-01", 120, "10 year"),
        (1975, 1, "1975-01", 40, "40 month"),
        (1975, 12, "1975-01", 480, "40 year"),
        (None, None, "0017-01", 480, "40 year"),
    ],
)
def test_years_of_twelve_months_may_be_quarters(tmp_path, first_year, year_months, start, months, oldest):
    with nullcontext() if first_year else pytest.warns(UserWarning, match="may be quarters.*--first-year"):
        found = Converted(tmp_path, first_year, year_months, years="17 56", oldest=40, catch="18 1 1 9 0.01")
    assert (found.case["time"], found.case["age"]["max"]) == ({"start": start, "months": months}, oldest)
    ((year, month, last_month),) = found.rows("catch", "year", "month", "last_month")
    assert (12 * (year - int(start[:4])) + month - 1, last_month - month + 1) == (months // 40, months // 40)
    is_questioned = ["GUESS" in found.line("start"), "quarters" in found.case["notes"], "may be" in found.left_out]
    assert is_questioned == [not first_year] * 3
    fe_fish.load(found.file)


def test_calendar_years_are_not_turned_into_quarters_by_a_first_year_alone(tmp_path):
    with pytest.raises(InputError, match="seem to be calendar years already"):
        Converted(tmp_path, 1975)


def test_the_oldest_age_is_the_files_plus_group(tmp_path):
    found = Converted(tmp_path, oldest=20)
    assert found.case["age"]["max"] == "20 year"
    assert fe_fish.load(found.file).settings.age.plus_group


def test_converting_again_removes_its_own_old_tables_but_not_the_users(tmp_path):
    found = Converted(tmp_path, indices="2001 7 2 30 0.3")
    (found.folder / "releases.csv").write_text("the user's")
    Converted(tmp_path)
    assert not (found.folder / "indices.csv").exists()
    assert (found.folder / "releases.csv").read_text() == "the user's"


def test_converting_again_never_replaces_an_edited_case(tmp_path):
    found = Converted(tmp_path)
    edited = found.file.read_text().replace("steepness = 0.8", "steepness = 0.7")
    found.file.write_text(edited)
    with pytest.raises(InputError, match="which has been changed since"):
        Converted(tmp_path)
    assert found.file.read_text() == edited


@pytest.mark.parametrize(("before", "start"), [(0, "unfished"), (400, "unfished"), (1100, "fished")])
def test_an_equilibrium_catch_makes_the_start_a_guess(tmp_path, before, start):
    found = Converted(tmp_path, catch=f"-999 1 1 {before} 0.2\n{USUAL['catch']}")
    assert found.case["spin_up"]["equilibrium"] == start
    assert ("GUESS" in found.line("equilibrium")) == ("equilibrium" in found.left_out) == bool(before)


def test_an_observation_covers_its_season_unless_its_fleet_or_its_month_names_a_day(tmp_path):
    indices = "2000 1 2 1 0.2\n2001 7.9 2 1 0.2\n2002 7 1 1 0.2\n2003 1004 1 1 0.2"
    found = Converted(tmp_path, indices=indices)
    assert found.rows("indices", "month", "last_month") == [[1, 1], [7, 7], [1, 12], [4, 4]]
    assert Converted(tmp_path, indices=indices, timing=1).rows("indices", "month", "last_month")[2] == [7, 7]


def test_a_year_of_three_months_ignores_the_month_of_an_observation(tmp_path):
    found = Converted(tmp_path, 1990, seasons="1 3", indices="2001 14 2 1 0.2")
    assert found.rows("indices", "year", "month", "last_month") == [[1990, 4, 6]]


@pytest.mark.parametrize("real", range(3))
def test_a_super_period_is_listed_whichever_row_holds_its_value(tmp_path, real):
    def rows(fleet, values):
        months = -7, 7, -7, 7
        return [f"{2000 + n} {months[n]} {fleet if n in (real, 3) else -fleet} {values}" for n in range(4)]

    found = Converted(tmp_path, indices="\n".join(rows(2, "30 0.3")), lengths=with_lengths(*rows(1, "0 0 9 1 2")))
    assert found.rows("indices", "year") + found.rows("lengths", "year") == [[2003]] * 3
    assert all(f"1 row(s) of {what} that are means over a super-" in found.left_out for what in ("indices", "lengths"))


def test_a_sample_counts_with_its_stated_size_and_its_settings_are_kept_or_listed(tmp_path):
    settings = "1\n0.05 0.01 0 1 1 1 20\n-1 0.5 0 0 0 0 1"
    samples = "2001 7 1 0 0 5000 1 3", "2002 7 1 0 0 4 1 3"
    found = Converted(tmp_path, lengths=with_lengths(*samples, settings=settings))
    assert found.rows("lengths", "count") == [[1250], [3750], [5], [15]]
    likelihood = fe_fish.load(found.file).settings.fleets["boats"].length_likelihood
    assert (likelihood.type, likelihood.sample_size) == ("dirichlet-multinomial", 5000)
    assert all(words in found.left_out for words in ("share of 0.05", "constant of 0.01", "last 1 length bin"))
    assert "0.5" not in found.left_out


def test_a_list_of_length_settings_goes_by_fleet_and_partition(tmp_path):
    settings = "2\n-1 0 -1 0.001 0 0 0 0 1\n1 2 -1 0.002 0 0 1 1 1\n-9999 0 0 0 0 0 0 0 0"
    for part, constant, kind in ((0, 0.001, "multinomial"), (2, 0.002, "dirichlet-multinomial")):
        found = Converted(tmp_path, lengths=with_lengths(f"2001 7 1 0 {part} 50 1 3", settings=settings))
        assert found.case["fleets"]["boats"]["length_likelihood"]["type"] == kind
        assert f"constant of {constant}" in found.left_out


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"sexes": -1}, "females alone"),
        ({"second_fleet": "4 1 1 0 0 seals"}, "predators, for seals"),
        ({"second_fleet": "3 1 1 30 0 eggs"}, "spawning on one day"),
        ({"index_errors": 1}, "correction for bias"),
        ({"index_errors": 4}, "Student's errors"),
        ({"index_errors": -2}, "gamma errors"),
        ({"tags": "1 1 0 0 2\n1 1 2000 1 999 0 4 100"}, "pooling of recaptures after 2 season(s)"),
    ],
)
def test_a_switch_without_a_counterpart_is_listed(tmp_path, parts, words):
    assert words in Converted(tmp_path, indices="2001 7 2 30 0.3", **parts).left_out


def test_a_data_file_on_one_line_gives_the_same_catches(tmp_path):
    expected = Converted(tmp_path).rows("catch", "year", "catch")
    (tmp_path / "data.ss").write_text(" ".join((tmp_path / "data.ss").read_text().split()))
    convert_synthesis(tmp_path / "data.ss", tmp_path / "one line", None, False)
    assert pd.read_csv(tmp_path / "one line/catch.csv")[["year", "catch"]].to_numpy().tolist() == expected


def test_tags_are_released_at_the_start_of_their_season_and_mix_for_whole_seasons(tmp_path):
    tags = "1 2 0 1 20\n7 1 2000 2 999 0 3 100\n7 1 2001 1 999 0 3 200"
    uneven = Converted(tmp_path, seasons="2 4 8", tags=tags)
    found = uneven.rows("releases", "event", "year", "month", "day", "age_months", "mixing")
    assert found == [[1, 2000, 5, 1, 40, 8], [2, 2001, 1, 1, 36, 4]]
    even = Converted(tmp_path, seasons="2 6 6", tags=tags)
    assert even.case["tags"]["mixing"] == 6
    assert "mixing" not in (even.folder / "releases.csv").read_text()


def test_tag_groups_with_too_few_recaptures_after_mixing_are_left_out(tmp_path):
    tags = "2 2 3 1 20 5\n1 1 2000 1 999 0 3 100\n2 1 2000 1 999 0 4 100\n1 2000 1 1 9\n1 2001 1 1 4\n2 2001 1 1 5"
    found = Converted(tmp_path, tags=tags)
    assert found.rows("releases", "event") == found.rows("recaptures", "event") == [[2]]
    assert "minimum of 5" in found.left_out


@pytest.mark.slow
def test_the_first_years_recaptures_are_of_a_whole_year_at_liberty(tmp_path):
    """With flat selectivity and a steady stock, recaptures fall by the same factor in every whole year."""
    catch = f"-999 1 1 1200 0.01\n{USUAL['catch']}"
    found = Converted(tmp_path, catch=catch, tags="1 1 0 0 20\n1 1 2000 1 999 0 4 1000")
    fe_fish.run(fe_fish.load(found.file, {"size.cells": 8, "fleets.boats.selectivity": {}}), tmp_path / "out")
    yearly = pd.read_csv(tmp_path / "out/recaptures.csv").groupby("year")["expected"].sum().to_numpy()
    np.testing.assert_allclose(yearly[1] / yearly[0], yearly[2] / yearly[1], rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("seasons", "mixing"), [("2 3 9", 0), ("2 4 8", 1), ("2 11.5 0.5", 1)])
def test_a_fit_with_uneven_seasons_sees_every_recapture_and_takes_every_catch(tmp_path, seasons, mixing):
    tags = f"1 1 2 {mixing} 20\n1 1 2000 2 999 0 3 1000\n1 2001 1 1 30\n1 2001 2 1 12"
    found = Converted(tmp_path, seasons=seasons, tags=tags)
    quick = {"size.cells": 8, "estimate.max_iterations": 1, "estimate.interval_runs": 0}
    fe_fish.fit(fe_fish.load(found.file, quick), tmp_path / "fit")
    residuals = pd.read_csv(tmp_path / "fit/residuals.csv").set_index("dataset")
    assert residuals.loc["tags.counts", "observed"].sum() == 42
    np.testing.assert_allclose(residuals.loc["fleets.boats.catch", ["observed", "predicted"]], 6e5, rtol=1e-6)
