"""The projection of an ensemble, whose draws are shared among its members by their weights."""

from collections.abc import Callable

import numpy as np

from fe_fish.advice.findings import Findings
from fe_fish.case.base_settings import ManagedSettings
from fe_fish.errors import InputError, blame
from fe_fish.simulation.case import Case, settings_of
from fe_fish.simulation.loading import with_settings_from

_OF_EACH_MEMBER = "covariance", "posterior", "caveats"  # the keys of `[projection]` that members keep


def pooled_findings(case: Case, findings_of: Callable[[Case, str], Findings]) -> Findings:
    """Return the findings of a case that lists `projection.members`. Draw 0 is its own, and the others are theirs.

    Every member has the case's scenarios. `findings_of(case, label)` projects one case, whose saved runs the label
    tells from the others'. All ranks must call this.
    """
    settings = settings_of(case, ManagedSettings)
    projection = settings.projection
    if projection.impact:
        raise InputError("projection.impact: an ensemble has no impact map; project one of its members for that")
    written = settings.written()
    shared = {
        f"projection.{key}": written["projection"].get(key)
        for key in type(projection).model_fields
        if key not in _OF_EACH_MEMBER
    }
    shared |= {"projection.members": [], "scenarios": written["scenarios"]}
    pooled = findings_of(case.with_entries({"projection.members": [], "projection.draws": 0}), "")

    # Evenly spaced points fall in each member's share of the weight, so each gets its due to within one draw.
    weights = np.cumsum([member.weight for member in projection.members])
    points = (np.arange(projection.draws) + np.random.default_rng(projection.seed).random()) / max(projection.draws, 1)
    counts = np.bincount(np.searchsorted(weights / weights[-1], points), minlength=len(weights))
    for number, (member, count) in enumerate(zip(projection.members, counts.tolist(), strict=True)):
        if count:
            with blame(f"projection.members.{number}"):
                own = {"projection.draws": count, "projection.seed": projection.seed * len(weights) + number}
                its_case = with_settings_from(case, member.case).with_entries(shared | own)
                pooled.add_draws_of(findings_of(its_case, f"member {number + 1}"), count)
    if missing := int((counts == 0).sum()) * bool(projection.draws):
        pooled.add_warnings([f"{missing} of the {len(counts)} members have no draw; raise projection.draws."])
    return pooled
