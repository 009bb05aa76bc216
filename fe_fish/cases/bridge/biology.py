"""The groups of fish of a Stock Synthesis model: their mortality, growth, weight and spawning."""

import dataclasses

import numpy as np

from fe_fish.arrays import Array
from fe_fish.cases.bridge.conversions import LENGTH, LOGARITHM, PLAIN, RATE, Conversion
from fe_fish.cases.bridge.draft import Draft
from fe_fish.cases.bridge.source import Source
from fe_fish.io.foreign.stock_synthesis import control_biology as codes
from fe_fish.io.foreign.stock_synthesis.control_biology import GroupLines
from fe_fish.io.foreign.stock_synthesis.parameters import Parameter

_DIRECT, _FROM_FIRST_GROUP, _FROM_THE_LINE_BEFORE = 1, 2, 3  # the types of offset
_LINEAR_PLUS_GROUP = -999
_BY_LENGTH, _BY_AGE, _AT_AGE, _OUTPUT_AT_AGE, _FROM_WEIGHTS, _AT_LENGTH = range(1, 7)  # the types of maturity
_FECUNDITY_KEYS = {  # by its type: what it goes by, and the keys of its two parameters
    1: ("weight", "coefficient", "square"),
    2: ("length", "coefficient", "exponent"),
    3: ("weight", "coefficient", "exponent"),
    4: ("length", "constant", "coefficient"),
    5: ("weight", "constant", "coefficient"),
}


def morph_name(source: Source, morph: float) -> str | None:
    """Return the name of the growth pattern with this number from 1, or None if the model has only one."""
    return f"morph_{morph:g}" if source.control.biology.morphs > 1 else None


def group_name(source: Source, group: GroupLines) -> str:
    """Return a group's name in the case."""
    sex = ("females", "males")[group.sex] if source.data.sexes > 1 else None
    return "_".join(filter(None, [morph_name(source, group.morph + 1), sex])) or "all"


def add_groups(draft: Draft) -> None:
    """Add a table `[groups.NAME]` for each sex of each growth pattern."""
    source, biology = draft.source, draft.source.control.biology
    if biology.year_class_growth:
        draft.require_constant("the growth of year classes", biology.year_class_growth)
    for number, group in enumerate(biology.groups):
        path = f"groups.{group_name(source, group)}"
        draft.require_constant("growth, weight or fecundity", *group.lines()[len(group.mortality) :])
        females = draft.fixed(biology.female_shares[group.morph], "a share of females")
        if source.data.sexes > 1:
            draft.set(f"{path}.sex", ("female", "male")[group.sex])
        share = 1 - females if group.sex else females
        is_shared_out = len({each.value for each in biology.female_shares}) > 1 or (
            source.data.sexes > 1 and females != 0.5
        )
        line = biology.female_shares[group.morph].line
        draft.update(
            path, line, morph=morph_name(source, group.morph + 1), share=PLAIN.written(share) if is_shared_out else None
        )
        _Group(draft, number).add()
        draft.put(f"{path}.weight_coefficient", group.weight[0], Conversion("kg"))
        draft.put(f"{path}.weight_exponent", group.weight[1])
        if source.data.sexes == 1 and source.data.counts_females:
            draft.set(f"{path}.spawning_share", females, line)
        if not group.sex and not biology.has_stated_weights:
            _add_spawning(draft, path, group)


