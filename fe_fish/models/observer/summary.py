"""The keys of the summary of a run of the observer."""

from typing import Any, Literal

from fe_fish.io.output.summaries import RunSummary


class ObserverSummary(RunSummary):
    """The summary of a run of the observer."""

    final: dict[str, float]  # the last year's estimated stock by life stage, in the unit of the catches
    gain: Literal["gramian", "none"]  # whether the observer corrects its state with the gain (13)
    gramian_window: int | None  # the years over which that gain was computed; None without a gain
    propositions: dict[str, dict[str, Any]]  # by number: whether each "applies" and "holds", and its bound "delta"
    contraction: dict[str, float]  # the factor on an error in the "worst_year", in the "mean" year, and "overall"
    convergence_guaranteed: bool  # whether a proposition holds, or the error shrinks in every year
