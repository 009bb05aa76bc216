"""The commands that do a job on a case, and what each prints. They import the library only when they run."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

import fe_fish
from fe_fish.cli.options import CaseName, Force, Laws, NoReport, Out, Resume, Set, WallTime, load_case
from fe_fish.cli.progress import say, showing_progress
from fe_fish.errors import FishError, InputError
from fe_fish.io.output.folder import REPORT, ZONE_TABLE
from fe_fish.io.output.summaries import CommonSummary


def _print_table(rows: Sequence[Sequence[str]]) -> None:
    """Print rows of text cells in aligned columns, on rank 0."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        say("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def _print_warnings_and_report(summary: CommonSummary, out: Path) -> None:
    """Print the warnings in a job's summary, and the path of the report in its folder `out`, or how to draw that."""
    for warning in summary["warnings"]:
        say(f"warning: {warning}")
    if (out / REPORT).exists():
        say(f"Report: {out / REPORT}")
    else:
        say(f"Results: {out}. Draw their report with: fe-fish report {shlex.quote(str(out))}")


@dataclass(frozen=True)
class _Job:
    """A loaded case, the folder for its results, and the options of the function that does the work."""

    case: Any
    out: Path
    options: dict[str, Any]

    @classmethod
    def of(cls, case: Any, out: Path | None, ending: str, no_report: bool, **options: Any) -> "_Job":
        """Return the job of a loaded case. Its default folder has the case's name with this `ending`."""
        return cls(case, out or Path("results", case.name + ending), options | {"report": not no_report})

    def do[Result](self, work: Callable[..., Result]) -> Result:
        """Return what `work`, such as `fe_fish.fit`, returns for the case, and show its progress meanwhile."""
        with showing_progress() as progress:
            return work(self.case, self.out, progress=progress, **self.options)


def _resumable(ending: str) -> Callable[[Callable[[_Job], CommonSummary]], Callable[..., None]]:
    """Return a decorator that makes a command, with the options of a job that can be stopped and resumed.

    The decorated function does the job, prints its findings and returns its summary. `ending` follows the case's
    name in the default folder.
    """

    def decorate(do: Callable[[_Job], CommonSummary]) -> Callable[..., None]:
        """Return the command of a function, with that function's name and help."""

        def command(
            case: CaseName,
            out: Out = None,
            changes: Set = None,
            laws: Laws = None,
            force: Force = False,
            resume: Resume = False,
            wall_time: WallTime = None,
            no_report: NoReport = False,
        ) -> None:
            """Load the case, do the job, and print its warnings and where its report is."""
            loaded = load_case(case, changes, laws)
            job = _Job.of(loaded, out, ending, no_report, force=force, resume=resume, wall_time=wall_time)
            _print_warnings_and_report(do(job), job.out)

        command.__name__, command.__doc__ = do.__name__, do.__doc__
        return command

    return decorate


@_resumable("")
def run(job: _Job) -> CommonSummary:
    """Simulate a case, and write its result and report."""
    return job.do(fe_fish.run).summary


def _with_estimates_printed(fitted: "fe_fish.Fit") -> CommonSummary:
    """Print the estimates of a fit or of a twin experiment, and return its summary."""
    from fe_fish.report.text import after_iterations, fit_headlines, format_parameter

    summary = fitted.summary
    for name, estimate in summary["estimates"].items():
        if isinstance(estimate["value"], list):
            deviations = estimate["value"]
            say(f"{name}: {len(deviations)} deviations, from {min(deviations):.3g} to {max(deviations):.3g}")
            continue
        truth = f", {100 * estimate['error']:.2g}% from the truth" if summary["kind"] == "twin" else ""
        say(f"{name} = {format_parameter(estimate)}{' (no error)' * (estimate['sd'] is None)}{truth}")
    for value, label in fit_headlines(summary):
        say(f"{label}: {value}")
    say(f"{'Converged' if summary['converged'] else 'Stopped'} {after_iterations(summary)}.")
    return summary


@_resumable("-fit")
def fit(job: _Job) -> CommonSummary:
    """Estimate the parameters under [estimate] from the case's observations."""
    return _with_estimates_printed(job.do(fe_fish.fit))


@_resumable("-twin")
def twin(job: _Job) -> CommonSummary:
    """Simulate observations, perturb the parameters, and recover them."""
    return _with_estimates_printed(job.do(fe_fish.twin))


@_resumable("-ensemble")
def ensemble(job: _Job) -> CommonSummary:
    """Fit each of a case's alternatives, and pool them with their errors."""
    from fe_fish.report.check_tables import axes_table, members_table

    summary = job.do(fe_fish.ensemble)
    _print_table(members_table(summary))
    if "series" in summary:
        _print_table(axes_table(summary))
    return summary


