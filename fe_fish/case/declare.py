"""How an entry of a case file is declared: once, with its unit, default, bounds and meaning."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from fe_fish.case.units import magnitude, spell
from fe_fish.errors import InputError


@dataclass(frozen=True)
class Measure:
    """The unit in which an entry is held, its admissible range, and its symbol in the paper."""

    unit: str
    symbol: str = ""
    above: float = -math.inf
    at_least: float = -math.inf
    at_most: float = math.inf

    def read(self, written: object) -> float:
        try:
            value = magnitude(written, self.unit)
        except InputError as error:
            raise ValueError(str(error)) from None
        for broken, words, limit in (
            (value <= self.above, "above", self.above),
            (value < self.at_least, "at least", self.at_least),
            (value > self.at_most, "at most", self.at_most),
        ):
            if broken:
                raise ValueError(f"must be {words} {spell(limit, self.unit)}, but is {written}")
        return value


def quantity(default: Any, unit: str, meaning: str, symbol: str = "", **bounds: float) -> Any:
    """Declare a number with a unit, or a list of them. A default of `...` makes it required."""
    field = Field(default, description=meaning)
    field.metadata.append(Measure(unit, symbol, **bounds))
    return field


def entry(default: Any, meaning: str, **constraints: Any) -> Any:
    """Declare an entry that has no unit. A default of `...` makes it required."""
    return Field(default, description=meaning, **constraints)


def count(default: Any, meaning: str, at_least: int = 1) -> Any:
    """Declare a whole number."""
    field = Field(default, description=meaning, ge=at_least)
    field.metadata.append(BeforeValidator(_no_boolean))
    return field


def _no_boolean(written: Any) -> Any:
    if isinstance(written, bool):
        raise ValueError(f"should be a whole number, but is {str(written).lower()}")
    return written


def in_lower_case(table: dict[str, Any], known: Collection[str]) -> dict[str, Any]:
    """With the known keys as they are declared. One that is there in two spellings stays, to be refused."""
    lower = [str(key).lower() for key in table]
    return {
        name if name in known and lower.count(name) == 1 else key: table[key]
        for key, name in zip(table, lower, strict=True)
    }


class Table(BaseModel):
    """A table of a case file. It refuses unknown keys, and holds quantities in their declared units."""

    model_config = ConfigDict(extra="forbid", frozen=True, validate_default=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def measure(cls, name: str) -> Measure | None:
        return next((item for item in cls.model_fields[name].metadata if isinstance(item, Measure)), None)

    shorthand: ClassVar[str] = ""  # the key that a bare text stands for: "a.csv" for { file = "a.csv" }

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, written: Any) -> Any:
        if isinstance(written, dict):
            return in_lower_case(written, cls.model_fields)
        return {cls.shorthand: written} if cls.shorthand and isinstance(written, str | Path) else written

    @field_validator("*", mode="before")
    @classmethod
    def _convert(cls, written: Any, info: ValidationInfo) -> Any:
        measure = cls.measure(str(info.field_name))
        kind = cls.model_fields[str(info.field_name)].annotation
        if isinstance(written, str) and Literal in map(get_origin, (kind, *get_args(kind))):
            return written.strip().lower()
        if measure is None or written is None:
            return written
        if isinstance(written, list | tuple):
            return [measure.read(item) for item in written]
        return measure.read(written)

    def quantities(self, prefix: str = "") -> dict[str, tuple[float, Measure]]:
        """The single quantities that this table sets, by name."""
        measured = ((name, value, self.measure(name)) for name, value in self)
        return {prefix + name: (value, how) for name, value, how in measured if how and isinstance(value, float)}

    def files(self) -> list[Path]:
        """Every file that this table, or one inside it, names."""
        return list(dict.fromkeys(_files(self)))

    def written(self) -> dict[str, Any]:
        """Every entry, defaults included, in the form that a case file takes."""
        return {name: _write(value, self.measure(name)) for name, value in self if value is not None}


def _files(value: Any) -> list[Path]:
    inner = dict(value).values() if isinstance(value, Table | dict) else value if isinstance(value, tuple) else ()
    return [value] if isinstance(value, Path) else [path for item in inner for path in _files(item)]


def _write(value: Any, measure: Measure | None) -> Any:
    if isinstance(value, Table):
        return value.written()
    if isinstance(value, dict):
        return {key: _write(item, None) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_write(item, measure) for item in value]
    if measure is not None:
        return spell(value, measure.unit)
    return str(value) if isinstance(value, Path) else value


def _locate(path: Path, info: ValidationInfo) -> Path:
    folder = Path((info.context or {}).get("folder", "."))
    found = (folder / path.expanduser()).resolve()
    if not found.is_file():
        raise ValueError(f"there is no file {found}; paths are relative to the case file")
    return found


File = Annotated[Path, AfterValidator(_locate)]
