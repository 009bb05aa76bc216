"""Write docs/case-file.md from the declarations of the case file's entries, with examples from the manual."""

import json
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from markdown.extensions.toc import slugify

from fe_fish.case import limits
from fe_fish.case.declare import Table
from fe_fish.case.reading import declared
from fe_fish.case.text import LARGEST
from fe_fish.population.registry import built_in_models

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs/case-file.md"
INTRODUCTION = """\
# Case-file reference

<!-- Written by scripts/write_reference.py: change the declarations, not this page. -->

A case is a TOML file, and this page has a section for each of its tables. `NAME` stands for a name that you choose,
such as a fleet's. Paths are relative to the case file, and `--set table.key=value` overrides any entry. A key that only
some models have ends with their names in italics.

Quantities carry a unit, in quotes: `"40 cm"`, `"0.8 / year"`. Any unit of the right dimension will do, and summaries
give values in the one that is listed here. Whatever the calendar, `year` is 365.25 days and `month` a twelfth of that.

`t`, `mt` and `MT` are tonnes, `Mt` is a million of them, and `kt` is a thousand, or knots in a speed. `nmi` and `NM`
are nautical miles. `tons`, `miles` and `nm` have two meanings, and are refused. A value far from any known at sea gets
a warning, and so does a key that has no effect.
"""
GUIDES = {  # the tables that each page explains, in the order of the reference. Other tables belong to their models.
    "data.md": ["domain", "forcing", "regions"],
    "first-assessment.md": ["size", "time", "output"],
    "accuracy.md": ["spin_up", "solver"],
    "first-form.md": ["initial"],
    "biology.md": ["parameters", "recruitment", "males"],
    "climate.md": ["thermal"],
    "extending.md": ["laws"],
    "fleets.md": ["fleets"],
    "tags.md": ["tags"],
    "estimation.md": ["estimate", "twin"],
    "assessment.md": ["indices", "varying", "blocks"],
    "uncertainty.md": ["ensemble", "sample"],
    "advice.md": ["projection", "scenarios", "optimise"],
    "zones.md": ["zones"],
}
LIMITS = {
    "months of output": limits.MOST_MONTHS,
    "years of a spin-up or a projection": limits.MOST_YEARS,
    "size cells, or length bins of a result": limits.MOST_SIZE_CELLS,
    "cells of a map, or pieces into which all cells of effort, catch and output cut the domain": limits.MOST_MAP_CELLS,
    "zones": limits.MOST_ZONES,
    "draws, restarts or random closures": limits.MOST_RUNS,
    "deviations of one parameter over a map, or estimated in all": limits.MOST_DEVIATIONS,
    "rows of a table": limits.MOST_ROWS,
    "MB of a text file or a table, unpacked": round(LARGEST / 1e6),
}
_TABLES_IN_EXAMPLE = 2
_FEW = 3  # rows, which are repeated where a link to the same ones elsewhere would be as long

type Row = tuple[str, str, str, str]  # a key, its default, its unit and its meaning
type Rows = dict[Row, list[str]]  # the models that have each row


def row_of(table: type[Table], key: str) -> Row:
    """Return the row of a table's key."""
    field, measure = table.model_fields[key], table.measure(key)
    default = "" if field.is_required() or field.default in (None, {}, "", ()) else f"`{json.dumps(field.default)}`"
    meaning, unit = str(field.description), measure.unit if measure and measure.unit != "1" else ""
    if measure:
        limits = ((">", measure.above), ("≥", measure.at_least), ("≤", measure.at_most))
        notes = [f"`{measure.symbol}`"] * bool(measure.symbol) + [f"{s} {x:g}" for s, x in limits if math.isfinite(x)]
        meaning += f" ({', '.join(notes)})" if notes else ""
    meaning = re.sub(r"docs/(\S+\.md)", lambda page: link_to_page(page[1]), meaning)
    return key, "required" if field.is_required() else default, unit, meaning


def link_to_page(name: str) -> str:
    """Return a link to a page of the manual, by its title."""
    return f"[{(PAGE.parent / name).read_text().partition('\n')[0].removeprefix('# ')}]({name})"


def all_tables() -> dict[str, Rows]:
    """Return the rows of every model's tables, by the table's dotted name. That of the top level is empty."""
    tables: dict[str, Rows] = {}
    for model in built_in_models():
        for path, table, key in declared(model.settings):
            models = tables.setdefault(path.rpartition(".")[0], {}).setdefault(row_of(table, key), [])
            models += [model.name] * (model.name not in models)
    return tables


def models_of(rows: Rows) -> tuple[str, ...]:
    """Return the names of the models that have any of some rows."""
    return tuple(model.name for model in built_in_models() if any(model.name in each for each in rows.values()))


def example(name: str, sources: Iterable[Path]) -> str:
    """Return a fenced block with a top-level table, from the first of some pages and case files that has it.

    A table under its own header is preferred to one that is written on a line.
    """
    for source in sources:
        text = source.read_text()
        if source.suffix == ".md":
            text = "[end of a block]\n".join(re.findall(r"(?ms)^```toml.*?\n(.*?)^```", text))
        tables = [table for table in re.split(r"(?m)^(?=\[)", text) if re.match(rf"\[{name}[].]", table)]
        by_header = {table.partition("]")[0]: table.strip() for table in reversed(tables)}
        if found := sorted(by_header.values(), key=text.index) or re.findall(rf"(?m)^{name} = {{.*", text):
            return f"```toml\n{'\n\n'.join(found[:_TABLES_IN_EXAMPLE])}\n```\n"
    return ""


