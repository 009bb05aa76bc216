"""Run with the release of format 2, this made the folders that are stored beside it, but for their reports."""

import os
import signal
from contextlib import suppress

import fe_fish


def stop_at(wanted):
    def progress(label, done, total):
        if done == wanted and "equilibrium" not in label:
            os.kill(os.getpid(), signal.SIGTERM)

    return progress


for name in ("drifting", "ageing"):
    case = fe_fish.load(f"{name}.toml")
    fe_fish.run(case, f"{name}/run")
    fe_fish.fit(case, f"{name}/fit")
    fitted = fe_fish.load(f"{name}/fit/fitted.toml")
    fe_fish.project(fitted, f"{name}/project")
    for job, its_case, done in ((fe_fish.run, case, 2), (fe_fish.fit, case, 1), (fe_fish.project, fitted, 2)):
        with suppress(fe_fish.Stopped):
            job(its_case, f"{name}/stopped-{job.__name__}", progress=stop_at(done))
