"""What users stored with the first release still opens. `format-1/script.py` made those files."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import fe_fish
from fe_fish.io.output.stored_summaries import read_summary

STORED = Path(__file__).with_name("format-1")
FIGURES = json.loads((STORED / "figures.json").read_text())


@pytest.fixture
def home(tmp_path):
    """A copy, whose fitted cases find their table where the copy has it: that release wrote absolute paths."""
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    for path in tmp_path.glob("*/fitted.toml"):
        path.write_text(path.read_text().replace("/tmp/stock/", f"{tmp_path}/"))
    return tmp_path


def test_a_format_1_result_opens_and_plots():
    result = fe_fish.open_result(STORED / "result")
    assert result.summary["kind"] == "run"
    with result.data as data:
        assert float(data["catch"].sum()) == FIGURES["catch"]
        assert all(
            fe_fish.plot(result, name).axes for name in ("biomass", "habitat", "catch", "sizes", "series", "mesh")
        )


@pytest.mark.parametrize(("job", "kind"), [("result", "run"), ("fit", "fit"), ("fit-with-law", "fit")])
def test_a_format_1_summary_gets_its_kind_and_is_otherwise_unchanged(job, kind):
    path = STORED / job / "summary.json"
    stored = json.loads(path.read_text())
    assert "kind" not in stored
    assert read_summary(path) == stored | {"kind": kind}


def test_a_stopped_format_1_run_resumes(home):
    resumed = fe_fish.run(fe_fish.load(home), home / "stopped-run", resume=True)
    with fe_fish.open_result(home / "result").data as whole:
        for name in whole.data_vars.keys() - {"time_bounds"}:
            np.testing.assert_allclose(resumed.data[name], whole[name], rtol=1e-7)
    assert resumed.summary["solver"]["steps"] == 2 * 10
    assert any("Another version of fe_fish began" in warning for warning in resumed.summary["warnings"])


def test_a_stopped_job_still_notices_changed_data(home):
    with (home / "logbook.csv").open("a") as file:
        file.write("2000,6,55,5,A,1,1\n")
    with pytest.raises(fe_fish.InputError, match=r"effort\.file was 'logbook\.csv with checksum"):
        fe_fish.run(fe_fish.load(home), home / "stopped-run", resume=True)


@pytest.mark.parametrize("is_outdated", [False, True])
def test_a_stopped_format_1_fit_resumes_unless_its_costs_no_longer_hold(home, is_outdated):
    journal = home / "stopped-fit/progress.json"
    saved = json.loads(journal.read_text())
    saved["evaluations"]["cost at [1.0]"] *= 1 + 0.1 * is_outdated
    journal.write_text(json.dumps(saved))
    summary = fe_fish.fit(fe_fish.load(home), home / "stopped-fit", resume=True).summary
    found = summary["estimates"]["fleets.seine.catchability"]["value"]
    assert found == pytest.approx(FIGURES["catchability"], rel=1e-7, abs=0)  # the step at which a search ends
    assert any("started again" in warning for warning in summary["warnings"]) == is_outdated


def test_a_stopped_format_1_projection_resumes_without_mixing_its_draws_with_todays(home):
    """The stopped job had run the estimates in all three scenarios, and its first draw in one."""
    case = fe_fish.load(home / "fit/fitted.toml", {"projection.draws": 2})
    runs = []
    resumed = fe_fish.project(
        case, home / "stopped-projection", resume=True, progress=lambda label, done, total: runs.append(label)
    )
    np.testing.assert_allclose(resumed.data["catch"], fe_fish.project(case).data["catch"], rtol=1e-6)
    assert len(runs) == 3 * 3  # the runs with the estimates had the former spawning biomass


def test_fitted_format_1_cases_project_as_they_did(home):
    def half(case):
        return fe_fish.project(case).summary["scenarios"]["half"]["catch_t"]["value"]

    assert half(fe_fish.load(home / "fit/fitted.toml")) == pytest.approx(FIGURES["projected"])
    with pytest.raises(fe_fish.InputError, match="replaces 'mortality'"):
        half(fe_fish.load(home / "fit-with-law/fitted.toml"))
    with_law = fe_fish.load(home / "fit-with-law/fitted.toml", laws=home / "laws.py")
    assert half(with_law) == pytest.approx(FIGURES["projected with the law"])
