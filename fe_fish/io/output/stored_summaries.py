"""Reading a stored `summary.json`, and bringing one of an earlier release up to date."""

import json
from pathlib import Path
from typing import Any

from fe_fish.io.output.summaries import SummaryKind

# Before format 3, only a projection stated its kind. Any other job is known by the first of these keys that its summary
# has, and is a run if it has none of them.
_KIND_BY_KEY: dict[str, SummaryKind] = {
    "largest_error": "twin",
    "converged": "fit",
    "sensitivity": "sensitivity",
    "mohns_rho": "retrospective",
    "advice": "convergence",
    "checks": "verification",
}


def read_summary(path: Path) -> Any:
    """Return the summary in a JSON file as a dict, with its `kind` filled in if an earlier release left that out.

    The dict has the type in `summaries` that its kind names. Raises OSError if the file cannot be read, and ValueError
    if it holds no JSON object.
    """
    summary = json.loads(path.read_text())
    if not isinstance(summary, dict):
        raise ValueError(f"{path.name} holds no JSON object")
    summary.setdefault("kind", next((kind for key, kind in _KIND_BY_KEY.items() if key in summary), "run"))
    return summary
