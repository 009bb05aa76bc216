"""The keys of each job's summary, which is the contents of its `summary.json`.

A summary is a plain dict, and its `kind` says which job wrote it. Names that end in `_t` are in tonnes. The types
describe what this release writes; a stored summary of an earlier release may lack keys that were added since.
"""

from typing import Any, Literal, NotRequired, TypedDict

type SummaryKind = Literal[
    "run",
    "fit",
    "twin",
    "ensemble",
    "sample",
    "sensitivity",
    "projection",
    "optimum",
    "retrospective",
    "convergence",
    "verification",
]
type Summary = (
    RunSummary
    | FitSummary
    | EnsembleSummary
    | SampleSummary
    | SensitivitySummary
    | ProjectionSummary
    | OptimumSummary
    | RetrospectiveSummary
    | ConvergenceSummary
    | VerificationSummary
)


class CommonSummary(TypedDict):
    """The keys that every summary has besides its `kind`."""

    format_version: int  # of the stored files; see `case.formats`
    model: str  # the model's name, as in the case file
    title: str  # the case's title, or else its name
    warnings: list[str]  # sentences for the user
    paper_defaults: dict[str, str]  # the parameters that kept the value of the model's paper, with that value as text
    versions: dict[str, str]  # of fe_fish and its main libraries, by name
    fingerprint: NotRequired[dict[str, str]]  # hashes of the job's inputs, if it is resumable and has a folder


class EquilibriaEntry(TypedDict):
    """The reference points that a run or a fit gives, if its model finds them at little cost."""

    b0_t: float
    msy_t: NotRequired[float]  # the annual catch. This and the next two are there if the yield has a peak.
    bmsy_t: NotRequired[float]  # the spawning biomass
    fmsy: NotRequired[float]  # per year, as the case defines F


class RunSummary(CommonSummary):
    """The summary of a run of any model. A model declares its further keys in its own package."""

    kind: Literal["run"]
    reference_points: NotRequired[EquilibriaEntry]
    rows: NotRequired[dict[str, dict[str, int]]]  # counts of the rows read, used and left out, by table
    seconds: dict[str, float]  # wall-clock time by task, and the "total"


class FishedRunSummary(RunSummary):
    """The summary of a run of a fished population, which is simulated month by month."""

    min_density: float  # the least density at any node after any step, in the model's SI unit
    balance_error: float  # the fish that no term accounts for, as a share of all that were supplied
    balance: dict[str, float]  # numbers of fish: at the "start" and the "end", and gained or lost by each cause
    returned_fish: NotRequired[float]  # the fish that left through an open edge and came back
    mesh: dict[str, int]  # the "unknowns", and the counts along each axis, such as "nodes" and "levels"
    catch_driven: dict[str, dict[str, float]]  # by fleet that its catch drives: the reported catch and the shortfall
    spin_up: dict[str, Any]  # its "years", each year's relative "changes", and any "equilibrium" that it began from
    resumed: bool  # whether the run went on from a checkpoint; `solver` and `seconds` then count from there
    solver: dict[str, Any]  # the "backend", its "linear_solver", the "ranks", and counts of time steps and iterations
    tags: NotRequired[dict[str, Any]]  # releases and expected recaptures, if the case has tags
    # Only models with an ocean have the keys below.
    patch_contrast: NotRequired[float]  # the relative difference of neighbouring nodes from their mean
    added_diffusion: NotRequired[float]  # the share of all diffusion that the scheme adds to stay positive
    forcing_units: NotRequired[dict[str, str | None]]  # the unit in which the laws get each field, if it is known
    accuracy: NotRequired[dict[str, Any]]  # the resolution that `solver.accuracy` chose, and its estimated errors


