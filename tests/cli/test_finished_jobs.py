"""Resuming a job that has ended succeeds at once, unless the job has changed."""

import json

import numpy as np
import pandas as pd
import pytest

import fe_fish

TINY = {
    "domain.resolution": "12 degree",
    "size.cells": 6,
    "time": {"start": "2000-01", "months": 12, "step": "30 day"},
    "output.grid": "10 degree",
    "estimate.parameters": ["natural_mortality"],
    "projection": {"years": 1, "reference_points": False, "impact": False},
    "scenarios": {},
}


@pytest.fixture(scope="module")
def case():
    return fe_fish.load("box-basin", TINY)


def fail_on_progress(*progress):
    raise AssertionError(f"the job has begun again: {progress}")


def times_of_writing(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("[!.]*")}


@pytest.mark.parametrize("job", [fe_fish.run, fe_fish.project])
def test_a_finished_result_is_handed_back_untouched(case, tmp_path, job):
    first = job(case, tmp_path)
    written = times_of_writing(tmp_path)
    again = job(case.with_entries({"solver.cache": "1 MB"}), tmp_path, resume=True, progress=fail_on_progress)
    assert again.data.identical(first.data)
    assert times_of_writing(tmp_path) == written
    with pytest.raises(fe_fish.InputError, match="already holds"):
        job(case, tmp_path)


def test_a_finished_fit_is_read_back(case, tmp_path):
    first = fe_fish.twin(case, tmp_path)
    again = fe_fish.twin(case, tmp_path, resume=True, progress=fail_on_progress)
    assert again.summary["estimates"] == json.loads(json.dumps(first.summary["estimates"]))
    assert again.case.settings.parameters.natural_mortality == pytest.approx(
        first.case.settings.parameters.natural_mortality, rel=1e-12
    )
    assert list(again.tables) == list(first.tables)
    for name, table in first.tables.items():
        for column in ("first", "observed", "predicted"):
            np.testing.assert_allclose(again.tables[name][column], table[column], rtol=1e-7)
    with pytest.raises(fe_fish.InputError, match=r"differs from this one in .*restarts"):
        fe_fish.twin(case.with_entries({"estimate.restarts": 1}), tmp_path, resume=True)


def test_a_finished_retrospective_is_read_back_unless_its_data_or_peels_differ(case, tmp_path):
    case = case.with_entries({"time.months": 36})
    fe_fish.run(case, tmp_path / "truth")
    table = tmp_path / "truth/catch.csv"
    case = case.with_entries({f"fleets.{next(iter(case.settings.fleets))}.catch": str(table)})
    first = fe_fish.retrospective(case, tmp_path / "out", peels=1)
    assert fe_fish.retrospective(case, tmp_path / "out", peels=1, resume=True, progress=fail_on_progress) == first
    with pytest.raises(fe_fish.InputError, match="differs from this one in 'peels'"):
        fe_fish.retrospective(case, tmp_path / "out", peels=2, resume=True)
    pd.read_csv(table)[1:].to_csv(table, index=False)
    with pytest.raises(fe_fish.InputError, match="differs from this one in 'fleets'"):
        fe_fish.retrospective(case, tmp_path / "out", peels=1, resume=True)


def test_resuming_a_finished_job_with_another_case_command_or_law_is_refused(case, tmp_path):
    def with_mortality(factor):
        return case.with_law("mortality", lambda natural_mortality: factor * natural_mortality)

    fe_fish.run(with_mortality(2), tmp_path)
    fe_fish.run(with_mortality(2), tmp_path, resume=True, progress=fail_on_progress)
    for job, other, difference in [
        (fe_fish.run, with_mortality(3), "code"),
        (fe_fish.run, with_mortality(2).with_entries({"parameters.swim_speed": "1 m/s"}), "parameters"),
        (fe_fish.project, with_mortality(2), "command"),
    ]:
        with pytest.raises(fe_fish.InputError, match=f"differs from this one in .*{difference}"):
            job(other, tmp_path, resume=True)


def test_resuming_on_two_ranks_writes_only_a_missing_report(case, command, saved, tmp_path):
    path, out = saved(case), tmp_path / "out"
    fe_fish.run(fe_fish.load(path), out)
    (out / "report.html").unlink()
    written = times_of_writing(out)
    command("run", path, "--out", out, "--resume", ranks=2)
    assert (out / "report.html").exists()
    assert times_of_writing(out).items() > written.items()
