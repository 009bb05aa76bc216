"""The members of an ensemble: their cases, and the neighbours from whose estimates their fits start."""

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from fe_fish.case.base_settings import ManagedSettings
from fe_fish.case.blocks import BLOCKS
from fe_fish.case.ensemble import Alternative, Ensemble
from fe_fish.case.varying import VARYING
from fe_fish.errors import InputError, blame
from fe_fish.estimation import jobs
from fe_fish.estimation.handing_on import pinned_priors
from fe_fish.simulation.case import Case, settings_of
from fe_fish.simulation.case_parameters import values_of, with_values
from fe_fish.simulation.loading import with_settings_from

_SHAPE_OF_DEVIATIONS = "by", "years", "range", "spacing", "scale"  # the keys that say what each deviation stands for
_SPREADS = ".sd", ".added_sd"  # of likelihoods, whose costs are measured from those at the case's own values


class Member(NamedTuple):
    """One case of an ensemble."""

    name: str  # of its folder
    choices: dict[str, str]  # the name of its alternative on each axis
    case: Case
    weight: float  # as stated, and not yet a share
    neighbour: int | None  # the index of an earlier member that differs on just one axis
    wave: int  # the axes on which it differs from the first member; its neighbour is in the wave before


def ensemble_of(case: Case) -> Ensemble:
    """Return a case's table `[ensemble]`. Raises InputError if it has none."""
    settings = settings_of(case, ManagedSettings, "an ensemble")
    if settings.ensemble is None:
        raise InputError("ensemble: the case lists no alternatives; add tables [ensemble.axes.AXIS.NAME]")
    return settings.ensemble


def members_of(case: Case) -> list[Member]:
    """Return every member of a case's ensemble, beginning with that of each axis's first alternative.

    Raises InputError, which names the member, if one is not a case that can be fitted.
    """
    axes = ensemble_of(case).axes
    indices = list(itertools.product(*(range(len(axis)) for axis in axes.values())))
    members = []
    for number, index in enumerate(indices):
        choices = {name: list(axis)[n] for (name, axis), n in zip(axes.items(), index, strict=True)}
        alternatives = [axes[axis][name] for axis, name in choices.items()]
        with blame(f"ensemble, with {described(choices)}"):
            its_case = _with_alternatives(case, alternatives)
            jobs.check_case(its_case)
        changed = [axis for axis, n in enumerate(index) if n]
        neighbour = indices.index((*index[: changed[-1]], *[0] * (len(index) - changed[-1]))) if changed else None
        name = re.sub(r"[^\w.]+", "-", " ".join([f"{number + 1}", *choices.values()]))[:60].strip("-.")
        weight = math.prod(each.weight for each in alternatives)
        members.append(Member(name, choices, its_case, weight, neighbour, len(changed)))
    return members


def described(choices: Mapping[str, str]) -> str:
    """Return a phrase for a member's alternative on each axis, such as "steepness low, growth fast"."""
    return ", ".join(f"{axis} {name}" for axis, name in choices.items())


def _with_alternatives(case: Case, alternatives: Sequence[Alternative]) -> Case:
    """Return the case that some alternatives, one from each axis, make of a case. It has no ensemble itself."""
    for other in filter(None, (each.case for each in alternatives)):
        case = with_settings_from(case, other)
    changes: dict[str, Any] = {"ensemble": None}
    for each in alternatives:
        changes |= dict.fromkeys(each.remove) | each.changes
    estimate = settings_of(case, ManagedSettings).estimate
    if not any(path == "estimate" or path.startswith("estimate.parameters") for path in changes):
        removed = [path for each in alternatives for path in each.remove]
        prefixes = [*changes, *(kind + path for path in removed for kind in (VARYING, BLOCKS))]
        of_held = tuple(f"{path.removeprefix('parameters.')}." for path in prefixes)
        free = [name for name in estimate.parameters if not f"{name}.".startswith(of_held)]
        free += [name for each in alternatives for name in each.estimate]
        written = estimate.written()
        entries: dict[str, Any] = {
            f"estimate.{key}": {n: each for n, each in written[key].items() if n in free}
            for key in ("bounds", "priors")
        }
        entries |= {"estimate.phases": [[name for name in phase if name in free] for phase in estimate.phases]}
        entries |= {"estimate.profiles": [name for name in estimate.profiles if name in free]}
        changes = entries | {"estimate.parameters": list(dict.fromkeys(free))} | changes
    return case.with_entries(changes)


def started_from(member: Member, neighbour: Member, estimates: Mapping[str, Any]) -> Member:
    """Return a member whose fit starts from a neighbour's `estimates`, as that one's summary has them.

    Its priors and its likelihoods' spreads stay where they were, so that the members' costs can be compared. A
    parameter to which the member gives another value than the neighbour starts from that. The member is unchanged if
    those values do not suit it, as when they break its bounds.
    """
    ours, theirs = (settings_of(each.case, ManagedSettings) for each in (member, neighbour))
    shared = [name for name in ours.estimate.parameters if name in estimates]
    changes: dict[str, Any] = {"estimate.priors": pinned_priors(member.case), "estimate.phases": None}
    for name, table in ours.varying.items():
        if VARYING + name in shared and _is_alike(ours, theirs, name):
            changes[VARYING + name] = table.written() | {"values": estimates[VARYING + name]["value"], "start": None}
    our_values, their_values = values_of(member.case), values_of(neighbour.case)
    scalars = [name for name in shared if name in our_values and our_values[name] == their_values[name]]
    values = {name: estimates[name]["value"] for name in scalars if not name.endswith(_SPREADS)}
    with suppress(InputError):
        case = with_values(member.case.with_entries(changes), values)
        jobs.check_case(case)
        return member._replace(case=case)
    return member


def _is_alike(ours: ManagedSettings, theirs: ManagedSettings, name: str) -> bool:
    """Return whether the deviations of the named parameter stand for the same periods and places in two cases."""
    shapes = [
        (each.months(), dict(each).get("domain"), *(getattr(each.varying[name], key) for key in _SHAPE_OF_DEVIATIONS))
        for each in (ours, theirs)
    ]
    return shapes[0] == shapes[1]