class Writer:
    """The text of the tables' sections. A table with the same keys as an earlier one becomes a link to that."""

    def __init__(self, tables: dict[str, Rows], order: list[str]) -> None:
        """Take the `tables` by their dotted names, and the `order` of the names at the top level."""
        self.tables = tables
        self.home: dict[str, str] = {}  # the name under which each table's keys are listed
        first: dict[frozenset[Row], str] = {}
        for name in sorted(tables, key=lambda name: (name.endswith(".NAME"), order.index(name.partition(".")[0]))):
            is_short_or_at_top = len(tables[name]) <= _FEW or name.removesuffix(".NAME") in order
            self.home[name] = name if is_short_or_at_top else first.setdefault(frozenset(tables[name]), name)

    def key(self, table: str, key: str) -> str:
        """Return a key as code, with a link to its own keys if it names a table inside a `table`."""
        path = f"{table}.{key}"
        inner = next((self.home[name] for name in (path, f"{path}.NAME") if name in self.home), None)
        return f"[`{key}`](#{slugify(inner, '-')})" if inner else f"`{key}`"

    def keys(self, name: str) -> Iterator[str]:
        """Yield the paragraphs that list a table's keys. Each model has parameters of its own, and a list for them."""
        rows = self.tables[name]
        if name == "parameters":
            for model in models_of(rows):
                yield f"### `[parameters]` of {model}\n"
                yield self.listing(name, {row: [model] for row, models in rows.items() if model in models})
        elif name:
            yield self.listing(name, rows)
        else:
            yield self.listing(name, {row: each for row, each in rows.items() if not self.has_section(row[0], each)})

    def has_section(self, key: str, models: list[str]) -> bool:
        """Return whether a key of the top level names a table in these `models`."""
        return set(models) <= set(models_of(self.tables.get(key, self.tables.get(f"{key}.NAME", {}))))

    def listing(self, name: str, rows: Rows) -> str:
        """Return some rows of the named table in Markdown. Those that only some of its models have end with those."""
        everywhere, keys = models_of(rows), [row[0] for row in rows]
        cells = []
        for row in sorted(rows, key=lambda row: keys.index(row[0])):
            key, default, unit, meaning = row
            others = [model for model in everywhere if model not in rows[row]]
            note = f"not {others[0]}" if len(others) == 1 < len(rows[row]) else ", ".join(rows[row])
            cells.append((self.key(name, key), default, unit, meaning + f" — *{note}*" * bool(others)))
        return markdown_table(("Key", "Default", "Unit", "Meaning"), cells)

    def section(self, top: str, guides: list[str]) -> Iterator[str]:
        """Yield the paragraphs on a table of the top level and on those inside it, with links to some `guides`."""
        names = [name for name in self.tables if name == self.home[name] and name.partition(".")[0] == top]
        models = models_of({row: each for name in names for row, each in self.tables[name].items()})
        pages = guides or [f"{model.removesuffix('-4')}.md" for model in models]
        yield f"## `[{names[0]}]`\n"
        meaning = next(row[3] for row in self.tables[""] if row[0] == top)
        links = " and ".join(map(link_to_page, pages))
        yield f"{meaning[0].upper()}{meaning[1:]}. See {links}.\n\nModels: {', '.join(models)}.\n"
        cases = sorted(ROOT.glob("fe_fish/cases/*/case.toml"))
        own_cases = [case for case in cases if any(f'model = "{model}"' in case.read_text() for model in models)]
        yield example(top, [*(PAGE.parent / page for page in pages), *own_cases])
        for name in names:
            if name != names[0]:
                yield f"### `[{name}]`\n"
                if others := [f"`{other}`" for other, home in self.home.items() if home == name != other]:
                    more = f", and {len(others) - _FEW} more" * (len(others) > _FEW)
                    yield f"These are also the keys of {', '.join(others[:_FEW])}{more}.\n"
            yield from self.keys(name)


def markdown_table(header: tuple[str, ...], rows: list[tuple[str, ...]]) -> str:
    """Return a table in Markdown, without its empty columns."""
    kept = [any(column) for column in zip(*rows, strict=True)]
    lines = [
        [cell for cell, keep in zip(row, kept, strict=True) if keep] for row in (header, ["---"] * len(kept), *rows)
    ]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def reference() -> str:
    """Return the text of the page."""
    tables = all_tables()
    guide_of = {name: [page] for page, names in GUIDES.items() for name in names}
    order = list(dict.fromkeys(["", *guide_of, *(name.partition(".")[0] for name in tables)]))
    writer = Writer(tables, order)
    parts = [INTRODUCTION, "## The top of the file\n", *writer.keys("")]
    parts += [paragraph for top in order[1:] for paragraph in writer.section(top, guide_of.get(top, []))]
    parts += ["## Limits\n", "More is refused at once, and so is a mesh that would not fit in memory.\n"]
    parts.append(markdown_table(("Of", "At most"), [(what, f"{limit:,}") for what, limit in LIMITS.items()]))
    return "\n".join(filter(None, parts))


if __name__ == "__main__":
    PAGE.write_text(reference())
