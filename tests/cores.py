"""Each of pytest-xdist's workers keeps to its own cores, with all the processes that it starts.

MPI ranks wait for each other thousands of times a second. A rank that shares a core with another worker loses a whole
time slice at each wait, but two that share one with each other hand it over at once.
"""

import os


def keep_to_own_cores():
    """Pin a worker of pytest-xdist to its share of the cores, if there is at least one for each worker."""
    worker = os.environ.get("PYTEST_XDIST_WORKER")
    if worker is None:
        return
    cores, workers = sorted(os.sched_getaffinity(0)), int(os.environ["PYTEST_XDIST_WORKER_COUNT"])
    if len(cores) >= workers:
        os.sched_setaffinity(0, cores[int(worker.removeprefix("gw")) % workers :: workers])
