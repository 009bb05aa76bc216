"""Data files of Stock Synthesis: a made-up one with every section, and published ones."""

from itertools import takewhile

import pandas as pd
import pytest

import fe_fish
from fe_fish import InputError
from fe_fish.api.conversions import convert_synthesis

MADE_UP = """#V3.30
2001 2003  # years
2 3 9  # seasons, and their months
2 1 2 1 2  # subseasons, spawning, sexes, oldest age, areas
4
1 -1 1 1 0 Trawl.A
1 -1 2 2 0 line
3 0.5 2 1 0 survey
2 -1 1 1 0 bycatch
4 1 1 2001 2003 999
-999 1 1 50 0.1
2001 1 1 100 0.1
2002 2 1 0 0.1
2003 2 2 1.5 0.1
2003 1 4 7 0.1
-9999 0 0 0 0
1 1 0 0
2 2 0 0
3 0 -1 0
4 1 0 0
2002 3.9 1 12 0.2
2002 4 3 10 3
2002 4 -3 99 3
2002 4 2 5 0.2
-9999 1 1 1 1
1  # discards
1 1 -2
2002 7 1 3 0.2
-9999
0  # mean weights
2 10 10 60
1  # lengths
0 0 0 0 0 0 1
0 0 0 0 0 0 1
0 0 0 0 0 0 1
0 0 0 0 0 0 1
3 20 30 40
2001 2 1 3 0 40  1 2 1  0 2 2
2003 7 2 0 2 10  0 3 1  9 9 9
2003 7 2 0 1 10  0 3 1  0 0 0
2003 7 3 0 0 10  0 3 1  0 0 0
-9999 0 0 0 0 0  0 0 0  0 0 0
1 1  # age bins
1  0.5 1.5  0.1 0.1
0 0 0 0 0 0 1
0 0 0 0 0 0 1
0 0 0 0 0 0 1
0 0 0 0 0 0 1
1
2002 7 1 3 0 1 -1 -1 20 5 5
-9999 0 0 0 0 0 0 0 0 0 0
0 0 0  # sizes at age, environment, size frequencies
1 1 1 1 8  # tags
1 2 2002 2 999 0 1 500
1 2003 2 2 12
0 0
999
"""


def converted(folder, text=MADE_UP, first_year=None):
    (folder / "data.ss").write_text(text)
    return convert_synthesis(folder / "data.ss", folder / "case", first_year, False)


def rows(folder, name):
    return pd.read_csv(folder / f"case/{name}.csv").to_numpy().tolist()


def test_each_value_goes_to_its_table_or_is_listed(tmp_path):
    left_out = converted(tmp_path)
    assert rows(tmp_path, "catch") == [
        ["Trawl_A", 2001, 1, 3, "area_1", 100, "t"],
        ["line", 2003, 4, 12, "area_2", 1500, "fish"],
    ]
    assert rows(tmp_path, "indices") == [
        ["Trawl_A", 2002, 1, 3, "area_1", 12, 0.2],
        ["survey", 2002, 4, 4, "area_2", 10, pytest.approx(0.29356, abs=1e-5)],  # the lognormal's sd at a CV of 0.3
    ]
    lengths = [row[-3:] for row in rows(tmp_path, "lengths")]
    assert lengths == [[10, 30, 5], [30, 40, 20], [40, 70, 15], [10, 30, 0], [30, 40, 7.5], [40, 70, 2.5]]
    assert rows(tmp_path, "releases") == [[1, 2002, 4, 1, "area_2", 12, 500, 9]]
    assert rows(tmp_path, "recaptures") == [[1, "line", 2003, 4, 12, "area_2", 12]]
    for words in ("of discards", "age compositions", "sexes", "equilibrium", "bycatch", "negative fleet", "of effort"):
        assert any(words in each for each in left_out), words
    assert "1 row(s) of lengths of discards\n" in (tmp_path / "case/left_out.txt").read_text()


