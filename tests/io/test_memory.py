"""The memory that a job may use, on made-up trees of control groups and under Slurm's variables."""

import os

import psutil
import pytest
from mpi4py import MPI

import fe_fish
from fe_fish.io import memory
from fe_fish.simulation.meshes import ocean_of

GIB = 2**30
NO_LIMIT = 9223372036854771712  # as version 1 writes it


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Lay out this process's membership and the files of the control groups, on a machine without any other limit."""
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(memory, "_CONTROL_GROUPS", tmp_path)
    for name in [name for name in os.environ if name.startswith("SLURM_")]:
        monkeypatch.delenv(name)

    def lay_out(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return lay_out


@pytest.mark.parametrize(
    "files",
    [
        {
            "membership": "0::/system.slice/slurmstepd.scope/job_7/step_0",
            "system.slice/slurmstepd.scope/job_7/step_0/memory.max": "max",
            "system.slice/slurmstepd.scope/job_7/memory.max": GIB,
            "system.slice/memory.max": 2 * GIB,
        },
        {
            "membership": "5:cpu,cpuacct:/other\n4:memory:/slurm/uid_1/job_7/step_0\n0::/",
            "memory/slurm/uid_1/job_7/step_0/memory.limit_in_bytes": NO_LIMIT,
            "memory/slurm/uid_1/job_7/memory.limit_in_bytes": GIB,
            "memory/other/memory.limit_in_bytes": 1,
        },
        {"membership": "0::/", "memory.max": GIB},
        {"membership": "4:memory:/docker/unseen", "memory/memory.limit_in_bytes": GIB},
    ],
    ids=["Slurm, version 2", "Slurm, version 1", "container, version 2", "container, version 1"],
)
def test_the_lowest_limit_of_the_groups_above_the_process_holds(system, files):
    system(files)
    assert memory.available_memory() == GIB


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"MEM_PER_NODE": 1024}, GIB),
        ({"MEM_PER_CPU": 256, "CPUS_ON_NODE": 4}, GIB),
        ({"MEM_PER_NODE": 0}, psutil.virtual_memory().total),
        ({}, psutil.virtual_memory().total),
    ],
)
def test_slurms_variables_limit_the_memory_without_control_groups(system, monkeypatch, variables, expected):
    for name, value in variables.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert memory.available_memory() == expected


@pytest.mark.parametrize("name", ["box-basin", "atlantic-bigeye"])
def test_a_case_that_exceeds_slurms_grant_is_refused(monkeypatch, tmp_path, name):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with pytest.raises(fe_fish.InputError, match=r"size\.cells: .*(GB|memory)"):
        fe_fish.run(fe_fish.load(name))


@pytest.mark.slow
def test_a_mesh_that_a_larger_job_has_cached_is_refused_too(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    case = fe_fish.load("box-basin", {"domain.adapt_nodes": 150, "size.cells": 12, "time.months": 1})
    ocean_of(case, MPI.COMM_SELF)
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1")
    with pytest.raises(fe_fish.InputError, match=r"this job may use 0\.00 GB"):
        ocean_of(case, MPI.COMM_SELF)


def test_ranks_on_one_machine_share_its_memory(on_ranks):
    script = (
        "from mpi4py import MPI; from fe_fish.io import memory\n"
        "assert memory.total_memory(MPI.COMM_WORLD) == memory.available_memory()"
    )
    on_ranks("-c", script, ranks=2)
