"""The scripts in cluster/, under Slurm's own daemons."""

import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest

import fe_fish
from tests.cli import slurm as daemons
from tests.cli.slurm import wait_until

pytestmark = [pytest.mark.long, pytest.mark.timeout(900)]

SCRIPTS = Path(__file__).parents[2] / "cluster"
TINY = {"domain.resolution": "5 degree", "size.cells": 6, "time.step": "10 day", "output.grid": "10 degree"}
# The wheel of DOLFINx has MPICH, so Open MPI's mpirun can start one rank only, which must not notice it.
LAUNCHERS = {
    "MPICH": {},
    "Open MPI": {
        "LAUNCHER": "mpirun.openmpi -n 1 env -u PMIX_NAMESPACE -u PMIX_RANK -u PMIX_VERSION",
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    },
    "srun": {"LAUNCHER": "srun --mpi=pmi2"},
}


@pytest.fixture(scope="module")
def slurm():
    if not all(shutil.which(program, path=daemons.PATH) for program in daemons.PROGRAMS):
        pytest.skip("needs Debian's slurmctld, slurmd, slurm-client and munge")
    with tempfile.TemporaryDirectory() as folder, daemons.running(Path(folder)) as running:
        yield running


@pytest.fixture(scope="module")
def case():
    """A case that runs for some seconds and saves no checkpoint until it is stopped."""
    changes = {"time.months": 240, "time.step": "1 day", "solver.tolerance": 1e-10}
    return fe_fish.load("box-basin", TINY | changes | {"output.checkpoint_interval": "1 hour"})


@pytest.fixture(scope="module")
def unbroken(case, python, tmp_path_factory):
    """The result of an uninterrupted run, on freshly started ranks so that its times match a batch job's."""
    folder = tmp_path_factory.mktemp("unbroken")
    (folder / "case.toml").write_text(case.to_toml())
    python("-m", "fe_fish", "run", folder / "case.toml", "--out", folder, ranks=2).check_returncode()
    return fe_fish.open_result(folder)


@pytest.fixture
def submit(slurm, case, saved, tmp_path):
    def job(**variables):
        options = "--parsable", "--ntasks=2", f"--output={tmp_path}/log"
        return slurm("sbatch", *options, SCRIPTS / "job.slurm", "run", saved(case), tmp_path / "out", **variables)

    return job


def wait_for_some_months(out):
    log = out.parent / "log"
    wait_until(lambda: log.exists() and "/240" in log.read_text(), 60)  # a line of its progress


def assert_is_the_unbroken_run(out, unbroken):
    result = fe_fish.open_result(out)
    assert result.summary["resumed"]
    assert 0 < result.summary["solver"]["steps"] < unbroken.summary["solver"]["steps"]
    for name in ("biomass", "catch"):
        np.testing.assert_allclose(result.data[name], unbroken.data[name], rtol=1e-6)


def test_a_job_requeues_itself_at_its_wall_time_until_it_is_done(slurm, submit, unbroken, tmp_path):
    seconds = unbroken.summary["seconds"]
    preparing = seconds["total"] - seconds["solve"] - seconds["output"]  # a job keeps as much again in hand
    job = slurm.ended(submit(WALL_TIME=f"{2 * preparing + seconds['solve'] / 2:.1f} s"))
    assert (job["JobState"], job["ExitCode"]) == ("COMPLETED", "0:0")
    assert int(job["Restarts"]) == (tmp_path / "log").read_text().count("stopped by the wall-time limit") > 0
    assert_is_the_unbroken_run(tmp_path / "out", unbroken)

    written = (tmp_path / "out/result.nc").stat().st_mtime_ns
    assert slurm.ended(submit())["JobState"] == "COMPLETED"
    assert (tmp_path / "out/result.nc").stat().st_mtime_ns == written


@pytest.mark.parametrize("launcher", LAUNCHERS)
def test_a_pre_empted_job_saves_its_work_and_goes_on(slurm, submit, unbroken, tmp_path, launcher):
    if launcher == "Open MPI" and not shutil.which("mpirun.openmpi"):
        pytest.skip("needs Debian's openmpi-bin")
    number = submit(**LAUNCHERS[launcher])
    wait_for_some_months(tmp_path / "out")
    slurm("sbatch", "--partition=urgent", "--ntasks=2", "--output=/dev/null", "--wrap=true")
    job = slurm.ended(number)
    log = (tmp_path / "log").read_text()
    assert (job["JobState"], job["Restarts"]) == ("COMPLETED", "1"), log
    assert "stopped by SIG" in log
    assert "━" not in log  # of which a bar of progress would leave thousands
    assert_is_the_unbroken_run(tmp_path / "out", unbroken)


def test_a_cancelled_job_saves_its_work_and_stays_cancelled(slurm, submit, tmp_path):
    number = submit()
    wait_for_some_months(tmp_path / "out")
    slurm("scancel", number)
    assert slurm.ended(number)["JobState"] == "CANCELLED"
    assert (tmp_path / "out/checkpoint/job.json").exists()


def test_an_array_fits_one_twin_for_each_seed(slurm, case, saved, tmp_path):
    path = saved(case.with_entries({"time.months": 1, "estimate.parameters": ["natural_mortality"]}))
    options = "--parsable", "--array=0-1", "--output=/dev/null"
    slurm.ended(slurm("sbatch", *options, SCRIPTS / "array.slurm", path, tmp_path))
    first, second = (json.loads((tmp_path / seed / "summary.json").read_text()) for seed in "01")
    assert first["converged"] and second["converged"]
    assert first["estimates"]["natural_mortality"]["value"] != second["estimates"]["natural_mortality"]["value"]
