"""Project the yellowfin assessment under constant quotas and a harvest control rule. Run assess.py first.

usage: python -m demos.yellowfin.advise
"""

from pathlib import Path
from typing import Any

import fe_fish
from demos.formatting import format_estimate
from demos.yellowfin import assess

ADVICE = {
    "projection.years": 10,
    "projection.quotas": ["300 kt", "450 kt", "600 kt"],
    "projection.impact": False,
    "scenarios": {"rule": {"rule": {"harvest_rate": "0.12 / year", "lag": 2, "error": 0.2, "every": 3}}},
}
STATUS = {  # the label and the format of each entry of a projection's summary["status"]
    "b0_t": ("B0, the spawning biomass without fishing (t)", ",.0f"),
    "msy_t": ("MSY (t a year)", ",.0f"),
    "bmsy_t": ("BMSY, the spawning biomass at MSY (t)", ",.0f"),
    "fmsy": ("FMSY, the catch over all biomass at MSY (a year)", ".2f"),
    "b_over_b0": ("SSB/B0 in {year}", ".2f"),
    "b_over_bmsy": ("B/BMSY in {year}", ".2f"),
    "f_over_fmsy": ("F/FMSY in {year}", ".2f"),
}


def print_status(summary: dict[str, Any]) -> None:
    """Print the reference points in a projection's summary, and how the last year of data compares with them."""
    year = summary["last_year_of_history"]
    pattern_years = ", ".join(map(str, summary.get("reference_points", {}).get("pattern_years", [year])))
    print(f"With the pattern of fishing of {pattern_years}".ljust(55) + "Estimate")
    for key, (label, style) in STATUS.items():
        if key in summary["status"]:
            print(f"{label.format(year=year):55}{format_estimate(summary['status'][key], style)}")


def main(out: Path = assess.OUT, changes: dict[str, Any] | None = None) -> fe_fish.Result:
    """Project the ensemble in the folder `out` under the ADVICE and any further changes, and return the result."""
    case = fe_fish.load(out / "ensemble.toml", ADVICE | (changes or {}))
    result = fe_fish.project(case, out / "advice", force=True)
    print_status(result.summary)
    print(f"The chances by quota and year are in {out / 'advice/report.html'}.")
    return result


if __name__ == "__main__":
    main()
