"""The types of the entries that a fit, a twin experiment or a sensitivity analysis puts in `summary.json`.

Values are in each parameter's declared unit. None stands for a number that is not known, since JSON has no NaN.
"""

from typing import NotRequired, TypedDict

type Matrix = list[list[float | None]]

RISE_AT_95_PERCENT = 1.92  # of the cost at the ends of a 95% interval, if the Hessian alone gives the errors


class ParameterEntry(TypedDict):
    """`estimates.NAME` for a scalar parameter, or for the sd of some deviations."""

    value: float
    unit: str
    case_unit: NotRequired[str]  # that in which the case wrote the parameter, and reports show it
    sd: float | None  # the standard error; None at a bound, or if the data do not determine the parameter
    relative: float | None  # the estimate over the value in the case; None if that value is zero
    start: float  # the value from which the search began
    at_bound: bool
    prior_share: NotRequired[float | None]  # of the information on it, that comes from priors and not from data
    truth: NotRequired[float]  # in a twin experiment
    error: NotRequired[float]  # in a twin experiment: the estimate less the truth, on the scale of the controls


class DeviationsEntry(TypedDict):
    """`estimates.varying.NAME`: the deviations of one parameter. Each list has an item for each deviation."""

    value: list[float]
    unit: str
    sd: list[float | None]  # the standard errors
    prior_share: NotRequired[list[float | None]]  # of the information on each, that comes from priors
    prior_mean: list[float]
    prior_sd: float
    truth: NotRequired[list[float]]  # in a twin experiment
    # When or where each deviation holds. An entry has one of these labels, or "lon" and "lat".
    month: NotRequired[list[str]]  # the first month of each period, as "2001-01"
    season: NotRequired[list[int]]  # the calendar month, from 1
    region: NotRequired[list[str]]
    lon: NotRequired[list[float]]
    lat: NotRequired[list[float]]


type EstimateEntries = dict[str, ParameterEntry | DeviationsEntry]  # `estimates`, by parameter name


class UndeterminedEntry(TypedDict):
    """An item of `undetermined`: a parameter, or a group of parameters, that the data do not determine."""

    parameters: list[str]
    message: str  # a warning that says why


class HessianEntry(TypedDict):
    """`hessian`: the cost's second derivatives by the scalar parameters."""

    kind: str  # "expected" or "observed"
    matrix: Matrix


class ProfileEntry(TypedDict):
    """`profiles.NAME`: the likelihood profile of one parameter."""

    values: list[float]  # at which the parameter was held
    rises: list[float]  # the least cost at each value, less the cost at the estimate
    by_dataset: dict[str, list[float]]  # each dataset's part of the `rises`
    limit: NotRequired[float]  # the rise at the ends of the interval; it is 1.92 in fits of before format 3
    interval: list[float | None]  # the two ends of the 95% interval; None where the cost does not rise enough


class RestartEntry(TypedDict):
    """An item of `restarts`: where one search ended. The first item is the search from the fit's own start."""

    cost: float
    values: dict[str, float]  # of the scalar parameters, by name


class HistoryEntry(TypedDict):
    """`history`: the best search, with an item in each list for its start and for each iteration."""

    cost: list[float]
    gradient_norm: list[float]
    controls: Matrix  # (iteration, scalar parameter), on the scale of the controls


class OptimumEntries(TypedDict):
    """The top-level entries of a fit's summary that come from minimising the cost."""

    converged: bool
    method: str
    iterations: int  # of the best search
    cost: float
    prior_cost: float  # the priors' part of `cost`
    estimates: EstimateEntries
    undetermined: list[UndeterminedEntry]
    warnings: list[str]
    # The share of their variance that the residuals have in common, for each dataset where that has widened the errors.
    correlated_residuals: NotRequired[dict[str, float]]
    size_change_by_integration: NotRequired[float]  # of the mean log SSB, from integrating the deviations out
    correlation: Matrix  # of the scalar parameters, which are the first of the `estimates`
    covariance: Matrix  # of the scalar parameters
    hessian: HessianEntry
    profiles: dict[str, ProfileEntry]
    restarts: list[RestartEntry]
    history: HistoryEntry


class RunsTestEntry(TypedDict):
    """`datasets.NAME.runs_test`: whether the signs of the periods' mean residuals look random."""

    periods: int
    runs: int  # the number of unbroken sequences of one sign
    p: float  # the chance of so few runs, or fewer, if the signs were in a random order


class DispersionEntry(TypedDict):
    """`datasets.NAME.dispersion`: the estimate of a dispersion that the case does not state."""

    name: str  # the dotted name of its entry in the case
    value: float
    unit: str


class DatasetEntry(TypedDict):
    """`datasets.NAME`: how well one dataset is fitted."""

    kind: str  # such as "catch" or "lengths"
    likelihood: str
    observations: int  # the number of rows
    cost: float
    rms_residual: float | None  # of the quantile residuals; None for the tags of releases up to 0.2
    runs_test: RunsTestEntry | None
    observed_total: NotRequired[float]  # of catches, in the dataset's unit
    predicted_total: NotRequired[float]
    dispersion: NotRequired[DispersionEntry]


class SeriesEntry(TypedDict):
    """`series.NAME`: one quantity of the fitted stock through time, with its 90% interval if the fit gives one."""

    value: list[float]
    lower: list[float] | None
    upper: list[float] | None
    truth: NotRequired[list[float]]  # in a twin experiment


class MonthlySeriesEntry(SeriesEntry):
    """`series.by_month`: the spawning biomass in tonnes in each month."""

    regions: dict[str, list[float]]  # the part of `value` in each named region


class ZoneSeriesEntry(TypedDict):
    """`series.zones.NAME`: one zone's part of the fitted stock, in each calendar year."""

    mature_biomass_t: SeriesEntry
    b_over_b0: NotRequired[SeriesEntry]  # over the zone's own part of B0
    recruits: SeriesEntry
    catch_t: SeriesEntry  # that the model predicts, of all fleets
    fleets_catch_t: dict[str, SeriesEntry]


class StockSeriesEntry(TypedDict):
    """`series`: the fitted stock in each calendar year. The optional entries are missing if it has no B0."""

    year: list[int]
    mature_biomass_t: SeriesEntry
    b_over_b0: NotRequired[SeriesEntry]
    depletion: SeriesEntry
    recruits: SeriesEntry
    fishing_mortality: SeriesEntry
    by_month: NotRequired[MonthlySeriesEntry]  # if the model goes month by month
    zones: NotRequired[dict[str, ZoneSeriesEntry]]  # if the case has zones, or several regions
    prior_share: NotRequired[float]  # of the information on the mean logarithm of the SSB, that comes from priors
    unfished_spawning_biomass_t: NotRequired[float]
    unfished_spawning_biomass_interval_t: NotRequired[list[float] | None]


class BoundsEntry(TypedDict):
    """`sensitivity.bounds.NAME`: the relative rise of the cost with one parameter at each of its bounds.

    A rise is None if the solver fails at that bound, or if the cost at the case's values is zero.
    """

    lower: float | None
    upper: float | None


# `sensitivity`: under each kind of dataset, the relative sensitivity to each parameter; and perhaps "bounds".
type SensitivityEntries = dict[str, dict[str, float] | dict[str, BoundsEntry]]
