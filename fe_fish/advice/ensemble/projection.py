"""The projection of an ensemble, whose draws are shared among its members by their weights."""

from collections.abc import Callable

import numpy as np

from fe_fish.advice.draws import MOST_BY_DEFAULT
from fe_fish.advice.emulator import FEWEST_RUNS
from fe_fish.advice.findings import Findings
from fe_fish.arrays import Array
from fe_fish.case.base_settings import ManagedSettings
from fe_fish.case.projection import Projection
from fe_fish.errors import InputError, blame
from fe_fish.simulation.case import Case, settings_of
from fe_fish.simulation.loading import with_settings_from

_OF_EACH_MEMBER = "covariance", "posterior", "caveats"  # the keys of `[projection]` that members keep


def _counts(shares: Array, projection: Projection) -> Array:
    """Return how many draws (member,) each member runs, given its share of the weight.

    By default each has enough to stand for all its draws. A stated total is divided to within one draw.
    """
    if projection.draws is None:
        return np.maximum(np.round(MOST_BY_DEFAULT * shares), FEWEST_RUNS).astype(int)
    points = (np.arange(projection.draws) + np.random.default_rng(projection.seed).random()) / max(projection.draws, 1)
    return np.bincount(np.searchsorted(np.cumsum(shares)[:-1], points), minlength=len(shares))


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
    shared |= {"projection.members": [], "projection.between_zones": False, "scenarios": written["scenarios"]}
    shared |= {"zones": written["zones"]} if "zones" in written else {}
    pooled = findings_of(case.with_entries({"projection.members": [], "projection.draws": 0}), "")

    weights = np.array([member.weight for member in projection.members])
    counts = _counts(weights / weights.sum(), projection)
    for number, (member, count) in enumerate(zip(projection.members, counts.tolist(), strict=True)):
        if count:
            with blame(f"projection.members.{number}"):
                own = {"projection.draws": count, "projection.seed": projection.seed * len(weights) + number}
                its_case = with_settings_from(case, member.case).with_entries(shared | own)
                weight = member.weight if counts.min() >= FEWEST_RUNS else count
                pooled.add_draws_of(findings_of(its_case, f"member {number + 1}"), count, weight)
    if missing := int((counts == 0).sum()) * bool(projection.draws):
        pooled.add_warnings([f"{missing} of the {len(counts)} members have no draw; raise projection.draws."])
    return pooled
