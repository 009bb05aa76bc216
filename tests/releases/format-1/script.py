"""A user's program, written against the first release. It made every other file that is stored beside it.

usage: python script.py, in a folder with case.toml, logbook.csv and laws.py
"""

import json
import os
import signal
from contextlib import suppress
from pathlib import Path

from laws import mortality

import fe_fish


def stop_at(wanted):
    def progress(label, done, total):
        if done == wanted:
            os.kill(os.getpid(), signal.SIGTERM)

    return progress


case = fe_fish.load("case.toml", {"parameters.swim_speed": "10 m/s"})
result = fe_fish.run(case, "result", force=True)
fe_fish.plot(fe_fish.open_result("result"), "biomass")
with suppress(fe_fish.Stopped):
    fe_fish.run(case, "stopped-run", force=True, progress=stop_at(2))
with suppress(fe_fish.Stopped):
    fe_fish.fit(case, "stopped-fit", force=True, progress=stop_at(1))

fit = fe_fish.fit(case, "fit", force=True)
with suppress(fe_fish.Stopped):
    with_draws = fe_fish.load("fit/fitted.toml", {"projection.draws": 2})
    fe_fish.project(with_draws, "stopped-projection", force=True, progress=stop_at(4))
ageing = case.with_law("mortality", mortality, senescence="0.02 / cm")
ageing = ageing.with_entries({"estimate.parameters": ["fleets.seine.catchability", "senescence"]})
fit_with_law = fe_fish.fit(ageing, "fit-with-law", force=True)
# The first release kept no law in fitted.toml, so its users gave the law again, with the estimate.
senescence = fit_with_law.summary["estimates"]["senescence"]["value"]
again = fe_fish.load("fit-with-law/fitted.toml").with_law("mortality", mortality, senescence=f"{senescence} / m")

figures = {
    "catch": float(result.data["catch"].sum()),
    "catchability": fit.case.settings.fleets["seine"].catchability,
    "projected": fe_fish.project(fit.case).summary["scenarios"]["half"]["catch_t"]["value"],
    "projected with the law": fe_fish.project(again).summary["scenarios"]["half"]["catch_t"]["value"],
}
Path("figures.json").write_text(json.dumps(figures, indent=2) + "\n")
