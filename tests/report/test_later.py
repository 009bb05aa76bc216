"""Jobs without a report, and reports that are drawn later from a job's folder."""

import json
import shutil
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import typer
import xarray as xr

import fe_fish
from fe_fish.cli.commands import app
from fe_fish.io.output.folder import reserve
from fe_fish.io.output.stored_summaries import read_summary
from fe_fish.report.stored import stored_page
from tests.marks import slow
from tests.stocks import BY_AGE, ON_A_MAP, stock, write_table

RELEASES = Path(__file__).parents[1] / "releases"
FISHED = {
    "time.months": 12,
    "output.grid": "15 degree",
    "fleets.net": {"effort": 1, "catchability": "0.2 / year"},
    "estimate": {"parameters": ["fleets.net.catchability"], "max_iterations": 1},
}
QUICK = {"time.months": 2, "spin_up": {}, "recruitment": None}


def page_in(folder):
    return stored_page(folder, read_summary(folder / "summary.json"))


@pytest.fixture
def finished(tmp_path):
    """The folder of a short run without a report."""
    fe_fish.run(stock(tmp_path, ON_A_MAP, QUICK), tmp_path / "out", report=False).data.close()
    return tmp_path / "out"


@pytest.mark.parametrize("job", ["run", *map(slow, ["twin", "project", "sensitivity", "converge"])])
def test_a_later_report_is_the_jobs_own_even_in_another_place_without_the_case(tmp_path, job):
    (tmp_path / "home").mkdir()
    case = stock(tmp_path / "home", ON_A_MAP, FISHED).with_law("weight", lambda length: 20 * length**3)
    getattr(fe_fish, job)(case, tmp_path / "home/out")
    at_once = (tmp_path / "home/out/report.html").read_text()
    shutil.copytree(tmp_path / "home/out", tmp_path / "moved", ignore=shutil.ignore_patterns("report.html"))
    shutil.rmtree(tmp_path / "home")
    assert fe_fish.draw_report(tmp_path / "moved").read_text() == at_once


@pytest.mark.parametrize("job", ["run", *map(slow, ["twin", "project", "sensitivity", "converge"])])
def test_a_job_without_a_report_deletes_that_of_the_job_which_it_replaces(finished, job):
    report = fe_fish.draw_report(finished)
    getattr(fe_fish, job)(stock(finished.parent, ON_A_MAP, FISHED), finished, force=True, report=False)
    assert not report.exists()
    assert fe_fish.draw_report(finished).exists()


def test_a_result_is_that_of_its_own_job_while_the_replaced_one_is_still_open(finished):
    earlier = fe_fish.open_result(finished).data
    longer = stock(finished.parent, ON_A_MAP, QUICK | {"time.months": 3})
    later = fe_fish.run(longer, finished, force=True, report=False).data
    assert (len(earlier["biomass"].values), len(later["biomass"].values)) == (2, 3)
    earlier.close()
    with pytest.raises(fe_fish.InputError, match="has been replaced"):
        earlier["habitat"].load()


@pytest.mark.slow
def test_a_retrospective_analysis_can_be_drawn_later(tmp_path):
    catch = write_table(tmp_path / "catch.csv", "year,catch_t", [(2001, 900), (2002, 800), (2003, 850)])
    case = stock(tmp_path, BY_AGE, FISHED | {"time.months": 36, "output": {}, "fleets.net.catch": catch})
    fe_fish.retrospective(case, tmp_path / "out", peels=1, report=False)
    assert not (tmp_path / "out/report.html").exists()
    assert "Fits without the last years" in fe_fish.draw_report(tmp_path / "out").read_text()


