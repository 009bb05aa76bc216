"""Write docs/case-file.md from the declarations of the case file's entries."""

import json
import math
from pathlib import Path

from fe_fish.case.declare import Table
from fe_fish.case.reading import declared
from fe_fish.case.tables import Gridded, Variable
from fe_fish.models.ocean_size.settings import OceanSize as Settings

PAGE = Path(__file__).parents[1] / "docs/case-file.md"
INTRODUCTION = """\
# Case-file reference

<!-- Written by scripts/write_reference.py: change the declarations, not this page. -->

A case is a TOML file. Paths are relative to it, and `--set table.key=value` overrides any entry.

Quantities carry a unit, in quotes: `"40 cm"`, `"0.8 / year"`. Any unit of the right dimension will do. Whatever
the calendar, `year` is 365.25 days and `month` a twelfth of that.
"""


def row(path: str, table: type[Table], key: str) -> str:
    field, measure = table.model_fields[key], table.measure(key)
    default = (
        "required"
        if field.is_required()
        else ""
        if field.default in (None, {}, "")
        else f"`{json.dumps(field.default)}`"
    )
    meaning = str(field.description)
    if measure:
        limits = ((">", measure.above), ("≥", measure.at_least), ("≤", measure.at_most))
        notes = [f"`{measure.symbol}`"] * bool(measure.symbol) + [f"{s} {x:g}" for s, x in limits if math.isfinite(x)]
        meaning += f" ({', '.join(notes)})" if notes else ""
    return f"| `{path}` | {default} | {meaning} |"


def section(title: str, rows: list[str]) -> str:
    return "\n".join([f"\n## {title}\n", "| Key | Default | Meaning |", "| --- | --- | --- |", *rows, ""])


def reference() -> str:
    groups: dict[str, list[str]] = {}
    for path, table, key in declared(Settings):
        if not (table is Gridded or (issubclass(table, Variable) and key in Variable.model_fields)):
            group, _, rest = path.partition(".")
            groups.setdefault(f"`[{group}]`" if rest else "Top level", []).append(row(rest or path, table, key))
    groups["A field from a file"] = [row(*item) for item in declared(Gridded)]
    closing = "\n`domain.mask` and `domain.bathymetry` take the keys from `file` to `level` too.\n"
    return INTRODUCTION + "".join(section(title, rows) for title, rows in groups.items()) + closing


if __name__ == "__main__":
    PAGE.write_text(reference())
