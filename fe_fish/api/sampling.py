"""Sampling the posterior of a fitted case."""

from pathlib import Path

from mpi4py import MPI

from fe_fish.advice import sampling
from fe_fish.api.fit_files import write_case
from fe_fish.api.job import JobFiles, no_progress, resumable_job, work_unless_finished
from fe_fish.api.reports import write_missing_report
from fe_fish.case.base_settings import ManagedSettings
from fe_fish.case.projection import SOURCES_OF_DRAWS
from fe_fish.io.output.checkpoints import Checkpoints
from fe_fish.io.output.folder import SUMMARY, write_json
from fe_fish.io.output.posterior import POSTERIOR, write_posterior
from fe_fish.io.output.summaries import SampleSummary
from fe_fish.parallel import on_root
from fe_fish.simulation.case import Case
from fe_fish.simulation.run import Progress

SAMPLED_CASE = "sampled.toml"


def sample(
    case: Case,
    out: str | Path | None = None,
    *,
    force: bool = False,
    resume: bool = False,
    wall_time: float | None = None,
    report: bool = True,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
    progress: Progress = no_progress,
) -> SampleSummary:
    """Draw from the posterior of a fitted case by the No-U-Turn sampler, and return the summary of the draws.

    The case's table `[sample]` says how many. The summary's "usable" says whether they pass their checks. With `out`,
    the draws are written to `posterior.nc`, which ArviZ opens. A stock also gets `sampled.toml`, a case whose
    projections take those draws. The other arguments are as in `run`. Resumed chains go on from their last saved draws.
    """
    has_stock = isinstance(case.settings, ManagedSettings)

    def work(case: Case, scratch: Path, checkpoints: Checkpoints) -> None:
        """Run the chains, and write their files into the folder `scratch` on rank 0."""

        def write() -> None:
            """Write the draws, the summary, and the case that names the draws."""
            write_posterior(scratch / POSTERIOR, draws)
            if isinstance(case.settings, ManagedSettings):
                caveats = [*case.settings.projection.caveats, *summary["warnings"]]
                entries = dict.fromkeys(SOURCES_OF_DRAWS) | {"projection.caveats": list(dict.fromkeys(caveats))}
                write_case(
                    case.with_entries(entries), {"projection.posterior": POSTERIOR}, scratch / SAMPLED_CASE, folder
                )
            write_json(scratch / SUMMARY, summary)

        draws, summary = sampling.sample(case, comm, checkpoints, progress)
        on_root(comm, write)

    files = JobFiles([SUMMARY, POSTERIOR, *[SAMPLED_CASE] * has_stock], stale=[SAMPLED_CASE])
    with resumable_job(comm, out, wall_time) as folder:
        summary = work_unless_finished(case, "sample", files, work, folder, force, resume, comm)
        if out is not None and report:
            write_missing_report(comm, folder)
        return summary
