"""All the checks of `fe-fish verify`, shared out over the ranks."""

from collections.abc import Callable
from functools import cache, partial

from mpi4py import MPI

from fe_fish.case.fished_settings import FishedSettings
from fe_fish.case.ocean_settings import OceanSettings
from fe_fish.case.sized_ocean import SizedOcean
from fe_fish.errors import InputError, listing
from fe_fish.io.output.summaries import VerificationSummary
from fe_fish.parallel import together
from fe_fish.population.registry import theories
from fe_fish.simulation.case import Case, formulation_of, settings_of, with_whole_start
from fe_fish.simulation.loading import load
from fe_fish.simulation.provenance import completed_summary
from fe_fish.simulation.run import Progress
from fe_fish.verification import any_equation, backends, bounds, sharp, trajectories
from fe_fish.verification.check import Check
from fe_fish.verification.scope import Departure, departures_of, theorems_for
from fe_fish.verification.subjects import Subject
from fe_fish.verification.theory import CheckTask

_ON_A_SUBJECT: list[Callable[[Subject], list[Check]]] = [
    lambda subject: bounds.continuity_and_coercivity(subject.variant({"boundary": "neumann"})),
    lambda subject: bounds.continuity_and_coercivity(subject.variant({"boundary": "closed"})),
    lambda subject: sharp.value_of_the_form(subject.variant({"boundary": "closed"})),
    bounds.lipschitz,
    trajectories.contraction,
    trajectories.one_limit,
    trajectories.change_of_unknown,
    trajectories.positivity,
    trajectories.comparison,
    trajectories.conservation,
    trajectories.stability,
    sharp.at_the_empty_sea,
]
_ON_DOLFINX_TOO = [trajectories.one_limit, trajectories.positivity, trajectories.comparison, trajectories.conservation]
# These hold with fish that return through the edges too, unlike the bounds on the form.
_WITH_OWN_EDGES = [trajectories.positivity, trajectories.comparison, trajectories.conservation, backends.agreement]
_EXACT_DOLFINX = {"solver.backend": "dolfinx", "solver.petsc": {"ksp_type": "preonly", "pc_type": "lu"}}


def subject_of(case: Case) -> Subject:
    """Return the Subject on which the theorems are checked, for a case that has the equation of one of the papers."""
    return theories()[case.settings.model].subject(case)


def _departures(case: Case) -> dict[Departure, str]:
    """Return how a case's equation departs from the papers'. Raises InputError if it cannot be checked at all."""
    has_theory = case.settings.model in theories()
    if not (has_theory or isinstance(case.settings, SizedOcean)):
        raise InputError(f"model: the theorems are those of {listing(theories())}")
    settings = settings_of(case, FishedSettings)
    settings.require_stock("a check of the theorems")
    return departures_of(settings, formulation_of(case), has_theory)


def _tasks(case: Case, quick: bool) -> list[tuple[str, CheckTask]]:
    """Return the pieces of work that check one case, each with the prefix for the names of its checks.

    A task takes no arguments and returns a list of Checks. There are tasks for the theorems, for the orders of
    convergence and, in an ocean model, for the DOLFINx back end. With `quick`, the orders are measured on coarser
    meshes. The case must have the equation of one of the papers.
    """
    model = case.settings.model
    subject = cache(partial(subject_of, case))
    on_dolfinx = cache(lambda: subject().variant(_EXACT_DOLFINX))

    def task(check: Callable[[Subject], list[Check]], make_subject: Callable[[], Subject]) -> CheckTask:
        """Return a task that makes the subject only when it runs, and then applies `check` to it.

        A check of _WITH_OWN_EDGES gets the subject with the edges that the case states, in place of walls.
        """
        return lambda: check(make_subject().with_own_edges() if check in _WITH_OWN_EDGES else make_subject())

    tasks = [(model, task(check, subject)) for check in _ON_A_SUBJECT]
    if isinstance(case.settings, OceanSettings):
        tasks += [(f"{model} on DOLFINx", task(check, on_dolfinx)) for check in _ON_DOLFINX_TOO]
        tasks.append((model, task(backends.agreement, subject)))
    return tasks + [(model, order) for order in theories()[model].orders(quick)]


def verify(case: Case | None, comm: MPI.Intracomm, quick: bool, progress: Progress) -> VerificationSummary:
    """Run all checks, shared out over the ranks, and return their summary.

    Without a `case`, they run on a built-in problem of each model that has a theory. With `quick`, the orders of
    convergence are measured on coarser meshes. All ranks of `comm` must call this, and each gets the whole summary. A
    check that fails raises nothing, but makes "passed" false. The summary lists the "checks" that have a bound, and the
    others as "information". Its "theorems" say which apply to the case. An equation that is not the papers' gets only
    the checks that hold for any. Raises InputError for a built-in model that has no theory.
    """
    cases = (
        [with_whole_start(case)] if case else [load(theory.example, theory.changes) for theory in theories().values()]
    )
    with together(comm):
        departures = _departures(cases[0])
    if departures:
        tasks = [(cases[0].settings.model, task) for task in any_equation.tasks_for(cases[0])]
    else:
        tasks = [task for each in cases for task in _tasks(each, quick)]
    done = {}
    with together(comm):
        for index in range(comm.rank, len(tasks), comm.size):
            prefix, task = tasks[index]
            done[index] = [check.as_summary(prefix) for check in task()]
            progress(done[index][-1]["name"] if done[index] else prefix, index + 1, len(tasks))
    done = {index: entries for part in comm.allgather(done) for index, entries in part.items()}
    outcomes = [check for index in sorted(done) for check in done[index]]
    checks = [check for check in outcomes if "passed" in check]
    summary = {
        "passed": all(check["passed"] for check in checks),
        "checks": checks,
        "information": [check for check in outcomes if "passed" not in check],
        "theorems": theorems_for(departures),
    }
    titles = {} if case else {"title": "built-in problems", "model": ", ".join(each.settings.model for each in cases)}
    return completed_summary("verification", cases[0], summary, comm) | titles
