"""Fleets that discard a part of their catch: what they land, discard and kill, and fits to discards."""

import numpy as np
import pandas as pd
import pytest

import fe_fish
from fe_fish.case.tables import FisheryTable
from fe_fish.io.fishery.fleet_tables import read_fishery
from tests.derivatives import CASES, check_derivatives, observing
from tests.helpers import uniform_sea
from tests.marks import slow
from tests.tags.seas import DEATHS, FISHING, even_sea, recaptures, release

NATURAL, CAUGHT, DYING = 0.4, 0.9, 0.3  # rates a year of 360 days, and the share of the discards that die
MIDPOINT, WIDTH, MOST = 0.6, 0.08, 0.9  # of the retention


def still_sea(folder, fleet=None, changes=None):
    """Return a year of an even sea in which fish neither grow nor are born, so that each length has its own decay."""
    net = {"catchability": f"{CAUGHT / 360} / day", "effort": 1, "discard_mortality": DYING, "max_retention": MOST}
    net["retention"] = {"type": "logistic", "midpoint": f"{MIDPOINT} m", "width": f"{WIDTH} m"}
    entries = {
        "domain.resolution": "10 degree",
        "size.cells": 80,
        "size.grading": 1,
        "time": {"start": "2000-01", "months": 12, "step": "5 day", "calendar": "360_day"},
        "parameters": {"natural_mortality": f"{NATURAL / 360} / day", "recruitment_max": "0 / m^3 / s"},
        "initial.decay": "0 / m",
        "fleets.net": net | (fleet or {}),
    }
    case = uniform_sea(folder, entries | (changes or {}))
    return case.with_law("growth", lambda: 0).with_law("dispersion", lambda: 0).with_law("weight", lambda: 1)


def baranov(case):
    """Return the shares of the first fish that are landed, discarded and left, and the year's fishing mortality."""
    edges = np.linspace(*case.settings.size_range(), 4001)
    kept = MOST / (1 + np.exp(-((edges[1:] + edges[:-1]) / 2 - MIDPOINT) / WIDTH))
    fishing = CAUGHT * (kept + DYING * (1 - kept))
    left = np.exp(-NATURAL - fishing)
    mean = (1 - left) / (NATURAL + fishing)
    shares = [np.mean(CAUGHT * kept * mean), np.mean(CAUGHT * (1 - kept) * mean), np.mean(left)]
    return shares, np.mean(fishing * mean) / np.mean(mean)


def shares_of(result):
    data, first = result.data, result.summary["balance"]["start"]
    return [float(each.sum()) / first for each in (data["catch"], data["discards"], data["biomass"][-1])]


@pytest.mark.parametrize("backend", ["structured", slow("dolfinx")])
def test_landings_discards_and_survivors_follow_baranovs_equation(tmp_path, backend):
    case = still_sea(tmp_path, changes={"solver.backend": backend})
    result = fe_fish.run(case)
    assert shares_of(result) == pytest.approx(baranov(case)[0], rel=2e-4)
    assert result.summary["balance_error"] < 1e-8


def test_a_fleet_that_its_landings_drive_discards_what_baranovs_equation_gives(tmp_path):
    """A pulse's catch is linear in the gear, so lengths differ from Baranov's by a quarter of their monthly F."""
    fe_fish.run(still_sea(tmp_path), tmp_path / "out").data.close()
    case = still_sea(tmp_path, {"effort": None, "catch": "out/catch.csv"})
    (landed, discarded, left), exact = shares_of(fe_fish.run(case)), baranov(case)[0]
    assert [landed, left] == pytest.approx(exact[::2], rel=1e-3)
    assert discarded == pytest.approx(exact[1], rel=CAUGHT * MOST * (1 - DYING) / 48)


