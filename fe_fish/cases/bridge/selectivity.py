"""The selectivity and the retention of a Stock Synthesis model's fleets and surveys, by length and by age."""

import dataclasses
import math

import numpy as np
from scipy import special

from fe_fish.arrays import Array
from fe_fish.cases.bridge.conversions import LENGTH, LOGIT, PLAIN, Conversion
from fe_fish.cases.bridge.draft import Draft
from fe_fish.io.foreign.stock_synthesis.control_file import SelectivityLines
from fe_fish.io.foreign.stock_synthesis.parameters import Parameter

_LOGISTIC, _DOUBLE_NORMAL, _MIRROR = (1, 12), (20, 24), (5, 15)  # patterns, by length and by age
_MIRRORED_RANGE, _FROM_AGE_1, _RANGE, _FREE, _RANDOM_WALK, _SPLINE = 5, 10, 11, 14, 17, 27
_UNUSED = -999  # a value up to this switches its parameter off, and one below -1000 also names a bin
_NATURAL = 0.99e30  # a spline's slope above this asks for no curvature at that end
_ZERO_BEFORE_KNOTS = 10  # added to a spline's code
_TO_95_PERCENT = math.log(19)  # the widths of a logistic curve from its midpoint to 95%


class Curves:
    """Adds the curves of the gears along one axis. Points on it are in cm, or in age classes."""

    def __init__(self, draft: Draft, is_by_age: bool) -> None:
        self._draft, self._source, self._is_by_age = draft, draft.source, is_by_age
        source = draft.source
        self._all = source.control.by_age if is_by_age else source.control.by_length
        self._key = "age_selectivity" if is_by_age else "selectivity"
        self._axis = Conversion("year", slope=source.cycle) if is_by_age else LENGTH
        ages = np.arange(source.data.oldest + 1.0)
        self._starts: Array = ages if is_by_age else source.edges[:-1]
        self._ends: Array = ages if is_by_age else source.edges[1:]
        self._points = (self._starts + self._ends) / 2

    def add(self, fleet: int, path: str) -> None:
        """Add the selectivity and any retention of the fleet with this number, whose table has the name `path`."""
        lines, table = self._all[fleet], f"{path}.{self._key}"
        owner, (first, last) = self._owner_and_range(fleet)
        if owner != fleet:
            self._draft.set(f"{table}.same_as", self._source.names[owner], lines.line)
            if lines.males:
                raise self._source.in_control(lines.line, "a difference between the sexes in a mirrored selectivity")
        elif lines.pattern in _LOGISTIC:
            self._add_logistic(table, lines.curve[0], lines.curve[1], 1 / _TO_95_PERCENT, lines.males > 2)
        elif lines.pattern in _DOUBLE_NORMAL:
            first = max(first, self._add_double_normal(table, lines))
        elif lines.pattern == _SPLINE:
            first = max(first, self._add_spline(table, lines))
        elif lines.pattern == _FREE:
            self._add_on_knots(
                table, "free", [(age, each) for age, each in enumerate(lines.curve) if each.value > _UNUSED], lines.line
            )
        elif lines.pattern == _RANDOM_WALK:
            first = self._add_random_walk(table, lines)
            last = -lines.special if lines.special < 0 else last
        self._set_range(table, first, last, lines.line)
        if lines.males > 2:
            self._add_offsets(f"{path}.{'males' if lines.males == 3 else 'females'}.{self._key}", table, lines, first)
        elif lines.males:
            self._add_ratio(
                f"{path}.{'males' if lines.males == 1 else 'females'}.{'age_' * self._is_by_age}factor", lines
            )
        if lines.discards:
            self._add_retention(fleet, path)

    def add_mirror(self, fleet: int, path: str) -> None:
        """Give a further gear, whose table has the name `path`, the curves of the fleet with this number."""
        owner, (first, last) = self._owner_and_range(fleet)
        self._draft.set(f"{path}.{self._key}.same_as", self._source.names[owner])
        self._set_range(f"{path}.{self._key}", first, last, 0)
        if self._all[fleet].discards:
            self._mirror_retention(fleet, path)

    def _owner_and_range(self, fleet: int) -> tuple[int, tuple[int, int]]:
        """Return the fleet whose own curve a fleet has, and the first and the last bin, from 0, in which it applies."""
        lines, most = self._all[fleet], len(self._points) - 1
        first, last = lines.first_age * self._is_by_age, most
        if lines.pattern == _FROM_AGE_1:
            first = 1
        if lines.pattern in (_MIRRORED_RANGE, _RANGE):
            first, last = (int(each.value) - (not self._is_by_age) for each in lines.curve)
            first, last = max(first, 0), most if last < 0 else min(last, most)
        if lines.pattern not in _MIRROR:
            return fleet, (first, last)
        owner, (its_first, its_last) = self._owner_and_range(lines.special)
        is_own = owner == lines.special  # whose range is then part of its curve
        return owner, (first, last) if is_own else (max(first, its_first), min(last, its_last))

    def _set_range(self, table: str, first: int, last: int, line: int) -> None:
        """Limit the curve of this dotted name to the bins from `first` to `last`, unless those are all."""
        if first > last:
            raise self._source.in_control(line, "a selectivity that is zero everywhere")
        if (first, last) != (0, len(self._points) - 1):
            self._draft.set(
                f"{table}.range", [self._axis.written(self._starts[first]), self._axis.written(self._ends[last])], line
            )

    def _start(self, table: str, shape: str, line: int) -> None:
        """Begin the curve of this dotted name, with its type and any axis that its key does not imply."""
        names_axis = self._is_by_age and table.endswith(("retention", "survival"))
        self._draft.update(table, line, type=shape, by="age" if names_axis else None)

    def _add_logistic(
        self, table: str, midpoint: Parameter, width: Parameter, slope: float = 1.0, is_followed: bool = False
    ) -> None:
        """Add a logistic curve whose width is `slope` times its parameter.

        A fixed one that falls, or that is half-way below zero, is given by its values, unless another `is_followed`.
        """
        if self._draft.is_fixed(midpoint, width) and min(midpoint.value, width.value) <= 0 and not is_followed:
            values = special.expit((self._points - midpoint.value) / (slope * width.value or 1e-9)).round(10)
            changes = np.flatnonzero(np.diff(values, prepend=np.nan))
            self._start(table, "steps", midpoint.line)
            self._draft.update(table, knots=self._written(self._starts[changes]), values=values[changes].tolist())
            return
        self._start(table, "logistic", midpoint.line)
        self._draft.put(f"{table}.midpoint", midpoint, self._axis)
        self._draft.put(f"{table}.width", width, self._axis._replace(slope=slope * self._axis.slope))

    def _written(self, points: Array | list[float]) -> list[str | float]:
        """Return points on the axis as a case file has them."""
        return list(map(self._axis.written, points))

    @property
    def _bell_width(self) -> Conversion:
        """The conversion of the logarithm of a squared width."""
        return Conversion(self._axis.unit, "log", 0.5, math.log(self._axis.slope))

    def _shape_double_normal(self, table: str, lines: SelectivityLines) -> int:
        """Add the keys of a double normal that are no parameters, and return the first bin in which it is not zero."""
        smallest, largest = (each.value for each in lines.curve[4:])
        first, last, data_bins = 0, len(self._points) - 1, self._source.data.length_bins
        start = 0.0
        if smallest < -1000:
            first = min(-1001 - int(smallest) + self._is_by_age, last)
        elif not self._is_by_age:
            start = self._points[min(np.searchsorted(self._starts, data_bins[0] if len(data_bins) else 0), last)]
        if largest < -1000:
            last = min(-1000 - int(largest) - (not self._is_by_age), last)
        step = 1.0 if self._is_by_age else np.diff(self._source.edges)[max(len(self._points) // 2 - 1, 0)]
        self._start(table, "full-double-normal", lines.line)
        ends = self._written([start, self._points[last]])
        self._draft.update(
            table, lines.line, ends=ends, least_plateau=self._axis.written(step), blend=self._axis.written(1)
        )
        return first

    def _add_double_normal(self, table: str, lines: SelectivityLines) -> int:
        """Add a double normal, and return the first bin in which it is not zero."""
        first = self._shape_double_normal(table, lines)
        keys = "peak", "plateau_share", "width", "fall", "smallest_share", "floor"
        conversions = self._axis, LOGIT, self._bell_width, self._bell_width, LOGIT, LOGIT
        for key, line, conversion in zip(keys, lines.curve, conversions, strict=True):
            if key not in keys[4:] or line.value > _UNUSED:
                self._draft.put(f"{table}.{key}", line, conversion)
            elif line.blocks and any(each.value > _UNUSED for each in line.blocks):
                raise self._source.in_control(line.line, "blocks of a parameter that is switched off")
        return first

    def _add_offsets(self, table: str, other: str, lines: SelectivityLines, first: int) -> None:
        """Add one sex's curve, whose parameters are offsets from those of the curve with the dotted name `other`."""
        *offsets, height = lines.by_sex
        changes: dict[str, tuple[Parameter | None, Conversion]]
        if lines.pattern in _LOGISTIC:
            self._start(table, "logistic", lines.line)
            width = self._axis._replace(slope=self._axis.slope / _TO_95_PERCENT)
            changes = {"midpoint": (offsets[0], self._axis), "width": (offsets[1], width)}
        else:
            self._shape_double_normal(table, lines)
            changes = {"peak": (offsets[0], self._axis), "plateau_share": (None, LOGIT)}
            changes |= {"width": (offsets[1], self._bell_width), "fall": (offsets[2], self._bell_width)}
            changes |= {"smallest_share": (None, LOGIT)} if lines.curve[4].value > _UNUSED else {}
            changes |= {"floor": (offsets[3], LOGIT)} if lines.curve[5].value > _UNUSED else {}
        for key, (change, conversion) in changes.items():
            self._draft.tie(f"{table}.{key}", f"{other}.{key}", change, conversion)
        self._draft.put(f"{table}.height", height)
        self._set_range(table, first, len(self._points) - 1, lines.line)

    def _add_ratio(self, table: str, lines: SelectivityLines) -> None:
        """Add the ratio of one sex's selectivity to the other's, whose logarithm is a line with one bend."""
        bend = self._draft.fixed(lines.by_sex[0], "a bend of the sexes' ratio")
        knots = list(zip([self._points[0], bend, self._points[-1]], lines.by_sex[1:], strict=True))
        self._add_on_knots(table, "log-linear", knots[bend <= knots[0][0] : 3 - (bend >= knots[2][0])], lines.line)

    def _add_on_knots(self, table: str, shape: str, knots: list[tuple[float, Parameter]], line: int) -> None:
        """Add a curve of this `shape` that has a parameter at each of some `knots`."""
        self._start(table, shape, line)
        self._draft.set(f"{table}.knots", self._written([knot for knot, _ in knots]), line)
        for number, (_, value) in enumerate(knots):
            self._draft.put(f"{table}.values.{number}", value)

    def _add_spline(self, table: str, lines: SelectivityLines) -> int:
        """Add a spline, and return the first bin in which it is not zero."""
        code, *slopes = lines.curve[:3]
        if code.value % _ZERO_BEFORE_KNOTS:
            raise self._source.in_control(code.line, "a spline whose knots are made automatically")
        knots = [each.value for each in lines.curve[3 : 3 + lines.special]]
        self._add_on_knots(table, "spline", list(zip(knots, lines.curve[3 + lines.special :], strict=True)), lines.line)
        for key, slope in zip(("first_slope", "last_slope"), slopes, strict=True):
            if slope.value < _NATURAL:
                self._draft.put(f"{table}.{key}", slope, Conversion(f"/ {self._axis.unit}", slope=1 / self._axis.slope))
        beyond = min(int(np.searchsorted(self._points, knots[-1], "right")), len(self._points) - 1)
        self._draft.set(f"{table}.flat_from", self._axis.written(self._points[beyond]), lines.line)
        return int(np.searchsorted(self._points, knots[0])) if code.value >= _ZERO_BEFORE_KNOTS else 0

    def _add_random_walk(self, table: str, lines: SelectivityLines) -> int:
        """Add a random walk over the ages, and return the first age at which it is not zero."""
        knots: list[tuple[float, Parameter]] = []
        for age, line in enumerate(lines.curve[1:], 1):
            step = line if line.value > _UNUSED else knots[-1][1] if knots and knots[-1][0] == age - 1 else None
            if step and not (self._draft.is_fixed(step) and not step.value):
                knots.append((age, step))
        if knots:
            self._add_on_knots(table, "random-walk", knots, lines.line)
        return next((age for age, line in enumerate(lines.curve) if line.value != -1000), len(self._points))

    def _mirror_retention(self, fleet: int, path: str) -> None:
        """Give the gear whose table has the name `path` the retention of the fleet with this number."""
        while self._all[fleet].discards < 0:
            fleet = -self._all[fleet].discards
        if self._all[fleet].discards:
            self._draft.update(
                f"{path}.retention", same_as=self._source.names[fleet], by="age" if self._is_by_age else None
            )

    def _add_retention(self, fleet: int, path: str) -> None:
        """Add the retention and any survival of discards of the fleet with this number."""
        draft, lines = self._draft, self._all[fleet]
        if self._is_by_age and self._source.control.by_length[fleet].discards:
            raise self._source.in_control(lines.line, "retention by both length and age")
        if lines.discards < 0:
            self._mirror_retention(fleet, path)
            return
        for key, first in (("retention", 0), ("survival", 4))[: lines.discards]:
            midpoint, width, level, of_males = lines.retention[first : first + 4]
            differs = self._source.data.sexes > 1 and not (draft.is_fixed(of_males) and not of_males.value)
            self._add_logistic(f"{path}.{key}", midpoint, width, is_followed=differs)
            if key == "survival":
                draft.put(f"{path}.discard_mortality", dataclasses.replace(level, value=min(level.value, 1)), PLAIN)
            else:
                draft.put(f"{path}.max_retention", level, LOGIT)
            if differs:
                self._start(f"{path}.males.{key}", "logistic", of_males.line)
                draft.tie(f"{path}.males.{key}.midpoint", f"{path}.{key}.midpoint", of_males, self._axis)
                draft.tie(f"{path}.males.{key}.width", f"{path}.{key}.width")
