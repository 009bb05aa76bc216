"""Project the yellowfin assessment under constant quotas and a harvest control rule. Run assess.py first.

usage: python -m demos.yellowfin.advise
"""

from pathlib import Path
from typing import Any

import fe_fish
from demos.yellowfin import assess
from fe_fish.report.status import status_table

ADVICE = {
    "projection.years": 10,
    "projection.quotas": ["300 kt", "450 kt", "600 kt"],
    "projection.impact": False,
    "scenarios": {"rule": {"rule": {"harvest_rate": "0.12 / year", "lag": 2, "error": 0.2, "every": 3}}},
}


def main(out: Path = assess.OUT, changes: dict[str, Any] | None = None) -> fe_fish.Result:
    case = fe_fish.load(out / "fitted.toml", ADVICE | (changes or {}))
    result = fe_fish.project(case, out / "advice", force=True)
    print(*(f"{name:55}{value}" for name, value in status_table(result.summary)), sep="\n")
    print(f"The chances by quota and year are in {out / 'advice/report.html'}.")
    return result


if __name__ == "__main__":
    main()