def test_the_command_makes_a_case_that_takes_its_catches(command, tmp_path):
    (tmp_path / "data.ss").write_bytes(MADE_UP.replace("\n", "\r\n").encode())
    assert "age compositions" in command("convert", tmp_path / "data.ss", tmp_path / "case", ranks=2).stdout
    result = fe_fish.run(fe_fish.load(tmp_path / "case/case.toml", {"size.cells": 8}))
    assert float(result.data["catch"].sel(fleet="Trawl_A", region="area_1").sum()) == pytest.approx(1e5)
    assert float(result.data["catch_numbers"].sel(fleet="line").sum()) == pytest.approx(1500)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("2001 1 1 100 0.1", "2001 1 1 100", "line 13: each row of the catches should have 5"),
        ("2001 1 1 100 0.1", "2001 1 1 NA 0.1", "line 12: 'NA' stands where a number"),
        ("2001 1 1 100 0.1", "2001 1 9 100 0.1", "line 12: there is no fleet"),
        ("2001 1 1 100 0.1", "2001 1 1 -100 0.1", "line 12: the catch is negative"),
        ("3 20 30 40", "3 20 40 30", "must rise"),
        ("0 0\n999\n", "0 0\n", "ends before the closing 999"),
        ("2 3 9", "2 3 4", "add up to a year"),
        ("2002 4 3 10 3", "2002 -4 3 10 3", "line 22: this fleet has a super-period that does not end"),
        ("1 2003 2 2 12", "1 2002 1 2 12", "the recapture is before its release"),
        ("1 2003 2 2 12", "2 2003 2 2 12", "no tag group of this number"),
    ],
)
def test_a_faulty_file_is_refused_by_its_line(tmp_path, old, new, words):
    with pytest.raises(InputError, match=words):
        converted(tmp_path, MADE_UP.replace(old, new))
    assert not (tmp_path / "case").exists()


def test_quarters_that_pose_as_years_agree_with_the_experiments_own_tables(real_data, tmp_path):
    convert_synthesis(real_data("yellowfin-experiment/ss3/data.ss"), tmp_path, 1952, False)
    for ours, theirs, columns, factor in (
        ("catch", "catch", ("catch", "thousand_fish"), 1000),
        ("indices", "cpue", ("index", "index"), 1),
        ("recaptures", "tag_recaptures", ("tags", "recaptured"), 1),
    ):
        found = pd.read_csv(tmp_path / f"{ours}.csv")
        found = found.groupby([found["year"], found["last_month"] // 3, found["region"].str[-1].astype(int)])
        stated = pd.read_csv(real_data(f"yellowfin-experiment/regions/{theirs}.csv"))
        stated = stated.groupby(["year", "quarter", "region"])[columns[1]].sum()
        assert found[columns[0]].sum().to_dict() == pytest.approx((factor * stated[stated > 0]).to_dict(), rel=1e-4)


@pytest.mark.parametrize(
    "name", ["Simple/data.ss", "alb-io/abt.dat", "bass-north/data.ss", "hke-p/hake_data.ss", "skj-io/data.ss"]
)
@pytest.mark.slow
def test_a_published_file_keeps_its_whole_catch_and_gives_a_valid_case(real_data, tmp_path, name):
    """The expected total is summed from the lines of five numbers that stand before the file's first -9999."""
    source = real_data(f"stock-synthesis/{name}")
    lines = [line.partition("#")[0].split() for line in source.read_text(errors="replace").splitlines()]
    lines = takewhile(lambda words: words[:1] != ["-9999"], lines)
    expected = sum(float(words[3]) for words in lines if len(words) == 5 and float(words[0]) > 1900)
    convert_synthesis(source, tmp_path, None, False)
    assert pd.read_csv(tmp_path / "catch.csv")["catch"].sum() == pytest.approx(expected)
    assert fe_fish.load(tmp_path / "case.toml").settings.model == "age-size"