def test_a_fit_finds_the_retention_and_counts_dead_discards_in_the_fishing_mortality(tmp_path):
    truth = still_sea(tmp_path, changes={"size.cells": 40})
    data = fe_fish.run(truth).data
    monthly = {name + "_kg": data[name].sum(["fleet", "lat", "lon"]).values for name in ("catch", "discards")}
    pd.DataFrame({"year": 2000, "month": range(1, 13), **monthly}).to_csv(tmp_path / "seen.csv", index=False)
    likelihood = {"type": "lognormal", "sd": 0.001}
    net = {"catch": "seen.csv", "discards": "seen.csv", "catch_likelihood": likelihood}
    net |= {"discard_likelihood": likelihood, "max_retention": 0.7, "discard_mortality": 0.6}
    names = ["fleets.net.max_retention", "fleets.net.discard_mortality"]
    summary = fe_fish.fit(still_sea(tmp_path, net, {"size.cells": 40, "estimate.parameters": names})).summary
    assert [summary["estimates"][name]["value"] for name in names] == pytest.approx([MOST, DYING], rel=1e-3)
    assert not [warning for warning in summary["warnings"] if "not read" in warning]
    in_years_of_360_days = summary["series"]["fishing_mortality"]["value"][0] * 360 / 365.25
    assert in_years_of_360_days == pytest.approx(baranov(truth)[1], rel=2e-3)


def test_discards_alone_can_be_fitted(tmp_path):
    assert still_sea(tmp_path, {"discards": __file__}).settings.has_observations()


def discarding(name, folder, driven):
    """Return a bundled case whose first fleet discards fish, with synthetic discards that are like its landings."""
    case = fe_fish.load(name, CASES[name])
    fleet = f"fleets.{next(iter(case.settings.fleets))}"
    curve = {"type": "logistic", "midpoint": "50 cm", "width": "12 cm"}
    gear = {"retention": curve, "max_retention": 0.8, "discard_mortality": 0.4}
    keys = "retention.midpoint", "retention.width", "max_retention", "discard_mortality", "catchability"
    case = case.with_entries({f"{fleet}.{key}": value for key, value in gear.items()})
    case = observing(case, folder, driven, [f"{fleet}.{key}" for key in keys])
    discards = {"file": str(folder / "catch.csv"), "columns": {"discards": "catch_kg"}}
    return case.with_entries({f"{fleet}.discards": discards})


@pytest.mark.parametrize(
    ("name", "driven"),
    [("box-basin", True), *(slow(name, False) for name in CASES), *(slow(name, True) for name in list(CASES)[1:])],
)
def test_the_gradient_of_a_fit_to_discards_passes_the_taylor_test(tmp_path, name, driven):
    check_derivatives(discarding(name, tmp_path, driven))


@pytest.mark.slow
def test_the_gradient_of_a_fit_to_discards_passes_the_taylor_test_on_two_ranks(tmp_path, saved, on_ranks):
    script = "import sys, fe_fish; from tests.derivatives import check_derivatives\n"
    script += "check_derivatives(fe_fish.load(sys.argv[1]))"
    on_ranks("-c", script, saved(discarding("box-basin", tmp_path, True)), ranks=2)


def test_only_the_tags_of_landed_fish_are_reported_and_live_discards_keep_theirs(tmp_path):
    gear = {"retention": "flat", "max_retention": 0.6, "discard_mortality": DYING}
    case = even_sea(tmp_path, [release(rel_date="2000-01-01")], {f"fleets.net.{key}": v for key, v in gear.items()})
    total = DEATHS + FISHING * (0.6 + 0.4 * DYING)
    expected = 1000 * 0.6 * FISHING / total * (1 - np.exp(-6 * total))
    assert recaptures(case, tmp_path)[0]["expected"].sum() == pytest.approx(expected, rel=4e-3)


@pytest.mark.parametrize("title", ["discards_t", "Discards (t)", "discarded_tonnes"])
def test_discards_are_read_from_their_own_column(tmp_path, title):
    (tmp_path / "seen.csv").write_text(f"year,catch_t,{title}\n2000,50,7\n")
    source = FisheryTable(file=tmp_path / "seen.csv")
    assert [read_fishery(source, kind, "net", [])["value"].item() for kind in ("catch", "discards")] == [5e4, 7e3]


def test_a_column_of_catch_is_not_taken_for_discards(tmp_path):
    (tmp_path / "seen.csv").write_text("year,catch_t\n2000,50\n")
    with pytest.raises(fe_fish.InputError, match="needs one column of discards"):
        read_fishery(FisheryTable(file=tmp_path / "seen.csv"), "discards", "net", [])


def test_the_keys_of_discards_are_refused_without_a_retention(tmp_path):
    with pytest.raises(fe_fish.InputError, match="max_retention needs a `retention`"):
        still_sea(tmp_path, {"retention": None})
