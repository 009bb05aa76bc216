"""The `fe-fish` command."""

import atexit
import gc
import sys
import time
import traceback

from mpi4py import MPI

from fe_fish.errors import FishError, Stopped
from fe_fish.parallel import abort_job

_PATIENCE = 3.0  # seconds that a failed rank waits for the others to fail too
_TRY_AGAIN = 75  # the exit status of a job that can be resumed: EX_TEMPFAIL


def main() -> None:
    """Run the command line, and turn any error that is meant for users into one message and an exit status.

    The status is 75 for a stopped job that can be resumed, and 1 for a failure. Unexpected errors print a traceback.
    """
    gc.set_threshold(200_000)  # the libraries load a million objects that are never garbage
    atexit.register(gc.freeze)  # spares a search of those objects at exit
    from fe_fish.cli.commands import app

    failures = MPI.COMM_WORLD.Dup()
    try:
        app()
    except Stopped as error:
        _fail(failures, f"fe-fish: {error}", _TRY_AGAIN)
    except FishError as error:
        _fail(failures, f"fe-fish: error: {error}")
    except MemoryError:
        _fail(failures, "fe-fish: error: out of memory; coarsen the mesh, lower solver.cache, or use more machines")
    except Exception:
        _fail(failures, traceback.format_exc())


def _fail(comm: MPI.Intracomm, message: str, status: int = 1) -> None:
    """Print `message` once and exit with `status`, if all ranks of `comm` fail within a few seconds of each other.

    Otherwise print it and abort the MPI job, since the ranks that have not failed would wait for ever.
    """
    arrived = comm.Ibarrier()
    deadline = time.monotonic() + _PATIENCE
    while not (everyone := arrived.Test()) and time.monotonic() < deadline:
        time.sleep(0.01)
    if comm.rank == 0 or not everyone:
        print(message, file=sys.stderr, flush=True)
    if not everyone:
        abort_job()
    sys.exit(status)
