"""All the checks of `fe-fish verify`, shared out over the ranks."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from mpi4py import MPI

from fe_fish.parallel import together
from fe_fish.simulation.case import Case, load
from fe_fish.simulation.provenance import framed
from fe_fish.simulation.run import Progress
from fe_fish.verification import bounds, dynamics, manufactured_ages
from fe_fish.verification.check import Check
from fe_fish.verification.manufactured import Manufactured
from fe_fish.verification.subjects import Subject, subject_of

_BUILT_IN: dict[str, dict[str, Any]] = {
    "box-basin": {"domain.resolution": "8 degree", "size.grading": 2},
    "atlantic-bigeye": {"age.max": "6 year", "parameters.dispersion": "15 cm^2 / year"},
}
_ON_A_SUBJECT: list[Callable[[Subject], list[Check]]] = [
    lambda subject: bounds.continuity_and_coercivity(subject.variant({"boundary": "neumann"})),
    lambda subject: bounds.continuity_and_coercivity(subject.variant({"boundary": "closed"})),
    bounds.lipschitz,
    dynamics.contraction,
    dynamics.one_limit,
    dynamics.change_of_unknown,
    dynamics.positivity,
    dynamics.comparison,
    dynamics.conservation,
    dynamics.stability,
]


def orders(model: str, boundary: str, quick: bool) -> list[Check]:
    refinements = [1, 2] if quick else [1, 2, 4]
    if model == "ocean-size":
        found = [Manufactured(boundary).norms(1 / n, 8 * n, 10 * n) for n in refinements]
    else:
        found = [manufactured_ages.errors(boundary, 2 * n) for n in refinements]
    return [
        Check(
            f"order in {norm} ({boundary} boundaries)",
            f"Against a manufactured solution with recruitment, the {norm} error falls at order {order}.",
            math.log2(errors[-2] / errors[-1]),
            order - 0.15,
            at_least=True,
            axes=("refinement", "error, relative", "xy"),
            curves={
                "measured": (refinements, errors),
                f"order {order}": (refinements, [errors[0] / n**order for n in refinements]),
            },
        )
        for norm, order, errors in zip(("L2", "H1"), (2, 1), zip(*found, strict=True), strict=True)
    ]


def verify(case: Case | None, comm: MPI.Intracomm, quick: bool, progress: Progress) -> dict[str, Any]:
    """The summary of the checks on a case, or else on a built-in problem of each model."""
    cases = [case] if case else [load(name, changes) for name, changes in _BUILT_IN.items()]
    subject, tasks = cache(subject_of), list[tuple[str, Callable[[], list[Check]]]]()
    for each in cases:
        model = each.settings.model
        tasks += [(model, partial(lambda check, of: check(subject(of)), check, each)) for check in _ON_A_SUBJECT]
        tasks += [(model, partial(orders, model, boundary, quick)) for boundary in ("closed", "neumann")]
    done = {}
    with together(comm):
        for index in range(comm.rank, len(tasks), comm.size):
            model, task = tasks[index]
            done[index] = [check.written(model) for check in task()]
            progress(done[index][-1]["name"], index + 1, len(tasks))
    done = {index: found for part in comm.allgather(done) for index, found in part.items()}
    checks = [check for index in sorted(done) for check in done[index]]
    summary = {"passed": all(check["passed"] for check in checks), "checks": checks}
    titles = {} if case else {"title": "both models", "model": "ocean-size, age-size"}
    return framed(cases[0], summary, comm) | titles
