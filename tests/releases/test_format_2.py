"""What users stored with the second release opens, and keeps that release's defaults throughout.

`format-2/script.py` made those files. Both cases give other numbers under the present defaults.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import fe_fish
from fe_fish.io.output.stored_summaries import read_summary
from tests.marks import slow

STORED = Path(__file__).with_name("format-2")
CATCHABILITY = "fleets.net.catchability"
FORMER = {"drifting": 'domain.open.others = "wall"', "ageing": "age.plus_group = false"}


@pytest.fixture(params=FORMER)
def home(request, tmp_path):
    """One case's folder of jobs, in a copy."""
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    return tmp_path / request.param


def case_of(home):
    return fe_fish.load(home.with_suffix(".toml"))


def is_told(home, summary):
    return any(FORMER[home.name] in warning for warning in summary["warnings"])


def stored_catch(folder):
    with fe_fish.open_result(folder).data as data:
        return data["catch"].values


def test_format_2_results_open_and_plot(home):
    result, projected = (fe_fish.open_result(home / job) for job in ("run", "project"))
    assert (result.summary["kind"], projected.summary["kind"]) == ("run", "projection")
    with result.data, projected.data:
        assert all(fe_fish.plot(result, name).axes for name in ("biomass", "sizes", "series"))
        assert fe_fish.plot(projected, "scenarios").axes[0].get_title() == "Spawning output"
        assert "SSB/SSB(F=0)" in projected._repr_html_()


@pytest.mark.parametrize(
    ("own_keys", "kind"),
    [
        (["converged", "estimates", "largest_error"], "twin"),
        (["sensitivity", "seconds"], "sensitivity"),
        (["peels", "mohns_rho", "hindcast"], "retrospective"),
        (["errors", "advice"], "convergence"),
        (["passed", "checks", "information"], "verification"),
        (["negative_log_likelihood", "added_diffusion"], "run"),
    ],
)
def test_the_format_2_summaries_of_other_jobs_get_their_kind(tmp_path, own_keys, kind):
    path = tmp_path / "summary.json"
    path.write_text(json.dumps({"format_version": 2, "warnings": [], **dict.fromkeys(own_keys)}))
    assert read_summary(path)["kind"] == kind


def test_a_stopped_format_2_run_ends_as_it_would_have(home):
    resumed = fe_fish.run(case_of(home), home / "stopped-run", resume=True)
    np.testing.assert_allclose(resumed.data["catch"], stored_catch(home / "run"), rtol=1e-6)
    assert is_told(home, resumed.summary)
    afresh = fe_fish.run(case_of(home)).data["catch"]
    assert np.nanmax(abs(afresh / resumed.data["catch"] - 1)) > 0.05
    with fe_fish.open_result(home / "run").data as stored:
        if "spawning_biomass" in stored:  # which was the spawning output
            np.testing.assert_allclose(resumed.data["spawning_output"], stored["spawning_biomass"], rtol=1e-6)
            np.testing.assert_allclose(resumed.data["spawning_biomass"], 2 * stored["spawning_biomass"], rtol=1e-6)


@pytest.mark.parametrize("start", ["stopped-fit", slow("fitted.toml")])
def test_a_format_2_fit_goes_on_to_the_same_estimate(home, start):
    stored = json.loads((home / "fit/summary.json").read_text())["estimates"][CATCHABILITY]
    if start == "stopped-fit":
        summary = fe_fish.fit(case_of(home), home / start, resume=True).summary
    else:
        summary = fe_fish.fit(fe_fish.load(home / "fit" / start)).summary
    found = summary["estimates"][CATCHABILITY]
    assert (found["value"], found["sd"]) == pytest.approx((stored["value"], stored["sd"]), rel=1e-4, abs=0)
    assert is_told(home, summary)
    assert not any("started again" in warning for warning in summary["warnings"])


def test_a_stopped_format_2_projection_has_the_same_catches_and_one_spawning_biomass(home):
    fitted = fe_fish.load(home / "fit/fitted.toml")
    resumed = fe_fish.project(fitted, home / "stopped-project", resume=True)
    np.testing.assert_allclose(resumed.data["catch"][:, 0], stored_catch(home / "project")[:, 0], rtol=1e-4)
    np.testing.assert_allclose(resumed.data["spawning_biomass"], fe_fish.project(fitted).data["spawning_biomass"], 1e-6)


def test_a_finished_format_2_run_is_accepted_by_resume_and_replaced_by_force(home):
    before = (home / "run/result.nc").read_bytes()
    fe_fish.run(case_of(home), home / "run", resume=True).data.close()
    assert (home / "run/result.nc").read_bytes() == before
    assert not is_told(home, fe_fish.run(case_of(home), home / "run", force=True).summary)


def test_a_new_fit_records_its_format_and_a_later_one_is_refused(home):
    fe_fish.fit(case_of(home).with_entries({"estimate.max_iterations": 0, "time.months": 2}), home / "new")
    path = home / "new/fitted.toml"
    assert path.read_text().startswith("format_version = 3\n")
    assert not is_told(home, fe_fish.run(fe_fish.load(path)).summary)
    path.write_text(path.read_text().replace("format_version = 3", "format_version = 4"))
    with pytest.raises(fe_fish.InputError, match="later version"):
        fe_fish.load(path)


def test_a_finished_format_2_fit_and_its_projection_are_accepted_by_resume(home):
    stored = json.loads((home / "fit/summary.json").read_text())
    summary = fe_fish.fit(case_of(home), home / "fit", resume=True).summary
    assert summary["estimates"] == stored["estimates"]
    assert summary["kind"] == "fit"
    assert is_told(home, summary)
    before = (home / "project/result.nc").read_bytes()
    fe_fish.project(fe_fish.load(home / "fit/fitted.toml"), home / "project", resume=True).data.close()
    assert (home / "project/result.nc").read_bytes() == before


@pytest.mark.parametrize("job", ["run", "stopped-run"])
def test_a_format_2_job_is_refused_for_a_case_that_states_a_present_default(home, job):
    stated = {"drifting": {"fleets.net.catch_likelihood.centre": "mean"}, "ageing": {"age.plus_group": True}}
    with pytest.raises(fe_fish.InputError, match=r"differs from this one|cannot resume, because"):
        fe_fish.run(case_of(home).with_entries(stated[home.name]), home / job, resume=True)


def test_a_fitted_format_2_case_keeps_the_default_thresholds(home):
    assert "thresholds = []" in (home / "fit/fitted.toml").read_text()
    assert fe_fish.load(home / "fit/fitted.toml").settings.projection.thresholds == (0.2, 0.4)


@pytest.mark.parametrize("home", ["ageing"], indirect=True)
def test_a_stopped_fit_resumes_if_its_case_left_the_number_of_draws_to_that_releases_default(home):
    case_file, job = home.with_suffix(".toml"), home / "stopped-fit/progress.json"
    case_file.write_text(case_file.read_text().replace("draws = 2, ", ""))
    job.write_text(job.read_text().replace('"draws": 2', '"draws": 20'))
    assert is_told(home, fe_fish.fit(case_of(home), home / "stopped-fit", resume=True).summary)
