"""The curves of an age-structured stock's biology and of its gears, for the report of its fit."""

from collections.abc import Iterator

import numpy as np

from fe_fish.io.fishery.samples import CAUGHT
from fe_fish.io.output.curves import FittedCurve
from fe_fish.models.age_structured.equilibrium import relative_recruitment
from fe_fish.models.age_structured.stock import Stock


def fitted_curves(stock: Stock) -> Iterator[FittedCurve]:
    """Yield the curves of each group's first lineage, of each gear in the last year, and of recruitment."""
    layout, biology, gears = stock.layout, stock.biology, stock.gears
    lengths, groups = 100 * layout.lengths, [lineage.group for lineage in layout.lineages]
    mortality = biology.mortality.values[biology.mortality.epoch_of[-1]].mean(axis=0)
    for group in dict.fromkeys(groups):
        number = groups.index(group)
        yield FittedCurve("length", "age", group, layout.ages, 100 * biology.mean_length[0, number])
        yield FittedCurve("weight", "length", group, lengths, biology.weight_at_length[number])
        mature = biology.maturity(number, layout.lengths, layout.ages[:, None])
        if mature.any():
            at_age = (biology.length_shares[layout.spawning_moment, number] * mature).sum(axis=1)
            yield FittedCurve("maturity", "age", group, layout.ages, at_age)
        yield FittedCurve("mortality", "age", group, layout.ages, mortality[number])
    rows = gears.number_of(CAUGHT), gears.row_of[-1]
    for path, by_length, by_age in zip(layout.gears, gears.by_length[rows], gears.by_age[rows], strict=True):
        name = path.partition(".")[2]
        for of_gear in (
            FittedCurve("selectivity", "length", name, lengths, by_length),
            FittedCurve("selectivity", "age", name, layout.ages, by_age),
        ):
            if np.ptp(of_gear.y) > 0 and (of_gear.y == of_gear.y[0]).all():
                yield of_gear._replace(y=of_gear.y[0])
            elif np.ptp(of_gear.y) > 0:
                for sex, selected in zip(layout.sexes, of_gear.y, strict=True):
                    yield of_gear._replace(label=f"{name}, {sex}", y=selected)
    depletion = np.linspace(1e-9, 2, 101)
    relative = relative_recruitment(stock.curve, stock.constant(stock.shape_name), depletion)
    yield FittedCurve("recruitment", "depletion", "", depletion, stock.unfished_recruits / layout.cycle * relative)
