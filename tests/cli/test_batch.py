"""Jobs that are stopped, killed and resumed, and what else a cluster does to them."""

import json
import os
import resource
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import fe_fish
from fe_fish.cli import doctor
from tests.cli.interruption import INTERRUPTED
from tests.marks import slow
from tests.stocks import stop_after

ROOT = Path(__file__).parents[2]
TINY = {"domain.resolution": "8 degree", "size.cells": 6, "time.step": "10 day", "output.grid": "10 degree"}


@pytest.fixture(scope="module")
def case():
    changes = {"time.months": 4, "spin_up.years": 1, "output.checkpoint_interval": "0 s", "solver.tolerance": 1e-10}
    return fe_fish.load("box-basin", TINY | changes | {"estimate.parameters": ["natural_mortality", "swim_speed"]})


@pytest.mark.parametrize(
    ("how", "nth", "ranks"), [slow("SIGTERM", 5, 1), slow("SIGTERM", 16, 2), ("SIGKILL", 17, 1), slow("SIGKILL", 18, 2)]
)
def test_a_killed_run_resumes_on_other_ranks(python, command, case, saved, tmp_path, how, nth, ranks):
    out, whole = tmp_path / "out", fe_fish.run(case, tmp_path / "whole")
    done = python("-c", INTERRUPTED, how, nth, "run", saved(case), "--out", out, ranks=ranks)
    assert done.returncode == 75 if how == "SIGTERM" else done.returncode not in (0, 1, 75)
    assert not (out / "summary.json").exists()
    command("run", saved(case), "--out", out, "--resume", ranks=2) if ranks == 1 else fe_fish.run(
        case, out, resume=True
    )
    result = fe_fish.open_result(out)
    for name in ("biomass", "catch", "length_frequency"):
        np.testing.assert_allclose(result.data[name], whole.data[name], rtol=1e-7)
    assert result.summary["balance"] == pytest.approx(whole.summary["balance"])
    assert result.summary["spin_up"]["changes"] == pytest.approx(whole.summary["spin_up"]["changes"])
    assert 0 < result.summary["solver"]["steps"] < whole.summary["solver"]["steps"]
    assert sorted(path.name for path in out.iterdir()) == sorted(path.name for path in (tmp_path / "whole").iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("how", ["SIGTERM", "SIGKILL"])
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_killed_fit_resumes(python, command, case, saved, tmp_path, how, ranks):
    case, out = case.with_entries({"spin_up.years": 0}), tmp_path / "out"
    done = python("-c", INTERRUPTED, how, 4, "twin", saved(case), "--out", out, ranks=ranks)
    assert done.returncode == 75 if how == "SIGTERM" else done.returncode not in (0, 1, 75), done.stderr
    assert len(json.loads((out / "progress.json").read_text())["evaluations"]) >= 3
    command(
        "twin", saved(case), "--out", out, "--resume", ranks=2
    ) if ranks == 1 and how == "SIGKILL" else fe_fish.twin(case, out, resume=True)
    found, whole = json.loads((out / "summary.json").read_text()), fe_fish.twin(case).summary
    for name, estimate in whole["estimates"].items():
        assert found["estimates"][name]["value"] == pytest.approx(estimate["value"], rel=1e-6)


@pytest.mark.parametrize("name", [slow("layered-basin"), "atlantic-bigeye"])
def test_layered_and_age_size_runs_resume_to_the_unbroken_result(tmp_path, name):
    small = {"domain.resolution": "12 degree", "time.step": "15 day"} if name == "layered-basin" else {"size.cells": 8}
    case = fe_fish.load(name, small | {"time.months": 3, "spin_up.years": 1})
    for count in (3, 7):
        with pytest.raises(fe_fish.Stopped, match="SIGTERM"):
            fe_fish.run(case, tmp_path, resume=True, progress=stop_after(count))
    np.testing.assert_allclose(fe_fish.run(case, tmp_path, resume=True).data["catch"], fe_fish.run(case).data["catch"])


@pytest.mark.slow
def test_a_projection_repeats_only_what_had_not_ended(case, tmp_path):
    case, labels = case.with_entries({"time.months": 12, "projection": {"years": 1, "reference_points": False}}), []
    with pytest.raises(fe_fish.Stopped):
        fe_fish.project(case, tmp_path, progress=stop_after(2))
    resumed = fe_fish.project(case, tmp_path, resume=True, progress=lambda label, *count: labels.append(label))
    assert labels[0] == "scenarios: closed_west"
    assert resumed.summary["scenarios"] == fe_fish.project(case).summary["scenarios"]


def test_a_stopped_job_needs_resume_and_an_unchanged_case_and_format(case, tmp_path):
    with pytest.raises(fe_fish.Stopped, match="wall-time"):
        fe_fish.run(case, tmp_path, wall_time=1e-3)
    with pytest.raises(fe_fish.InputError, match="unfinished"):
        fe_fish.run(case, tmp_path)
    with pytest.raises(fe_fish.InputError, match=r"swim_speed was '10 m/s' and is now '3 m/s'"):
        fe_fish.run(case.with_entries({"parameters.swim_speed": "3 m/s"}), tmp_path, resume=True)
    job = tmp_path / "checkpoint/job.json"
    job.write_text(job.read_text().replace('"format_version": 3', '"format_version": 99'))
    with pytest.raises(fe_fish.InputError, match="later version"):
        fe_fish.run(case, tmp_path, resume=True)
    assert not fe_fish.run(case, tmp_path, force=True).summary["resumed"]


def test_a_full_disk_leaves_the_last_checkpoint(case, tmp_path):
    """The system refuses writes beyond 1 kB of a file, from the fifth month on."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        with pytest.raises(fe_fish.FishError, match="is the disk full"):
            fe_fish.run(
                case,
                tmp_path,
                progress=lambda label, n, total: (
                    n == 5 and resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
                ),
            )
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    resumed = fe_fish.run(case, tmp_path, resume=True)
    assert resumed.summary["solver"]["steps"] == 3 * 12
    np.testing.assert_allclose(resumed.data["catch"], fe_fish.run(case).data["catch"])


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_the_slurm_scripts_requeue_and_share_a_cold_cache(case, saved, tmp_path):
    (tmp_path / "scontrol").write_text('#!/bin/sh\necho "scontrol $*"\n')
    (tmp_path / "scontrol").chmod(0o755)
    path = saved(
        case.with_entries({"spin_up.years": 0, "time.months": 1, "estimate.parameters": ["natural_mortality"]})
    )
    shared = {
        "PATH": f"{tmp_path}:{Path(sys.executable).parent}:{os.environ['PATH']}",
        "XDG_CACHE_HOME": str(tmp_path / "cache"),
    }

    def submit(script, *arguments, **slurm):
        command = ["bash", ROOT / "cluster" / script, *arguments]
        return subprocess.Popen(
            command, env=os.environ | shared | slurm, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True
        )

    jobs = [submit("array.slurm", path, tmp_path, SLURM_ARRAY_TASK_ID=seed) for seed in "01"]
    assert all("Converged" in job.communicate(timeout=200)[0] for job in jobs)
    for done in (tmp_path / "cache").rglob("*.cached"):  # as if the job that was compiling had died
        done.unlink()
    job = submit("job.slurm", "run", path, tmp_path / "run", SLURM_NTASKS="2", SLURM_JOB_ID="7", WALL_TIME="0.01 s")
    assert "scontrol requeue 7" in job.communicate(timeout=200)[0]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
def test_the_slurm_script_passes_sigterm_on_as_sigusr1_and_requeues(case, saved, tmp_path):
    (tmp_path / "scontrol").write_text('#!/bin/sh\necho "scontrol $*"\n')
    (tmp_path / "scontrol").chmod(0o755)
    slurm = {"PATH": f"{tmp_path}:{Path(sys.executable).parent}:{os.environ['PATH']}"}
    slurm |= {"SLURM_NTASKS": "2", "SLURM_JOB_ID": "7", "WALL_TIME": "100 s"}
    command = ["bash", ROOT / "cluster/job.slurm", "run", saved(case), tmp_path / "out", "--set", "time.months=9000"]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, env=os.environ | slurm, text=True, **pipes) as job:
        while job.poll() is None and not (tmp_path / "out/checkpoint/job.json").exists():
            time.sleep(0.1)
        job.terminate()
        said = job.communicate(timeout=200)[0]
    assert "stopped by SIGUSR1" in said
    assert "scontrol requeue 7" in said


@pytest.mark.skipif(not shutil.which("bash"), reason="needs bash")
@pytest.mark.parametrize(("restarts", "is_requeued"), [("2", True), ("3", False)])
def test_the_slurm_script_does_not_requeue_for_ever(tmp_path, restarts, is_requeued):
    for name, text in (("scontrol", 'echo "scontrol $*"'), ("never-done", "exit 75")):
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
    slurm = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "LAUNCHER": "never-done", "REQUEUES": "3"}
    slurm |= {"SLURM_JOB_ID": "7", "SLURM_RESTART_COUNT": restarts}
    command = ["bash", ROOT / "cluster/job.slurm", "run", "case.toml", "out"]
    done = subprocess.run(command, env=os.environ | slurm, capture_output=True, text=True)
    assert ("scontrol requeue 7" in done.stdout) == is_requeued
    assert ("not done after 3 requeues" in done.stderr) == (done.returncode == 75) == (not is_requeued)


def test_the_launcher_of_another_mpi_library_is_refused(case, monkeypatch):
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "4")
    with pytest.raises(fe_fish.FishError, match="4 processes were started"):
        fe_fish.run(case)


def test_the_doctor_passes_every_check_on_two_ranks(command):
    assert [line[:2] for line in command("doctor", ranks=2).stdout.splitlines()] == ["ok"] * 8


def test_the_doctor_gives_a_cure_for_each_failed_check(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("CC", "no-such-compiler")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "file"))
    failed = {name: found for name, passed, found in doctor.examine() if not passed}
    assert list(failed) == ["compiler", "cache"]
    assert "apt-get install gcc" in failed["compiler"]
    assert "XDG_CACHE_HOME" in failed["cache"]


def test_two_jobs_in_one_folder_never_mix_their_months(case, tmp_path, monkeypatch):
    case = case.with_entries({"spin_up.years": 0, "output.checkpoint_interval": "1 hour"})
    monkeypatch.setattr("fe_fish.simulation.output.recording._BLOCK_BYTES", 1)  # to save each month as it ends
    other = case.with_entries({"parameters.swim_speed": "1 m/s"})

    def intrude(label, done, total):
        if done == 2:
            fe_fish.run(other, tmp_path, force=True, progress=stop_after(3))

    with pytest.raises(fe_fish.InputError, match="another job is at work"):
        fe_fish.run(case, tmp_path, progress=intrude)

    def intrude_and_stop(*where):
        with suppress(fe_fish.Stopped):
            intrude(*where)

    monkeypatch.setattr("fcntl.flock", lambda *arguments: None)
    with pytest.raises(fe_fish.InputError, match="another job has written"):
        fe_fish.run(case, tmp_path, progress=intrude_and_stop)
