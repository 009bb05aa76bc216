"""What the fleets and the surveys select, by length, age and sex, at one set of parameters."""

from functools import cached_property, reduce
from typing import Any

import numpy as np

from fe_fish.case.months import Period
from fe_fish.case.selectivity import Selectivity
from fe_fish.case.units import YEAR
from fe_fish.elementwise import largest, maximum
from fe_fish.io.fishery.samples import CAUGHT, DISCARDED, LANDED
from fe_fish.models.age_structured.arrays import Numbers, concatenate, einsum, stack
from fe_fish.models.age_structured.biology import Biology
from fe_fish.models.age_structured.case.fisheries import CURVES, FACTORS
from fe_fish.models.age_structured.layout import Layout
from fe_fish.models.age_structured.schedule import Parameters, Schedule
from fe_fish.population.selectivity import selected_share, within_range

DEAD = "dead"  # the landed fish, and the discards that die
PARTS = CAUGHT, LANDED, DISCARDED, DEAD


class Gears:
    """All gears' curves, with a *row* for each gear in each set of years in which its curves are alike.

    A fish is selected with the product of `by_length` (part, row, sex, bin) and `by_age` (part, row, sex, class).
    `row_of` (year, gear) has each gear's row, and gears with the same curves share theirs. There is one part if no gear
    discards, and otherwise there are all PARTS.
    """

    def __init__(self, layout: Layout, schedule: Schedule, parameters: Parameters, biology: Biology) -> None:
        self._layout, self._schedule, self._parameters, self._biology = layout, schedule, parameters, biology
        self._gears = layout.settings.gears()
        self._has_discards = any(gear.retention for gear in self._gears.values())
        rows_by_curves: dict[Any, np.ndarray] = {}
        self.row_of = np.zeros((len(layout.years), len(self._gears)), int)
        by_length = [np.zeros((len(PARTS) if self._has_discards else 1, 0, len(layout.sexes), len(layout.lengths)))]
        by_age = [np.zeros((*by_length[0].shape[:3], len(layout.ages)))]
        for number, (path, gear) in enumerate(self._gears.items()):
            owners = {key: layout.settings.owner_of(path, key) for key in CURVES[:3] if getattr(gear, key)}
            sources = [(owner, getattr(gear, key).range) for key, owner in owners.items()]
            if (curves := (*sources, path if gear.females or gear.males else None)) not in rows_by_curves:
                names = [name for owner in {path, *owners.values()} for name in self._names_of_curves(owner)]
                periods, epoch_of = schedule.epochs(names, layout.annual_periods)
                rows_by_curves[curves] = sum(each.shape[1] for each in by_length) + epoch_of
                parts = self._parts(path, owners, periods)
                by_length.append(parts["length"])
                by_age.append(parts["age"])
            self.row_of[:, number] = rows_by_curves[curves]
        self.by_length, self.by_age = concatenate(by_length, axis=1), concatenate(by_age, axis=1)

    def _names_of_curves(self, path: str) -> list[str]:
        """Return the names of the parameters of the curves that the gear with this dotted name defines."""
        keys = *CURVES, "females", "males", "max_retention", "discard_mortality"
        return self._schedule.names_under(*(f"{path}.{key}" for key in keys))

    def _parts(self, path: str, owners: dict[str, str], periods: list[Period]) -> dict[str, Numbers]:
        """Return one gear's factors (part, period, sex, bin or class), under the keys "length" and "age".

        `owners` has the dotted name of the gear that defines each of its curves.
        """
        layout = self._layout
        sizes = {"length": len(layout.lengths), "age": len(layout.ages)}
        caught = {axis: np.ones((len(periods), len(layout.sexes), size)) for axis, size in sizes.items()}
        for key in FACTORS:
            axis, selected = self._by_sex(owners[key], key, periods)
            own = getattr(self._gears[path], key)
            caught[axis] = caught[axis] * (within_range(own, self._axis(axis), selected) if own.same_as else selected)
        if not self._has_discards:
            return {axis: factor[None] for axis, factor in caught.items()}
        shares: dict[str, Any] = {"length": [1.0, 1.0, 0.0, 1.0], "age": [1.0] * len(PARTS)}
        if owner := owners.get("retention"):
            axis, kept = self._by_sex(owner, "retention", periods)
            most, dying = (self._value(f"{owner}.{key}", periods) for key in ("max_retention", "discard_mortality"))
            surviving = (1 - dying) * self._by_sex(owner, "survival", periods)[1]
            shares = dict.fromkeys(sizes, shares["age"]) | {
                axis: [1.0, most * kept, 1 - most * kept, 1 - (1 - most * kept) * surviving]
            }
        return {axis: stack([factor * share for share in shares[axis]]) for axis, factor in caught.items()}

    def _value(self, name: str, periods: list[Period]) -> Numbers:
        """Return a parameter's values as an array (period, 1, 1)."""
        return (self._schedule.column(self._parameters, name, periods) * np.ones((len(periods), 1)))[:, None]

    def _axis(self, name: str) -> np.ndarray:
        """Return the bins' lengths in m if `name` is "length", and otherwise the classes' ages in seconds."""
        return self._layout.lengths if name == "length" else YEAR * self._layout.ages

    def _by_sex(self, path: str, key: str, periods: list[Period]) -> tuple[str, Numbers]:
        """Return the axis of the curve `key` that a gear defines, and its values (period, sex, bin or class).

        A missing curve is 1 everywhere.
        """
        gear = self._gears[path]
        common = getattr(gear, key)
        axis = common.by if common else gear.retention.by  # type: ignore[union-attr]
        shape = np.ones((len(periods), len(self._axis(axis))))
        shared = self._curve(f"{path}.{key}", common, periods) if common else 1.0
        by_sex, is_scaled = [], False
        for sex in self._layout.sexes:
            own = getattr(gear, f"{sex}s", None)
            curve = own and getattr(own, key)
            by_sex.append(shape * (self._curve(f"{path}.{sex}s.{key}", curve, periods) if curve else shared))
            if factor := own and key in FACTORS and getattr(own, FACTORS[key]):
                by_sex[-1] = by_sex[-1] * self._curve(f"{path}.{sex}s.{FACTORS[key]}", factor, periods)
                is_scaled = True
        highest = reduce(maximum, map(largest, by_sex))[:, None] if is_scaled else 1.0
        return axis, stack(by_sex, 1) / highest

    def _curve(self, name: str, table: Selectivity, periods: list[Period]) -> Numbers:
        """Return the values of the curve with this dotted name, which broadcast to (period, bin or class)."""
        shape = {key: self._schedule.column(self._parameters, f"{name}.{key}", periods) for key in table.parameters()}
        return within_range(table, self._axis(table.by), selected_share(table, self._axis(table.by), shape))

    def number_of(self, part: Any) -> Any:
        """Return the index along the first axis of `by_length` and `by_age` of one or several PARTS."""
        return np.vectorize(PARTS.index, otypes=[int])(part) * self._has_discards

    def _at_age(self, of_length: Numbers) -> Numbers:
        """Return the selected share of each class, weighted by a quantity (lineage, bin) of length, in mid-season."""
        sex_of = self._layout.sex_of
        shares = self._biology.length_shares[self._layout.middle_moments] * of_length[:, None]
        return einsum("sgal,prgl->prsga", shares, self.by_length[:, :, sex_of]) * self.by_age[:, :, None, sex_of]

    @cached_property
    def fish(self) -> Numbers:
        """The share (part, row, season, lineage, class) of the fish that is selected."""
        return self._at_age(np.ones(self._biology.weight_at_length.shape))

    @cached_property
    def weight(self) -> Numbers:
        """The kg (part, row, season, lineage, class) that are selected for each fish in the sea."""
        return self._at_age(self._biology.weight_at_length)