class FitSummary(CommonSummary):
    """The summary of a fit or of a twin experiment. A model may add keys of its own.

    Matrices cover the single parameters in the order of `estimates`, without deviations, and have None for NaN.
    """

    kind: Literal["fit", "twin"]
    converged: bool  # whether the search ended at a minimum
    method: str  # the optimiser's name
    iterations: int  # of the search that ended at the lowest cost
    cost: float  # the objective function at the estimates
    prior_cost: float  # the priors' part of the cost
    estimates: dict[str, Any]  # by parameter: its "value", "unit", "sd" and more
    undetermined: list[Any]  # the groups of parameters that the data do not determine
    correlated_residuals: NotRequired[dict[str, float]]  # by dataset: the share of variance that widened the errors
    size_change_by_integration: NotRequired[float]  # of the mean log SSB, from integrating the deviations out
    correlation: list[list[float | None]]  # of the estimates
    covariance: list[list[float | None]]  # of the estimates, in their declared units
    hessian: dict[str, Any]  # the cost's "matrix" of second derivatives in declared units, and its "kind"
    profiles: dict[str, Any]  # the likelihood profiles, by parameter
    restarts: list[Any]  # the final "cost" and "values" of each search, with the one from the case's values first
    history: dict[str, Any]  # the "cost", "gradient_norm" and "controls" at each iteration
    datasets: dict[str, Any]  # by dataset: its likelihood, its part of the cost, and checks of its residuals
    series: NotRequired[dict[str, Any]]  # the stock year by year, with 90% intervals, if the model has a stock
    reference_points: NotRequired[EquilibriaEntry]  # of the estimates
    tags: NotRequired[dict[str, Any]]  # releases, and observed and expected recaptures, if the case has tags
    largest_error: NotRequired[float]  # of a twin experiment: the largest relative error of a single parameter
    rows: dict[str, dict[str, int]]  # counts of the rows read, used and left out, by table
    groups_of_ranks: int  # the number of groups of MPI ranks that shared the work
    seconds: dict[str, float]  # the "total" wall-clock time


class MemberEntry(TypedDict):
    """One member of an ensemble."""

    folder: str  # of its fit, within that of the ensemble
    choices: dict[str, str]  # the name of its alternative on each axis
    weight: float  # its share of the ensemble; zero if it has failed
    failure: str | None  # why it cannot be used
    cost: float | None  # of its fit
    mase: float | None  # of its hindcast, if that sets its weight
    series: dict[str, Any] | None  # the stock year by year, as its fit has it
    estimates: dict[str, Any]  # those of its fit that are single numbers


class EnsembleSummary(CommonSummary):
    """The summary of an ensemble. That of tagged fish alone has no stock to pool, and so only its `members`."""

    kind: Literal["ensemble"]
    members: list[MemberEntry]
    central: NotRequired[str]  # the folder of the member whose SSB is nearest to the pooled median
    series: NotRequired[dict[str, Any]]  # as a fit's, with the medians and 90% intervals of all members' errors
    shares_of_variance: NotRequired[dict[str, dict[str, float]]]  # of the last log SSB and SSB/B0, by series and axis


class DrawnEntry(TypedDict):
    """One quantity over the draws from a posterior. Its first three keys are lists for deviations and for series."""

    value: Any  # the median
    lower: Any  # this and `upper` are the ends of the 90% interval
    upper: Any
    r_hat: float  # the highest of a list
    effective_draws: float  # the least for the bulk and for both ends of the interval
    unit: NotRequired[str]  # of a parameter
    case_unit: NotRequired[str]  # that in which the case wrote the parameter, and reports show it


class SampleSummary(CommonSummary):
    """The summary of draws from a posterior."""

    kind: Literal["sample"]
    usable: bool  # whether R-hat, the effective draws and the divergences allow their use
    chains: int
    draws: int  # of all chains, after their warm-ups
    divergences: int  # among those draws
    gradients: int  # that those draws took
    estimates: dict[str, DrawnEntry]  # by parameter
    series: NotRequired[dict[str, Any]]  # if the model has a stock: "year", and a DrawnEntry for B0 and for each series
    groups_of_ranks: int  # the number of groups of MPI ranks that shared the chains


class SensitivitySummary(CommonSummary):
    """The summary of a sensitivity analysis."""

    kind: Literal["sensitivity"]
    # By kind of data and by parameter: the relative change in the sum of squared predictions over that in the
    # parameter. Any entry "bounds" has, by parameter, the cost's relative rise at its "lower" and "upper" bounds.
    sensitivity: dict[str, dict[str, Any]]
    seconds: dict[str, float]  # the "total" wall-clock time


class ValueWithInterval(TypedDict):
    """One outcome of a projection."""

    value: float  # with the case's own parameters
    interval: list[float] | None  # the two ends of its 90% interval; None without draws