class _Group:
    """Adds the mortality and the growth of one group, whose lines may be offsets from those of others."""

    def __init__(self, draft: Draft, number: int) -> None:
        self._draft, self._source, self._number = draft, draft.source, number
        self._biology = draft.source.control.biology
        self._lines = self._biology.groups[number]

    def _name(self, key: str, group: int | None = None) -> str:
        """Return the dotted name of a `key` in this group, or in the one of another number."""
        return (
            f"groups.{group_name(self._source, self._biology.groups[self._number if group is None else group])}.{key}"
        )

    def _put(
        self, key: str, line: Parameter, conversion: Conversion, before: str = "", is_like_first: bool = False
    ) -> None:
        """Put a `line` under a `key`, or tie that as the type of offsets asks.

        `before` is the key from which the third type takes this offset. With `is_like_first`, the line asks for the
        first group's value if there are no offsets.
        """
        draft, offsets = self._draft, self._biology.offsets
        if offsets == _FROM_THE_LINE_BEFORE and before:
            draft.tie(self._name(key), self._name(before), line, LOGARITHM)
        elif offsets != _DIRECT and self._number:
            draft.tie(self._name(key), self._name(key, 0), line, LOGARITHM)
        elif self._number and is_like_first:
            draft.tie(self._name(key), self._name(key, 0))
        elif self._lines.sex and not line.value and line.phase < 0:
            draft.tie(self._name(key), self._name(key, self._lines.morph))
        else:
            draft.put(self._name(key), line, conversion)

    def add(self) -> None:
        """Add the group's natural mortality and its table `growth`."""
        self._add_mortality()
        self._add_growth()

    def _add_mortality(self) -> None:
        """Add the group's natural mortality."""
        draft, source, biology = self._draft, self._source, self._biology
        kind, line, ages = biology.mortality_type, biology.lines["mortality"], biology.mortality_ages
        if kind in (codes.BY_AGE, codes.BY_AGE_AND_SEASON):
            ages = np.arange(source.data.oldest + 1)
            draft.set(
                self._name("mortality_values"), list(map(RATE.written, biology.mortality_at_age[self._number])), line
            )
        for number, each in enumerate(self._lines.mortality):
            key = f"mortality_values.{number}" if kind == codes.BREAKPOINTS else "natural_mortality"
            self._put(key, each, RATE, f"mortality_values.{number - 1}" * (number > 0), each.value < 0)
        if kind in (codes.LORENZEN, codes.MEAN_LORENZEN):
            draft.set(self._name("lorenzen_ages"), [source.years_of(int(age)) for age in ages[[0, -1]]], line)
        elif kind != codes.ONE_RATE:
            draft.set(self._name("mortality_ages"), list(map(source.years_of, ages)), line)
            draft.set(self._name("mortality_by"), "class" if kind == codes.BY_AGE else "age")

    def _add_growth(self) -> None:
        """Add the group's table `growth`."""
        draft, source, biology = self._draft, self._source, self._biology
        young, old, rate, *others = self._lines.growth
        young_age, old_age = biology.growth_ages
        table, line = self._name("growth"), biology.lines["growth"]
        self._put("growth.young", young, LENGTH)
        draft.update(table, line, young_age=source.years_of(young_age))
        self._put("growth.old", old, LENGTH)
        draft.update(table, line, old_age=source.years_of(old_age) if old_age <= source.data.oldest else None)
        if biology.growth_type in (codes.RATES_DOWNWARDS, codes.SINGLE_RATES):
            multiples = self._multiples_of_rate(others)
            self._put("growth.rate", rate, RATE._replace(slope=multiples[0]))
            ages = np.flatnonzero(np.diff(multiples)) + 1
            factors = [PLAIN.written(multiples[age] / multiples[age - 1]) for age in ages]
            draft.update(table, line, rate_ages=list(map(source.years_of, ages.tolist())), rate_factors=factors)
        else:
            self._put("growth.rate", rate, RATE)
        if biology.growth_type == codes.RICHARDS:
            self._put("growth.shape", others[0], PLAIN)
        if biology.growth_type == codes.RATES_UPWARDS:
            draft.update(table, line, rate_ages=list(map(source.years_of, biology.rate_ages)))
            for number, factor in enumerate(others):
                draft.put(f"{table}.rate_factors.{number}", factor)
        measure, conversion = ("cv", PLAIN) if biology.spread_type < 2 else ("sd", LENGTH)
        for end, each in zip(("young", "old"), self._lines.spread, strict=True):
            before = f"growth.young_{measure}" * (end == "old")
            self._put(f"growth.{end}_{measure}", each, conversion, before, each.value <= 0)
        decay = biology.plus_group_decay
        draft.update(
            table,
            line,
            spread_by="age" if biology.spread_type % 2 else "length",
            added_sd=LENGTH.written(biology.added_sd) if biology.added_sd else None,
            plus_group="curve" if decay > 0 else "linear" if decay == _LINEAR_PLUS_GROUP else "none",
            plus_group_mortality=RATE.written((decay if decay > 0 else 0.2) / source.cycle)
            if decay > 0 or source.cycle < 1
            else None,
        )

    def _multiples_of_rate(self, factors: list[Parameter]) -> Array:
        """Return the growth rate (class) over its parameter, given `factors` that count from the oldest age down."""
        biology = self._biology
        multiples = np.ones(self._source.data.oldest + 1)
        for age, factor in zip(biology.rate_ages, factors, strict=True):
            value = self._draft.fixed(factor, "a factor on the growth rate, by falling ages,")
            if value <= 0:
                raise self._source.in_control(factor.line, "a growth rate of zero")
            multiples[slice(age + 1) if biology.growth_type == codes.RATES_DOWNWARDS else age] *= value
        return multiples


def _add_spawning(draft: Draft, path: str, group: GroupLines) -> None:
    """Add the maturity and the fecundity of a group of females, whose table has the dotted name `path`."""
    source, biology = draft.source, draft.source.control.biology
    kind, line = biology.maturity_type, biology.lines["maturity"]
    if kind == _FROM_WEIGHTS:
        raise source.in_control(line, "a maturity from weights at age that are not read")
    is_by_length = kind in (_BY_LENGTH, _AT_LENGTH)
    axis = LENGTH if is_by_length else Conversion("year", slope=source.cycle)
    shape = "logistic" if kind in (_BY_LENGTH, _BY_AGE) else "steps"
    draft.update(f"{path}.maturity", line, type=shape, by=None if is_by_length else "age")
    if shape == "logistic":
        midpoint, slope = group.maturity
        if draft.fixed(slope, "a slope of maturity") >= 0:
            raise source.in_control(slope.line, "a maturity that does not rise")
        draft.put(f"{path}.maturity.midpoint", midpoint, axis)
        draft.put(f"{path}.maturity.width", dataclasses.replace(slope, value=-1 / slope.value), axis)
    else:
        values = biology.maturity_values[group.morph]
        changes = np.flatnonzero(np.diff(values, prepend=np.nan))
        knots = source.edges[changes] if is_by_length else changes
        draft.update(
            f"{path}.maturity", line, knots=list(map(axis.written, knots.tolist())), values=values[changes].tolist()
        )
    if kind == _OUTPUT_AT_AGE:
        draft.update(f"{path}.fecundity", constant=1, coefficient=0)
        return
    draft.update(path, line, first_mature_age=source.years_of(biology.first_mature_age))
    by, *keys = _FECUNDITY_KEYS[biology.fecundity_type]
    draft.set(f"{path}.fecundity.by", by)
    for key, each in zip(keys, group.fecundity, strict=True):
        draft.put(f"{path}.fecundity.{key}", each)
