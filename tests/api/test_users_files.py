"""A job replaces or deletes only what an earlier job wrote, and never a file that its case reads."""

import os
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

import fe_fish
from fe_fish.api.forward import mesh
from tests.stocks import ON_A_MAP, examples, stock, write_table

QUICK = {"time.months": 2, "spin_up": {}, "recruitment": None, "estimate.max_iterations": 0}
FLEET = {"effort": 1, "catchability": "0.1 / year"}
NAMES = [
    "catch.csv", "lengths.csv", "recaptures.csv", "residuals.csv", "stock.csv", "scenarios.csv", "mesh.msh",
    "fitted.toml", "summary.json", "report.html", "result.nc", "density.nc", "progress.json", "checkpoint/job.json",
    "checkpoint/state.npz", "checkpoint/notes.txt", "notes.txt", "figures.nc",
]  # fmt: skip


def observed_in(folder, name):
    """Write a small table of catches under this name in a folder, and return its path."""
    path = folder / name
    path.parent.mkdir(exist_ok=True)
    write_table(path, "year,month,catch_t", [(2001, 1, 100), (2001, 2, 120)])
    return path


def case_reading(folder, path, **changes):
    """Return a quick case, saved in a folder, whose fleet's observed catch is the table at `path`."""
    fleets = {"fleets.net": FLEET | {"catch": str(path)}, "estimate.parameters": ["fleets.net.catchability"]}
    return stock(folder, ON_A_MAP, QUICK | fleets | changes)


@pytest.mark.parametrize("route", ["name", "symbolic link", "hard link", "linked folder"])
def test_force_does_not_replace_an_input_by_any_route(tmp_path, route):
    observed = path = observed_in(tmp_path, "out/catch.csv")
    if route == "linked folder":
        (tmp_path / "link").symlink_to(observed.parent)
        path = tmp_path / "link/catch.csv"
    elif route != "name":
        (os.symlink if route == "symbolic link" else os.link)(observed, path := tmp_path / "data.csv")
    before = observed.read_text()
    with pytest.raises(fe_fish.InputError, match=r"catch\.csv is an input of this job"):
        fe_fish.run(case_reading(tmp_path, path), observed.parent, force=True)
    assert observed.read_text() == before


def test_an_earlier_runs_table_is_not_replaced_once_the_case_reads_it(tmp_path):
    out = tmp_path / "out"
    fe_fish.run(stock(tmp_path, ON_A_MAP, QUICK | {"fleets.net": FLEET}), out).data.close()
    before = (out / "catch.csv").read_text()
    case = case_reading(tmp_path, out / "catch.csv")
    with pytest.raises(fe_fish.InputError, match="is an input"):
        fe_fish.run(case, out, force=True)
    fe_fish.run(case.with_entries({"output.tables": False}), out, force=True).data.close()
    assert (out / "catch.csv").read_text() == before
    assert not (out / "lengths.csv").exists()  # which belonged to the earlier run alone


def test_a_result_that_the_user_has_edited_is_not_replaced(tmp_path):
    case, out = stock(tmp_path, ON_A_MAP, QUICK | {"fleets.net": FLEET}), tmp_path / "out"
    fe_fish.run(case, out).data.close()
    (out / "catch.csv").write_text("corrected by hand")
    with pytest.raises(fe_fish.InputError, match=r"catch\.csv, which fe_fish did not write, or which has been changed"):
        fe_fish.run(case, out, force=True)


def test_a_fit_keeps_the_mesh_that_its_case_reads(tmp_path):
    mesh(stock(tmp_path, ON_A_MAP), tmp_path / "meshed", force=False)
    (tmp_path / "meshed/mesh.msh").rename(tmp_path / "mesh.msh")
    case = case_reading(tmp_path, observed_in(tmp_path, "landed.csv"), domain={"mesh": "mesh.msh"})
    fe_fish.fit(case, tmp_path, force=True)
    assert fe_fish.load(tmp_path / "fitted.toml").settings.domain.mesh.is_file()


def test_an_input_is_refused_as_an_output_on_two_ranks(tmp_path, saved, on_ranks):
    path = saved(case_reading(tmp_path, observed_in(tmp_path, "catch.csv")))
    script = "import sys, pytest, fe_fish\nwith pytest.raises(fe_fish.InputError, match='is an input'):\n"
    script += "    fe_fish.run(fe_fish.load(sys.argv[1]), sys.argv[2], force=True)"
    on_ranks("-c", script, path, tmp_path, ranks=2)


@examples(12)
@given(
    jobs=st.lists(st.tuples(st.sampled_from(["run", "fit"]), st.booleans(), st.booleans()), min_size=1, max_size=2),
    own=st.sets(st.sampled_from(NAMES), max_size=3),
    data=st.sampled_from([name for name in NAMES if name.endswith(".csv")]),
)
def test_no_sequence_of_jobs_changes_a_users_file(tmp_path_factory, jobs, own, data):
    folder = tmp_path_factory.mktemp("jobs")
    paths = [observed_in(folder, name) for name in {data, *own}]
    before = [path.read_bytes() for path in paths]
    for job, resume, tables in jobs:
        case = case_reading(folder, folder / data, **{"output.tables": tables})
        with suppress(fe_fish.InputError):
            getattr(fe_fish, job)(case, folder, force=True, resume=resume)
        assert [path.read_bytes() for path in paths] == before
