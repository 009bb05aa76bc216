"""Fit the ocean-age model to the WCPFC's purse-seine catch of skipjack in 2000, and predict four held-out months.

The forcing is SEAPODYM's example of that year, repeated for the spin-up. The domain's edges are closed, which the
real stock's are not: most of it lives west of 155 E.

usage: python -m demos.pacific.fit
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import kl_div

import fe_fish
from demos.real_data import find
from fe_fish.case.tables import FisheryTable
from fe_fish.io.fishery import read_fishery
from fe_fish.io.layouts import EDGES

CATCH = "fleets.purse_seine.catch"
SOURCE = "SEAPODYM's example forcing (SPC, CLS, University of Hawaii) and the WCPFC's public 1-degree purse-seine table"


def load(changes: dict[str, Any]) -> fe_fish.Case:
    """The case file names its data relative to the folder `pacific`, wherever that is."""
    return fe_fish.load(Path(__file__).with_name("case.toml"), changes, folder=find("pacific", SOURCE))


def with_effort(table: pd.DataFrame, source: FisheryTable) -> pd.DataFrame:
    days = read_fishery(source, "effort", "", []).groupby(["first", *EDGES])["value"].sum().rename("days")
    return table.join(days, ["first", *EDGES])


def judge(table: pd.DataFrame, column: str) -> dict[str, Any]:
    """The Poisson deviance in tonnes, and the mean of the monthly correlations in fished 2-degree cells."""
    cells = table.groupby(["first", table["west"] // 2, table["south"] // 2])[["observed", column]].sum()
    monthly = cells.groupby("first").apply(lambda month: month["observed"].corr(month[column]))
    return {
        "deviance": float(2 * kl_div(table["observed"], table[column]).sum() / 1e3),
        "correlation": float(monthly.mean()),
        "by_month": np.round(monthly, 2).tolist(),
    }


def main(out: Path = Path("results/pacific"), changes: dict[str, Any] | None = None, rounds: int = 3) -> dict[str, Any]:
    # As in the paper, the start is held fixed during a fit, and made again from the estimates before the next.
    case = load(changes or {})
    for number in range(1, rounds + 1):
        fit = fe_fish.fit(case, out, force=True)
        case = fit.case
        print(f"round {number}: cost {fit.summary['cost']:.6g}, converged: {fit.summary['converged']}", flush=True)

    # The rival knows only effort. Its best catch a day, under the same likelihood, is the fitted months' mean.
    source = case.settings.fleets["purse_seine"].effort
    fitted, held_out = (with_effort(fit.tables[name], source) for name in (CATCH, f"{CATCH} (held out)"))
    rate = fitted["observed"].sum() / fitted["days"].sum()
    scores = {
        period: {
            rival: judge(table.assign(effort_only=rate * table["days"]), rival)
            for rival in ("predicted", "effort_only")
        }
        for period, table in (("fitted", fitted), ("held_out", held_out))
    }
    (out / "comparison.json").write_text(json.dumps(scores, indent=2))
    for period, rivals in scores.items():
        for rival, score in rivals.items():
            print(f"{period:9}{rival:12} deviance {score['deviance']:9,.0f}  correlation {score['correlation']:.2f}")
    return scores


if __name__ == "__main__":
    main()