def test_a_fits_later_report_maps_its_residuals_where_they_were_observed(tmp_path):
    rows = [(2001, 1, west, west + 15, -15, 0, tonnes) for west, tonnes in ((50, 1e-3), (65, 1e9))]
    catch = write_table(tmp_path / "catch.csv", "year,month,west,east,south,north,catch_kg", rows)
    changes = FISHED | QUICK | {"fleets.net.catch": catch, "estimate.max_iterations": 0}
    fitted = fe_fish.fit(stock(tmp_path, ON_A_MAP, changes), tmp_path / "out", report=False)
    (tmp_path / catch).unlink()
    residuals = fitted.tables["fleets.net.catch"].sort_values("west")["residual"]
    stored = xr.load_dataset(tmp_path / "out/figures.nc")["residual"].sel(dataset="fleets.net.catch")
    assert stored.sel(lon=[51, 79], lat=-5, method="nearest").values == pytest.approx(residuals.to_numpy())
    assert np.isnan(stored.sel(lat=10, method="nearest")).all()
    (section,) = (each for each in page_in(tmp_path / "out").sections if each.heading == "fleets.net.catch")
    np.testing.assert_array_equal(section.figures[1].axes[0].images[0].get_array().filled(np.nan), stored)


def test_the_commands_leave_out_a_report_and_draw_it_on_two_ranks(command, tmp_path):
    stock(tmp_path, ON_A_MAP)
    out = tmp_path / "out"
    log = command("run", tmp_path / "case.toml", "--out", out, "--set", "time.months=1", "--no-report").stdout
    assert f"fe-fish report {out}" in log
    assert not (out / "report.html").exists()
    assert command("report", out, ranks=2).stdout == f"Report: {out / 'report.html'}\n"
    assert "biomass at the end" in (out / "report.html").read_text()


def test_every_command_that_runs_a_job_can_leave_out_its_report():
    commands = typer.main.get_command(app).commands
    able = {name for name, each in commands.items() if any("--no-report" in option.opts for option in each.params)}
    assert commands.keys() - able == {"report", "mesh", "convert", "doctor", "cases", "init"}


def test_resuming_a_finished_job_draws_its_missing_report_only_if_asked(finished):
    case = stock(finished.parent, ON_A_MAP, QUICK)
    for report in (False, True):
        fe_fish.run(case, finished, resume=True, report=report).data.close()
        assert (finished / "report.html").exists() == report


def test_a_result_that_is_open_stays_readable_while_its_report_is_drawn(finished):
    result = fe_fish.open_result(finished)
    for _ in range(2):
        fe_fish.draw_report(finished)
    assert result.data.load().identical(fe_fish.open_result(finished).data.load())


@pytest.mark.filterwarnings("ignore:This fit has no figures.nc")
@pytest.mark.parametrize(
    "name", sorted(str(path.parent.relative_to(RELEASES)) for path in RELEASES.rglob("summary.json"))
)
def test_the_results_of_earlier_releases_can_be_drawn(tmp_path, name):
    folder = shutil.copytree(RELEASES / name, tmp_path / "old")
    html = fe_fish.draw_report(folder).read_text()
    is_fit = (folder / "fitted.toml").exists()
    assert ("This fit has no figures.nc" in html) == is_fit
    assert "<img" in html
    if is_fit:
        assert [len(each.figures) for each in page_in(folder).sections if each.heading.endswith(".catch")] == [1]


def with_entries(**entries):
    """Return a function that changes these entries of the summary at a path."""
    return lambda path: path.write_text(json.dumps(json.loads(path.read_text()) | entries))


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        (".", shutil.rmtree, "there is no folder"),
        ("summary.json", Path.unlink, "no job has finished there"),
        ("summary.json", lambda path: path.write_text("{"), "cannot read .*summary.json"),
        ("summary.json", with_entries(format_version=99), "a later version"),
        ("summary.json", with_entries(kind="survey"), "unknown kind 'survey'"),
        ("summary.json", with_entries(kind="convergence"), "they lack 'errors'"),
        ("summary.json", with_entries(kind="fit"), "fitted.toml, which is missing"),
        ("result.nc", Path.unlink, "no complete result"),
        ("report.html", lambda path: path.write_text("my notes"), "which fe_fish did not write"),
    ],
)
def test_a_report_that_cannot_be_drawn_says_why(finished, name, damage, message):
    damage(finished / name)
    with pytest.raises(fe_fish.InputError, match=message):
        fe_fish.draw_report(finished)


def test_no_report_is_drawn_while_a_job_is_at_work_in_the_folder(finished):
    with ExitStack() as stack, pytest.raises(fe_fish.InputError, match="another job is at work"):
        reserve(finished, stack)
        fe_fish.draw_report(finished)
