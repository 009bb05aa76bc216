"""Coefficients that a case file gives as a quantity, a standard law or a table, for all regions or for each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any

from pydantic import Discriminator, Tag

from fe_fish.case.declare import Measure, Table, keyword
from fe_fish.case.limits import FISH_AGE, FISH_LENGTH, RATE
from fe_fish.case.tables import ValueTable
from fe_fish.errors import InputError, suggest


def _kind(written: Any) -> str:
    """Return the tag of the member of `Written` that an entry is: a plain value, a file's table, or a dictionary."""
    return "<value>" if not isinstance(written, dict) else "<table>" if "file" in written else "<parts>"


# A coefficient as a case file gives it: a quantity, a file's table, or a dictionary for a law or for regions.
type Written = Annotated[
    Annotated[ValueTable, Tag("<table>")]
    | Annotated[dict[str, Written], Tag("<parts>")]
    | Annotated[str | float, Tag("<value>")],
    Discriminator(_kind),
]

_OWN = Measure("")  # stands for the unit and the range of the coefficient itself
_LENGTH = Measure("m", above=0, usual=FISH_LENGTH)
_TIME = Measure("s", above=0, usual=FISH_AGE)
_KEYS_BY_LAW: dict[str, dict[str, Measure]] = {  # the standard laws, which `population.coefficients` defines
    "von-bertalanffy": {"rate": Measure("1/s", above=0, usual=RATE), "asymptote": _LENGTH},
    "richards": {"rate": Measure("1/s", above=0, usual=RATE), "asymptote": _LENGTH, "shape": Measure("1", above=0)},
    "power": {"value": _OWN, "at": _LENGTH, "exponent": Measure("1")},
    "logistic": {"value": _OWN, "midpoint": _LENGTH, "width": _LENGTH},
    "ageing": {"young": _OWN, "old": _OWN, "timescale": _TIME},
    "seasonal": {"value": _OWN, "amplitude": Measure("1", at_least=0, at_most=1), "peak": Measure("1")},
}


@dataclass(frozen=True)
class Coefficient:
    """One coefficient of a case: a quantity, a standard `law` or a table, or else a coefficient for each region."""

    path: str  # the dotted name of its entry in the case file
    parameters: dict[str, tuple[float, Measure]]  # value and measure by dotted name, for all regions
    tables: dict[str, tuple[ValueTable, Measure]] = field(default_factory=dict)  # by their fields' dotted names
    law: str | None = None
    by_region: dict[str, "Coefficient"] = field(default_factory=dict)


def parse(path: str, written: Any, measure: Measure, regions: Sequence[str]) -> Coefficient:
    """Return the coefficient that a case file has `written` under the dotted name `path`.

    `written` is a quantity, a file's table, a dictionary with a key `law`, or a dictionary of those by region. A file's
    table has the one parameter `path`.scale, and the file is not read yet. `measure` has the coefficient's unit and
    range. `regions` are the names for which it may have separate values. Raises InputError if the entry is malformed or
    out of range, or gives values for only some of the regions.
    """
    if isinstance(written, ValueTable):
        scale = {f"{path}.scale": (written.scale, Measure("1", at_least=0))}
        return Coefficient(path, scale, {path: (written, measure)})
    if not isinstance(written, Mapping):
        return Coefficient(path, {path: _read(path, written, measure)})
    if "law" in written:
        return _standard(path, written, measure)
    if not regions or written.keys() != set(regions):
        if not written:
            raise InputError(f"{path}: give it a value, a law or a file")
        if unknown := written.keys() - set(regions):
            name = min(unknown)
            raise InputError(f"{path}.{name}: unknown key. {suggest(name, [*regions, 'law', 'file'])}")
        raise InputError(f"{path}: give every region a value; {', '.join(set(regions) - written.keys())} has none")
    parts = {name: parse(f"{path}.{name}", part, measure, regions) for name, part in written.items()}
    return Coefficient(
        path,
        {name: value for part in parts.values() for name, value in part.parameters.items()},
        {name: table for part in parts.values() for name, table in part.tables.items()},
        by_region=parts,
    )


def coefficients_in(table: Table, prefix: str = "") -> dict[str, Coefficient]:
    """Return the curves and tables given under a table's `coefficient_keys`, by key. Plain quantities are left out.

    `table` is a table of the case, such as `[parameters]`; a curve is a standard law, and a table a file of values.
    The keys get the `prefix`. Raises InputError for a malformed one.
    """
    entries = ((key, getattr(table, key), table.measure(key)) for key in table.coefficient_keys)
    return {
        prefix + key: parse(prefix + key, written, measure, ())
        for key, written, measure in entries
        if measure and not isinstance(written, float | None)
    }


def _standard(path: str, written: Mapping[str, Any], measure: Measure) -> Coefficient:
    """Return the coefficient at `path` that is written as a standard law, such as { law = "power", ... }.

    `measure` has the coefficient's unit and range. Raises InputError for an unknown law, or for wrong keys or values.
    """
    name = keyword(written["law"])
    if name not in _KEYS_BY_LAW:
        raise InputError(f"{path}.law: there is no law '{name}'. {suggest(name, _KEYS_BY_LAW)}")
    measures = _KEYS_BY_LAW[name]
    if written.keys() != {"law", *measures}:
        raise InputError(f"{path}: the law '{name}' takes {', '.join(measures)}")
    if name in ("von-bertalanffy", "richards") and measure.unit != "m/s":
        raise InputError(f"{path}: the law '{name}' is for growth")
    parameters = {
        f"{path}.{key}": _read(f"{path}.{key}", written[key], measure if key_measure is _OWN else key_measure)
        for key, key_measure in measures.items()
    }
    return Coefficient(path, parameters, law=name)


def _read(path: str, written: Any, measure: Measure) -> tuple[float, Measure]:
    """Return a written quantity's value in the unit of `measure`, and `measure`. Errors name the entry `path`."""
    try:
        return measure.read(written), measure
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
