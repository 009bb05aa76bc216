"""The keys of the summary of a run of the cohort model."""

from fe_fish.io.output.summaries import RunSummary


class CohortSummary(RunSummary):
    """The summary of a run of the cohort model. A fit's summary gets the two keys below as well."""

    negative_log_likelihood: float  # of the ring counts, without the multinomial constant
    added_diffusion: float  # the share of the diffusion in length that the scheme adds to stay positive
