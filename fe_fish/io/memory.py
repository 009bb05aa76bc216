"""How much memory a job may use, given the limits of its machine, its container and its batch system."""

import os
from collections.abc import Iterator
from pathlib import Path

import psutil
from mpi4py import MPI

_MEMBERSHIP = Path("/proc/self/cgroup")
_CONTROL_GROUPS = Path("/sys/fs/cgroup")
_MEBIBYTE = 2**20  # the unit of Slurm's variables


def available_memory() -> int:
    """Return the bytes that all of this job's processes on this machine may use together."""
    return min([psutil.virtual_memory().total, *_control_group_limits(), *_slurm_limits()])


def total_memory(comm: MPI.Comm) -> int:
    """Return the bytes that a communicator's ranks may use together, counting each machine once.

    All ranks must call it.
    """
    return sum(dict(comm.allgather((MPI.Get_processor_name(), available_memory()))).values())


def _control_group_limits() -> Iterator[int]:
    """Yield the memory limit in bytes of this process's Linux control group and of every group above it.

    Versions 1 and 2 of control groups are read. Slurm sets its limit on the job's group, several levels above the
    task's. A container may see only the top level.
    """
    for line in _read_system_file(_MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers:
            root, name = _CONTROL_GROUPS, "memory.max"
        elif "memory" in controllers.split(","):
            root, name = _CONTROL_GROUPS / "memory", "memory.limit_in_bytes"
        else:
            continue
        group = Path(path.lstrip("/"))
        limits = (_read_system_file(root / folder / name).strip() for folder in (group, *group.parents))
        yield from (int(limit) for limit in limits if limit.isdigit())  # "max" is no limit


def _slurm_limits() -> Iterator[int]:
    """Yield the bytes that Slurm has granted on this node, if any, which may be enforced without control groups."""
    per_node, per_cpu, cpus = (
        _integer_variable(f"SLURM_{name}") for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    if granted := per_node or per_cpu * cpus:  # --mem=0 asks for all of the node's memory
        yield granted * _MEBIBYTE


def _integer_variable(variable: str) -> int:
    """Return the whole number in an environment variable, or zero if it holds none."""
    text = os.environ.get(variable, "")
    return int(text) if text.isdigit() else 0


def _read_system_file(path: Path) -> str:
    """Return the text of a file under /proc or /sys, or "" if the system has no such file or hides it."""
    try:
        return path.read_text()
    except OSError:
        return ""