class ScenarioOutcomes(TypedDict):
    """The outcomes of one scenario, in the projection's last year unless stated otherwise."""

    spawning_biomass_t: ValueWithInterval  # the mean over the year's month ends
    b_over_b0: NotRequired[ValueWithInterval]  # the spawning biomass over B0, if there is a B0
    depletion: ValueWithInterval  # the spawning biomass over that of the run that was never fished
    spawning_change: ValueWithInterval  # the relative difference of the spawning biomass from the baseline's
    catch_t: ValueWithInterval  # of all fleets
    catch_change: ValueWithInterval  # the relative difference of the catch from the baseline's
    mean_catch_t: ValueWithInterval  # the mean annual catch over all projected years


class ZoneOutcomes(TypedDict):
    """The outcomes of one scenario in one zone, in the projection's last year."""

    spawning_biomass_t: ValueWithInterval
    b_over_b0: NotRequired[ValueWithInterval]  # the spawning biomass over the zone's part of B0, if there is a B0
    spawning_change: ValueWithInterval  # the relative difference from the baseline
    recruits: ValueWithInterval
    catch_t: ValueWithInterval  # of all fleets
    catch_change: ValueWithInterval  # the relative difference from the baseline
    fleets_catch_t: dict[str, ValueWithInterval]


class BetweenZonesEntry(TypedDict):
    """How zones depend on each other at constant effort. Each table goes by a fished zone, and then by every zone."""

    catch_t: dict[str, float]  # in each zone, in the projection's last year
    catch_cost_t: dict[str, dict[str, float]]  # the second zone's further catch then, if the first were not fished
    spawning_cost_t: dict[str, dict[str, float]]  # the second zone's further spawning biomass
    origin: dict[str, dict[str, float]]  # the share of the first zone's catch that the second recruited


class MsyEntry(TypedDict):
    """The equilibrium that gives the maximum sustainable yield (MSY)."""

    yield_t: float  # the annual catch
    effort: float  # as a multiple of the effort of the pattern's years
    spawning_biomass_t: float  # BMSY
    harvest_rate: float  # FMSY per year, as `output.fishing_mortality` defines F


class ReferencePointsEntry(TypedDict):
    """The reference points of the case's own parameters."""

    unfished_spawning_biomass_t: float  # B0; zero if the stock has no unfished equilibrium
    msy: MsyEntry | None  # None if the yield curve has no peak
    pattern_years: list[int]  # the years whose pattern of fishing the yield curve assumes


class ClosureEffect(TypedDict):
    """The difference that a closure makes to the projection's last year, at constant effort."""

    spawning_gain_t: float  # the gain in spawning biomass
    net_catch_loss_t: float  # the loss of catch, less any spared fish that are caught elsewhere


class ProposalEntry(ClosureEffect):
    """The closure that the impact map proposes."""

    catch_loss: float  # the share of the catch that lies in the closed places and months
    catch_in_closed_places_t: float  # the annual catch there without the closure
    gain_by_adjoint_t: float  # the gain in spawning biomass that the impact map predicts, to first order
    random: list[ClosureEffect]  # the effects of random closures that hold as much catch


class SamplingErrors(TypedDict):
    """How far a projection's results depend on its seed: the largest standard errors in any scenario's last year."""

    bounds: float  # of the ends of the intervals of the SSB and the depletion, relatively
    chances: float  # of the chance that the SSB exceeds its median


class ProjectionSummary(CommonSummary):
    """The summary of a projection."""

    kind: Literal["projection"]
    last_year_of_history: int  # the calendar year in which the case's last twelve months start
    years: int  # the number of projected years
    draws: int  # the number of random draws, besides the run with the case's own parameters
    sampling_errors: NotRequired[SamplingErrors | None]  # None if there are too few draws to tell
    scenarios: dict[str, ScenarioOutcomes]  # by name, with the status quo first and the unfished run last
    baseline: NotRequired[str]  # the scenario from which changes are measured; in earlier formats the status quo
    holds: dict[str, str]  # by fleet: what it keeps constant in the status quo, its "effort" or its "catch"
    zones: NotRequired[dict[str, dict[str, ZoneOutcomes]]]  # by zone and then by scenario
    between_zones: NotRequired[BetweenZonesEntry]  # if there are zones, unless `projection.between_zones` is false
    depletion_now: ValueWithInterval  # the depletion in the last year of history
    # If there is a B0: "b0_t", and "b_over_b0" in the last year of history. If there is an MSY too: "msy_t", "bmsy_t",
    # "fmsy" (per year), and that year's "b_over_bmsy" and "f_over_fmsy".
    status: dict[str, ValueWithInterval]
    reference_points: NotRequired[ReferencePointsEntry]  # unless `projection.reference_points` is false
    proposal: NotRequired[ProposalEntry]  # unless `projection.impact` is false or nothing is caught
    rows: dict[str, dict[str, int]]  # counts of the rows read, used and left out, by table
    notes: list[str]  # sentences on the rows that were left out


