"""Whole models of Stock Synthesis, converted and fitted from their starting values, beside that program's answers.

Names on the command line choose among the models. If `ss3` is on the PATH, it fits each model too, with its Hessian,
and the last column is this package's CPU time over that program's.
"""

import re
import resource
import shutil
import subprocess
import sys
import tempfile
from json import loads
from pathlib import Path

import pandas as pd

import fe_fish
from benchmarks.measure import BIN
from demos.real_data import find


def differences(summary: dict, answer: Path, years_per_cycle: float = 1.0) -> dict[str, float]:
    """Return a fit's differences from the `answer` folder of Stock Synthesis, by name.

    Those of B0, MSY and SSB are relative, the last as a mean of absolute values. That of the final SSB/B0 is absolute.
    `years_per_cycle` is the length of the model's "year", for which that program states its MSY.
    """
    stated = dict(re.findall(r"^(\w+) (\S+)", (answer / "ss_summary.sso").read_text(), re.MULTILINE))
    b0, msy = float(stated["SSB_Virgin"]), float(stated["Dead_Catch_MSY"])
    points, series = summary["reference_points"], summary["series"]
    ours = pd.Series(series["mature_biomass_t"]["value"], series["year"])
    theirs = pd.read_csv(answer / "ssb.csv", index_col="year")["ssb"].reindex(ours.index).dropna()
    last = theirs.index[-1]
    return {
        "B0": points["b0_t"] / b0 - 1,
        "MSY": years_per_cycle * points["msy_t"] / msy - 1,
        "SSB": (ours / theirs - 1).abs().mean(),
        "final SSB/B0": ours[last] / points["b0_t"] - theirs[last] / b0,
    }


def cpu_seconds(command: list, folder: Path) -> float:
    """Run a command in a folder, and return the CPU seconds that it takes."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def compared(model: Path) -> dict[str, float]:
    """Convert and fit the model in this folder, and return its `differences`, with "time" if `ss3` can be run."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cpu_seconds([BIN / "fe-fish", "convert", model / "starter.ss", "case"], folder)
        seconds = cpu_seconds([BIN / "fe-fish", "fit", "case/case.toml", "--out", "fit", "--no-report"], folder)
        months = sum(fe_fish.load(folder / "case/case.toml").settings.time.seasons)
        found = differences(loads((folder / "fit/summary.json").read_text()), model / "answer", months / 12)
        if shutil.which("ss3"):
            for file in model.glob("*.*"):
                shutil.copyfile(file, folder / file.name)
            found["time"] = seconds / cpu_seconds(["ss3", "-nox"], folder)
    return found


if __name__ == "__main__":
    models = find("stock-synthesis/Simple/starter.ss", "models of Stock Synthesis with its answers").parents[1]
    names = sys.argv[1:] or sorted(path.parent.name for path in models.glob("*/starter.ss"))
    print(pd.DataFrame({name: compared(models / name) for name in names}).T.round(4))
