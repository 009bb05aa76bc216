"""The year that repeats for ever under fixed rates, and the recruitment that it can sustain."""

from typing import NamedTuple

import numpy as np

from fe_fish.elementwise import exp, library_of, maximum, minimum
from fe_fish.models.age_structured.arrays import Numbers, concatenate, einsum, log, scan, stack
from fe_fish.models.age_structured.layout import Layout
from fe_fish.population.recruitment import steepness_curve

_LEAST_DEPLETION = 1e-9  # of a stock that fishing would wipe out


class Conditions(NamedTuple):
    """The biology of one year."""

    mortality: Numbers  # (season, lineage, class): natural, per year
    settling: Numbers  # (region, lineage): the share of the recruits
    migration: Numbers | None  # (season, lineage, class, destination, origin)
    spawning_output: Numbers  # (lineage, class), of one fish


class PerRecruit(NamedTuple):
    """An equilibrium with one recruit a year."""

    numbers: Numbers  # (season, region, lineage, class), at each season's start and with its settlers
    carried_over: Numbers  # (region, lineage, class), at the year's start and before any settlers
    mortality: Numbers  # (season, region, lineage, class): total, per year
    by_region: Numbers  # the spawning output

    @property
    def spawning_output(self) -> Numbers:
        """The spawning output of all regions."""
        return self.by_region.sum()


def arrivals(layout: Layout, mortality: Numbers) -> Numbers:
    """Return the fish (..., season, lineage, class) that join at each season's start for one recruit of each lineage.

    Recruits that settle later in the season are counted from its start, and so are raised by the natural `mortality`
    (..., season, lineage, class) until then.
    """
    where = np.zeros((layout.n_seasons, len(layout.lineages), len(layout.ages)))
    waiting = np.zeros((len(layout.lineages), 1))
    for number, lineage in enumerate(layout.lineages):
        where[lineage.season, number, lineage.first_class] = 1
        waiting[number] = lineage.birth - layout.starts[lineage.season]
    return where * exp(mortality * waiting) if waiting.max() > 1e-9 else where + np.zeros(mortality.shape)


def per_recruit(layout: Layout, conditions: Conditions, fishing: Numbers) -> PerRecruit:
    """Return the equilibrium of one recruit a year under a `fishing` mortality (season, region, lineage, class)."""
    identity = np.eye(len(layout.regions))
    mortality = conditions.mortality[:, None] + fishing
    survival = exp(-mortality * layout.durations[:, None, None, None])
    settlers = einsum("sga,rg->sgar", arrivals(layout, conditions.mortality), conditions.settling)
    # Each season maps the fish of a class, by region, to those at the next one's start. They age in the last season.
    steps = []
    for season in range(layout.n_seasons):
        moves = identity if conditions.migration is None else conditions.migration[season]
        if conditions.migration is not None and season == layout.n_seasons - 1:
            moves = concatenate([moves[:, 1:], moves[:, -1:]], axis=1)
        steps.append(moves * survival[season].transpose(1, 2, 0)[:, :, None])
    through_year: Numbers = identity
    from_settlers: Numbers = 0.0
    for step, joining in zip(steps, settlers, strict=True):
        through_year, from_settlers = step @ through_year, _applied(step, from_settlers + joining)

    def a_year_older(fish: Numbers, row: dict[str, Numbers]) -> tuple[Numbers, dict[str, Numbers]]:
        """Return the fish (lineage, region) of the next class, and as an output those of this one."""
        return _applied(row["through_year"], fish) + row["from_settlers"], {"fish": fish}

    library = library_of(through_year, from_settlers)
    rows = {"through_year": through_year.swapaxes(0, 1)[:-1], "from_settlers": from_settlers.swapaxes(0, 1)[:-1]}
    entering, younger = scan(a_year_older, np.zeros(from_settlers[:, 0].shape), rows, library)
    staying = identity - through_year[:, -1]
    plus_group = entering / staying[..., 0] if len(identity) == 1 else _solved(staying, entering)
    carried_over = concatenate([younger["fish"], plus_group[None]]).swapaxes(0, 1)

    by_season = [carried_over + settlers[0]]
    for season, step in enumerate(steps[:-1]):
        by_season.append(_applied(step, by_season[-1]) + settlers[season + 1])
    numbers = stack(by_season).transpose(0, 3, 1, 2)
    season = layout.spawning_season
    is_newborn = np.array([lineage.delay == 0 for lineage in layout.lineages])[:, None]
    spawners = numbers[season] - is_newborn * settlers[season].transpose(2, 0, 1)
    output = (spawners * exp(-mortality[season] * layout.spawning_delay) * conditions.spawning_output).sum(axis=(1, 2))
    return PerRecruit(numbers, carried_over.transpose(2, 0, 1), mortality, output)


def _applied(matrices: Numbers, fish: Numbers) -> Numbers:
    """Return matrices (..., destination, origin) times the fish (..., origin)."""
    return (matrices * fish[..., None, :]).sum(axis=-1)


def _solved(matrices: Numbers, fish: Numbers) -> Numbers:
    """Return the fish (..., origin) that some matrices (..., destination, origin) map to these `fish`."""
    return library_of(matrices, fish).linalg.solve(matrices, fish[..., None])[..., 0]


def relative_recruitment(curve: str, shape: Numbers, depletion: Numbers) -> Numbers:
    """Return recruitment over its unfished level, at a spawning output of `depletion` times the unfished one.

    `curve` is the case's `recruitment.curve`, and `shape` its steepness or its compensation.
    """
    if curve == "ricker":
        return depletion * exp(shape * (1 - depletion))
    return steepness_curve(minimum(depletion, 1.0) if curve == "flat-top" else depletion, shape)


def sustained_recruitment(curve: str, shape: Numbers, spawning_ratio: Numbers) -> Numbers:
    """Return the equilibrium's recruitment over its unfished level, given the same ratio of output per recruit.

    `curve` is the case's `recruitment.curve`, and `shape` its steepness or its compensation.
    """
    if curve == "ricker":
        depletion = 1 + log(spawning_ratio) / shape
    else:
        depletion = (4 * shape * spawning_ratio - (1 - shape)) / (5 * shape - 1)
    recruitment = maximum(depletion, _LEAST_DEPLETION) / spawning_ratio
    return minimum(recruitment, 1.0) if curve == "flat-top" else recruitment