class SustainedEntry(TypedDict):
    """The year that would repeat for ever under some effort."""

    value: float  # of the objective: tonnes of catch, or profit in the currency of the prices
    catch_t: float
    spawning_biomass_t: float  # the mean over the year's month ends
    b_over_b0: float | None  # None if the stock has no B0
    fleets: dict[str, dict[str, float]]  # each one's "catch_t", and its total "effort" as a multiple of its usual one


class OptimumSummary(CommonSummary):
    """The summary of a search for the best effort."""

    kind: Literal["optimum"]
    objective: Literal["catch", "profit"]
    converged: bool
    iterations: int
    b0_t: float  # zero if the stock has no unfished equilibrium
    min_b_over_b0: float  # the limit on the spawning biomass
    pattern_years: list[int]  # the years that give the usual effort
    optimum: SustainedEntry
    even_scaling: SustainedEntry  # the best multiple of the usual effort within the limit
    even_multiple: float
    gain: float | None  # the optimum's value over the even scaling's, less one; None if that is not positive
    marginal_cost: float  # the value that a year loses if the limit rises by 1% of B0; zero if it does not bind
    closed_share: float  # of the sea and the year, in which no fleet fishes
    share_at_limit: float  # of all effort, which is as dense as its fleet's limit allows


class HindcastSkill(TypedDict):
    """How well the shortened fits of a retrospective analysis forecast one dataset's next year."""

    observations: int  # the number that were forecast
    mase: float | None  # the mean absolute error over that of the naive forecast; None if the latter is zero
    against_effort: float | None  # the mean absolute error over that of a forecast from effort alone, if there is one


class RetrospectiveSummary(CommonSummary):
    """The summary of a retrospective analysis."""

    kind: Literal["retrospective"]
    # For each fit, with the whole one first: its "years_removed", whether it "converged", the calendar years ("year"),
    # and each series of the stock in those years, with the names and units of a fit's `series`.
    peels: list[dict[str, Any]]
    mohns_rho: dict[str, float | None]  # by series: the peels' mean relative error; None if that divides by zero
    hindcast: dict[str, HindcastSkill]  # by dataset
    groups_of_ranks: int  # the number of groups of MPI ranks that shared the fits


class ConvergenceSummary(CommonSummary):
    """The summary of `fe-fish converge`."""

    kind: Literal["convergence"]
    errors: dict[str, dict[str, float]]  # estimated relative errors, by "space", "size" or "time" and by quantity
    advice: str  # a sentence on what to refine


class InformationEntry(TypedDict):
    """A measurement of `fe-fish verify` that has no bound, and so neither passes nor fails."""

    name: str  # a short title, which starts with the model's name
    statement: str  # a sentence on what is measured
    measured: float | None  # None if it is not finite
    plot: dict[str, Any]  # the "axes" and the "curves" of its figure; see `verification.check.Check`


class CheckEntry(InformationEntry):
    """A measurement of `fe-fish verify` that is compared with a bound."""

    bound: float | None  # None if it is not finite
    relation: Literal[">=", "<="]  # that the measured value must have to the bound
    passed: bool  # whether it has that relation
    slack: NotRequired[float | None]  # for a theorem's bound: the factor between it and the measured value
    companion: NotRequired[str]  # for a theorem's bound: the name of the sharp check that goes with it


class TheoremEntry(TypedDict):
    """Whether one of the papers' theorems holds for a case."""

    name: str
    applies: bool  # whether its proof covers the case
    checked: bool  # whether the checks test its statement on the case
    reason: str


class VerificationSummary(CommonSummary):
    """The summary of `fe-fish verify`."""

    kind: Literal["verification"]
    passed: bool  # whether all checks passed
    checks: list[CheckEntry]  # the measurements that have a bound
    information: list[InformationEntry]  # the measurements that have none
    theorems: list[TheoremEntry]
