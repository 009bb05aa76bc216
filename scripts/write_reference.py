"""Write docs/case-file.md from the declarations of the case file's entries."""

import json
import math
from pathlib import Path

from fe_fish.case import limits
from fe_fish.case.declare import Table
from fe_fish.case.reading import declared
from fe_fish.case.tables import Box, EffortTable, FisheryTable, Gridded, TableFile, Variable
from fe_fish.case.text import LARGEST
from fe_fish.population.registry import built_in_models

PAGE = Path(__file__).parents[1] / "docs/case-file.md"
INTRODUCTION = """\
# Case-file reference

<!-- Written by scripts/write_reference.py: change the declarations, not this page. -->

A case is a TOML file. Paths are relative to it, and `--set table.key=value` overrides any entry. Each key stands
once, under the models that have it.

Quantities carry a unit, in quotes: `"40 cm"`, `"0.8 / year"`. Any unit of the right dimension will do; results,
estimates and covariances are in the one listed. Whatever the calendar, `year` is 365.25 days and `month` a twelfth
of that.

`t`, `mt` and `MT` are tonnes, `Mt` is a million of them, and `kt` is a thousand, or knots in a speed. `nmi` and `NM`
are nautical miles. `tons`, `miles` and `nm` have two meanings, and are refused. A value far from any known at sea is
warned of, and so is a key that has no effect.
"""
LIMITS = {
    "months of output": limits.MOST_MONTHS,
    "years of a spin-up or a projection": limits.MOST_YEARS,
    "size cells, or length bins of a result": limits.MOST_SIZE_CELLS,
    "cells of a map, or pieces into which all cells of effort, catch and output cut the domain": limits.MOST_MAP_CELLS,
    "draws, restarts or random closures": limits.MOST_RUNS,
    "deviations of one parameter over a map, or estimated in all": limits.MOST_DEVIATIONS,
    "rows of a table": limits.MOST_ROWS,
    "MB of a text file or a table, unpacked": round(LARGEST / 1e6),
}
# Tables that recur inside others are listed once, at the end.
RECURRING = {
    "A box": (Box, ""),
    "A field from a file": (Gridded, "`domain.mask` and `domain.bathymetry` take the keys from `file` to `level` too."),
    "A table of catch, effort or lengths": (
        EffortTable,
        "All other tables take the keys from `file` to `day_first` too. `intensity` is for effort only."
        " An index takes the keys from `file` to `cell`, `sets` and `position` too.",
    ),
}


def row(path: str, table: type[Table], key: str) -> str:
    """Return the Markdown row for the `key` of a `table`, whose dotted name is `path`."""
    field, measure = table.model_fields[key], table.measure(key)
    default = "" if field.is_required() or field.default in (None, {}, "", ()) else f"`{json.dumps(field.default)}`"
    meaning, unit = str(field.description), measure.unit if measure and measure.unit != "1" else ""
    if measure:
        limits = ((">", measure.above), ("≥", measure.at_least), ("≤", measure.at_most))
        notes = [f"`{measure.symbol}`"] * bool(measure.symbol) + [f"{s} {x:g}" for s, x in limits if math.isfinite(x)]
        meaning += f" ({', '.join(notes)})" if notes else ""
    return f"| `{path}` | {'required' if field.is_required() else default} | {unit} | {meaning} |"


def section(title: str, rows: list[str], note: str = "") -> str:
    """Return a Markdown section with a title, a table of these rows, and any note below it."""
    lines = [f"\n## {title}\n", "| Key | Default | Unit | Meaning |", "| --- | --- | --- | --- |", *rows, ""]
    return "\n".join(lines) + f"\n{note}\n" * bool(note)


def recurs(table: type[Table], key: str) -> bool:
    """Return whether a table's key is listed once under RECURRING, and so is left out of the models' sections."""
    inherited = any(
        issubclass(table, base) and key in base.model_fields for base in (Variable, FisheryTable, TableFile)
    )
    return inherited or table in (Box, Gridded, FisheryTable, EffortTable)


def reference() -> str:
    """Return the text of the page, with the keys grouped by the models that have them."""
    models_by_row: dict[str, list[str]] = {}
    for model in built_in_models():
        for line in dict.fromkeys(row(*item) for item in declared(model.settings) if not recurs(*item[1:])):
            models_by_row.setdefault(line, []).append(model.name)
    groups: dict[tuple[str, ...], list[str]] = {}
    for line, models in models_by_row.items():
        groups.setdefault(tuple(models), []).append(line)
    sections = [section(", ".join(models), groups[models]) for models in sorted(groups, key=lambda each: -len(each))]
    sections += [section(title, [row(*item) for item in declared(t)], note) for title, (t, note) in RECURRING.items()]
    limit_rows = [f"| {what} | {limit:,} |\n" for what, limit in LIMITS.items()]
    ending = "\n## Limits\n\nMore is refused at once, and so is a mesh that would not fit in memory.\n\n"
    return INTRODUCTION + "".join([*sections, ending, "| Of | At most |\n| --- | --- |\n", *limit_rows])


if __name__ == "__main__":
    PAGE.write_text(reference())
