"""Python on some MPI ranks: started afresh, or kept waiting between tests, since its imports take seconds."""

import gc
import io
import os
import runpy
import signal
import subprocess
import sys
import tempfile
import traceback
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from multiprocessing import connection
from pathlib import Path

from tests.pictures import draw_pictures, pictures_are_drawn

ROOT = Path(__file__).parents[1]


@contextmanager
def started(arguments, ranks, **options):
    """Start Python with some arguments on `ranks` ranks, and yield the process. All ranks end with the block."""
    beside = Path(sys.executable).with_name("mpirun")
    mpirun = [str(beside) if beside.exists() else "mpirun", "-n", str(ranks)] if ranks > 1 else []
    command = [*mpirun, sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, cwd=ROOT, start_new_session=True, **options) as job:
        try:
            yield job
        finally:
            if job.poll() is None:
                os.killpg(job.pid, signal.SIGTERM)


def run_afresh(*arguments, ranks=1, limit=200):
    """Run a new Python with some arguments for at most `limit` seconds, and return the CompletedProcess."""
    with started(arguments, ranks, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as job:
        out, err = job.communicate(timeout=limit)
        return subprocess.CompletedProcess(job.args, job.returncode, out, err)


@contextmanager
def waiting(ranks, environment):
    """Start some ranks that `serve`, and yield a connection to each. They sleep while they wait."""
    with (
        tempfile.TemporaryDirectory() as folder,
        connection.Listener(f"{folder}/socket") as listener,
        started(["-m", "tests.ranks", listener.address], ranks, env=environment),
    ):
        yield [listener.accept() for _ in range(ranks)]


def run_on(connections, arguments, limit):
    """Run as `python ARGUMENTS` would on waiting ranks, and return the CompletedProcess.

    If one rank fails the others may never answer, so they then get five seconds in place of `limit`.
    """
    for each in connections:
        each.send((list(map(str, arguments)), os.environ["XDG_CACHE_HOME"], pictures_are_drawn()))
    status, out, err = 0, "", ""
    busy = list(connections)
    while busy and (ready := connection.wait(busy, 5 if status else limit)):
        busy.remove(ready[0])
        its_status, its_out, its_err = ready[0].recv()
        status, out, err = status or its_status, out + its_out, err + its_err
    assert status or not busy, f"no answer within {limit} s"
    return subprocess.CompletedProcess(arguments, status, out, err)


def _run_here(first, *rest):
    """Run Python's command-line arguments in this process, and return the exit status."""
    sys.argv = list(rest) if first in ("-m", "-c") else [first, *rest]
    try:
        if first == "-m":
            runpy.run_module(rest[0], run_name="__main__", alter_sys=True)
        elif first == "-c":
            exec(rest[0], {"__name__": "__main__"})
        else:
            runpy.run_path(first, run_name="__main__")
    except SystemExit as end:
        return end.code or 0
    except Exception:
        traceback.print_exc()
        return 1
    return 0


def serve(address):
    """Run each list of arguments that the tests send to this address, and send back its status and its output."""
    gc.set_threshold(200_000)  # as the command does
    with connection.Client(address) as tests, suppress(EOFError):
        while True:
            arguments, os.environ["XDG_CACHE_HOME"], drawing = tests.recv()
            draw_pictures(drawing)
            with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
                status = _run_here(*arguments)
            gc.collect()  # on all ranks at once, since meshes free their communicators
            gc.freeze()  # what is left, so that the next collection need not search it
            tests.send((status, out.getvalue(), err.getvalue()))


if __name__ == "__main__":
    serve(sys.argv[1])
