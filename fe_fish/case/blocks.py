"""The tables `[blocks.NAME]`, by which a parameter has other values in some blocks of years."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any, Self

from pydantic import model_validator

from fe_fish.case.declare import Measure, Table, entry
from fe_fish.case.scales import Scale, ScaleName
from fe_fish.errors import InputError, suggest

BLOCKS = "blocks."  # in front of a parameter's name, for its values in blocks


class YearBlocks(Table):
    """The values that one parameter has in some blocks of years. Outside them it has its own."""

    years: tuple[tuple[int, int], ...] = entry(
        ..., "the first and the last year of each block, such as `[[1987, 1998], [1999, 2021]]`", min_length=1
    )
    values: tuple[str | float, ...] = entry(
        ..., "the parameter's value in each block; a fit names the first as `blocks.NAME.values.0`"
    )
    scale: ScaleName | None = entry(
        None, "if given, `values` are changes that are added to the parameter on this scale"
    )
    cumulative: bool = entry(False, "with `scale`: each change is from the block before, and not from the parameter")

    @model_validator(mode="after")
    def _blocks_fit(self) -> Self:
        """Refuse blocks that are reversed or overlap, a wrong number of values, and `cumulative` without a scale."""
        if len(self.values) != len(self.years):
            raise ValueError(f"there are {len(self.years)} blocks of years, but {len(self.values)} values")
        if any(first > last for first, last in self.years):
            raise ValueError("a block's first year must not be after its last")
        if any(earlier[1] >= later[0] for earlier, later in pairwise(sorted(self.years))):
            raise ValueError("the blocks of years must not overlap")
        if self.cumulative and not self.scale:
            raise ValueError("cumulative is for changes; give their scale")
        return self

    def block_of(self, year: int) -> int | None:
        """Return the number, from 0, of the block that a year is in, or None if it is in none."""
        return next((number for number, (first, last) in enumerate(self.years) if first <= year <= last), None)

    def names_in(self, name: str, block: int) -> list[str]:
        """Return the names of the values that bear on the parameter `name` in the block with this number."""
        return [f"{BLOCKS}{name}.values.{number}" for number in range(0 if self.cumulative else block, block + 1)]

    def value_in(self, name: str, block: int | None, value_of: Callable[[str], Any], own: Any) -> Any:
        """Return the value of the parameter `name` in a block, or its `own` value if the block is None.

        `value_of` returns the present value of each of the blocks' parameters, given its name.
        """
        if block is None:
            return own
        total = sum(map(value_of, self.names_in(name, block)))
        return Scale(self.scale).changed(own, total) if self.scale else total

    def slopes_in(self, name: str, block: int, value_of: Callable[[str], Any], own: Any) -> dict[str, Any]:
        """Return the derivatives of what `value_in` gives in a block, by `name` itself and by the blocks' values."""
        names = self.names_in(name, block)
        by_own, by_value = Scale(self.scale).slopes(own, sum(map(value_of, names))) if self.scale else (0.0, 1.0)
        return {name: by_own} | dict.fromkeys(names, by_value)


def block_parameters(
    tables: Mapping[str, YearBlocks], declared: Mapping[str, tuple[float, Measure]]
) -> dict[str, tuple[float, Measure]]:
    """Return the value and measure of each block's parameter, by a name such as "blocks.NAME.values.0".

    `tables` has the blocks by their parameter's name, and `declared` the parameters that can have blocks. Raises
    InputError for an unknown parameter, or for a value that is malformed or out of range.
    """
    parameters = {}
    for name, table in tables.items():
        if name not in declared:
            raise InputError(f"{BLOCKS}{name}: the model has no parameter '{name}'. {suggest(name, declared)}")
        measure = Scale(table.scale).measure_of_changes(declared[name][1]) if table.scale else declared[name][1]
        for number, written in enumerate(table.values):
            key = table.names_in(name, number)[-1]
            try:
                parameters[key] = measure.read(written), measure
            except ValueError as error:
                raise InputError(f"{key}: {error}") from None
    return parameters
