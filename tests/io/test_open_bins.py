"""The first and the last length bin of a table can be open."""

import numpy as np
import pytest

import fe_fish
from fe_fish import InputError

OPEN = [[0, 0.3], [0.3, 0.4], [0.4, 0.5], [0.5, np.inf]]


def ends(fishery, titles, cells, counts=(4, 3, 2, 1), **keys):
    lines = "".join(f"2000,{cell},{count}\n" for cell, count in zip(cells, counts, strict=True))
    rows = fishery(f"year,{titles},count\n{lines}", "lengths", **keys)
    return rows[["shortest", "longest"]].to_numpy().tolist(), rows.attrs["warnings"]


@pytest.mark.parametrize("keys", [{}, {"bin": "10 cm"}])
@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("length_cm", ["<30", 30, 40, "50+"]),
        ("length_cm", ["<= 29", 30, 40, ">=50"]),
        ("length_mm", ["≤300", 300, 400, "≥ 500"]),
        ("length", ["<30 cm", "30 cm", "40 cm", "50+ cm"]),
        ("length", ["30 and under", 30, 40, "50 and over"]),
        ("length,length_to", ["-Inf,30", "30,40", "40,50", "50,Inf"]),
        ("length,length_to", [",30", "30,40", "40,50", "50,NA"]),
        ("length,length_to", ["<30,", "30,40", "40,50", "50+,"]),
    ],
)
def test_open_ends_are_read_in_every_notation(fishery, titles, cells, keys):
    assert ends(fishery, titles, cells, **keys) == (OPEN, "")


def test_a_last_bin_with_more_fish_than_the_one_before_is_open_unless_its_width_is_given(fishery):
    for keys, end in (({}, np.inf), ({"bin": "10 cm"}, 0.6)):
        found, warnings = ends(fishery, "length_cm", [20, 30, 40, 50], (4, 3, 2, 3), **keys)
        assert found[-1] == [0.5, end]
        assert "from 50 cm, holds more fish than the one before" in warnings
    assert ends(fishery, "length_cm", [20, 30, 40, 50]) == ([[0.2, 0.3], *OPEN[1:3], [0.5, 0.6]], "")


@pytest.mark.parametrize(
    ("titles", "cells", "message"),
    [
        ("length_cm", [30, 40, 50, ">50"], "line 5: .*overlaps"),
        ("length_cm", [30, "40+", 50, 60], "line 3: .*overlaps"),
        ("length,length_to", ["20,30", "30,", "40,50", "50,60"], "line 3: .*is missing"),
    ],
)
def test_an_open_end_inside_a_sample_is_refused(fishery, titles, cells, message):
    with pytest.raises(InputError, match=message):
        ends(fishery, titles, cells)


CASE = """
model = "ocean-size"
domain = { box = { west = 50, east = 80, south = -15, north = 15 }, resolution = "15 degree" }
forcing = { temperature = "25 degC", forage = 1000 }
size = { range = ["20 cm", "100 cm"], cells = 40 }
time = { start = "2001-01", months = 12, step = "1 month" }
spin_up = { equilibrium = "fished" }
output = { grid = "30 degree" }
recruitment = { unfished = "4e7 / year", steepness = 1 }
estimate = { parameters = ["fleets.a.catchability"], interval_runs = 0 }
fleets.a = { effort = 1, catchability = "0.4 / year", lengths = "lengths.csv", length_likelihood = "multinomial" }
[parameters]
growth = { law = "von-bertalanffy", rate = "0.3 / year", asymptote = "100 cm" }
dispersion = "0 cm^2 / year"
natural_mortality = "0.3 / year"
recruit_length = "24 cm"
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("last", "likelihood"),
    [("70+,", {}), ("70,999", {}), ("70,Inf", {"cv": 0.01})],
)
def test_a_fit_to_an_open_last_bin_finds_the_fishing_mortality(tmp_path, last, likelihood):
    """The share of fish above the length L is ((100 - L) / 70)^(Z / K), and here K = M = F = 0.3 a year."""
    above = 1000 * ((100 - np.array([30, 40, 50, 60, 70, 100])) / 70) ** 2
    rows = zip(["30,40", "40,50", "50,60", "60,70", last], -np.diff(above), strict=True)
    lines = "".join(f"2001,{cell},{count}\n" for cell, count in rows)
    (tmp_path / "lengths.csv").write_text("year,length_cm,length_to_cm,count\n" + lines)
    (tmp_path / "case.toml").write_text(CASE)
    case = fe_fish.load(tmp_path, {"fleets.a.length_likelihood": {"type": "multinomial", **likelihood}})
    summary = fe_fish.fit(case).summary
    assert summary["rows"]["fleets.a.lengths"] == {"read": 5, "used": 5}
    assert summary["estimates"]["fleets.a.catchability"]["value"] * 365.25 * 86400 == pytest.approx(0.3, rel=0.01)
