"""The keys of the summary of a run of SEAPODYM's model."""

from typing import NotRequired

from fe_fish.io.output.summaries import FishedRunSummary


class SeapodymSummary(FishedRunSummary):
    """The summary of a run of SEAPODYM's model."""

    reading: str  # the case's `reading` of the equations: "published" or "converged"
    upwind_diffusion: NotRequired[float]  # the share of the biomass's diffusion that the upwind scheme adds, if any
    # Of a converged reading, for the young and the adult stock: the relative difference of the published reading's last
    # map, summed over "cells" and over "boxes", and in "total".
    readings_differ: NotRequired[dict[str, dict[str, float]]]