@_resumable("-sample")
def sample(job: _Job) -> CommonSummary:
    """Draw from the posterior of a fitted case, for intervals that need no normal approximation."""
    from fe_fish.report.check_tables import draws_table, sample_verdict

    summary = job.do(fe_fish.sample)
    _print_table(draws_table(summary))
    say(sample_verdict(summary))
    return summary


def retrospective(
    case: CaseName,
    out: Out = None,
    changes: Set = None,
    laws: Laws = None,
    force: Force = False,
    resume: Resume = False,
    wall_time: WallTime = None,
    no_report: NoReport = False,
    peels: Annotated[int, typer.Option(help="How many last years to take off, one at a time.")] = 5,
) -> None:
    """Fit again without the last years: Mohn's rho, and how well the years left out are predicted."""
    from fe_fish.report.check_tables import rho_table, skill_table

    loaded = load_case(case, changes, laws)
    job = _Job.of(
        loaded, out, "-retrospective", no_report, force=force, resume=resume, wall_time=wall_time, peels=peels
    )
    summary = job.do(fe_fish.retrospective)
    _print_table(rho_table(summary))
    _print_table(skill_table(summary))
    _print_warnings_and_report(summary, job.out)


@_resumable("-projection")
def project(job: _Job) -> CommonSummary:
    """Compare a case's scenarios, and find its reference points and where fishing costs the stock most."""
    from fe_fish.report.advice_tables import comparison
    from fe_fish.report.text import format_weight

    result = job.do(fe_fish.project)
    say(f"The scenarios in {result.data['year'].values[-1]}:")
    _print_table(comparison(result.summary))
    if msy := result.summary["status"].get("msy_t"):
        say(f"MSY: {format_weight(msy)} a year")
    if "zones" in result.summary:
        say(f"The results of {len(result.summary['zones'])} zones are in {job.out / ZONE_TABLE}, and in the report.")
    return result.summary


@_resumable("-optimum")
def optimise(job: _Job) -> CommonSummary:
    """Find the effort by fleet, place and season that sustains the most catch or profit, within a limit on SSB."""
    from fe_fish.report.advice_tables import optimum_table, optimum_verdict

    summary = job.do(fe_fish.optimise).summary
    _print_table(optimum_table(summary))
    say(optimum_verdict(summary))
    return summary


def sensitivity(
    case: CaseName,
    out: Out = None,
    changes: Set = None,
    laws: Laws = None,
    force: Force = False,
    no_report: NoReport = False,
) -> None:
    """Find how much catches and lengths depend on each parameter."""
    job = _Job.of(load_case(case, changes, laws), out, "-sensitivity", no_report, force=force)
    _print_warnings_and_report(job.do(fe_fish.sensitivity), job.out)


def converge(
    case: CaseName,
    out: Out = None,
    changes: Set = None,
    laws: Laws = None,
    force: Force = False,
    no_report: NoReport = False,
) -> None:
    """Estimate a case's discretisation error in space, size and time, by refining each."""
    job = _Job.of(load_case(case, changes, laws), out, "-convergence", no_report, force=force)
    summary = job.do(fe_fish.converge)
    for axis, errors in summary["errors"].items():
        say(f"{axis:6}" + "  ".join(f"{name} {error:.2%}" for name, error in errors.items()))
    say(summary["advice"])
    _print_warnings_and_report(summary, job.out)


def verify(
    case: Annotated[str | None, typer.Argument(metavar="[CASE]", help="By default, built-in problems.")] = None,
    out: Out = None,
    changes: Set = None,
    laws: Laws = None,
    force: Force = False,
    no_report: NoReport = False,
    quick: Annotated[bool, typer.Option("--quick", help="Measure orders on coarser meshes.")] = False,
) -> None:
    """Check the papers' theorems numerically. Fails if any check does."""
    from fe_fish.report.check_tables import theorems_table

    if (changes or laws) and not case:
        raise InputError("--set and --laws need a CASE to change")
    loaded = load_case(case, changes, laws) if case else None
    out = out or Path("results", "verify")
    with showing_progress() as progress:
        summary = fe_fish.verify(loaded, out, quick=quick, force=force, report=not no_report, progress=progress)
    for check in summary["checks"]:
        slack = f" (slack: {check['slack']:.2g} times)" if check.get("slack") else ""
        say(f"{'ok    ' if check['passed'] else 'FAILED'} {check['name']}{slack}")
    for item in summary["information"]:
        say(f"note   {item['name']}: {item['measured']:.2g}")
    if not all(each["applies"] and each["checked"] for each in summary["theorems"]):
        _print_table(theorems_table(summary))
    _print_warnings_and_report(summary, out)
    if not summary["passed"]:
        raise FishError("some checks failed; the report and summary.json say by how much")


COMMANDS = run, fit, twin, ensemble, sample, retrospective, project, optimise, sensitivity, converge, verify
