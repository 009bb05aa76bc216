"""How an entry of a case file is declared: once, with its unit, default, bounds and meaning."""

import math
import unicodedata
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import cache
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
    """The unit in which a quantity is held, its admissible and its usual range, and its symbol in the paper."""

    unit: str
    symbol: str = ""
    above: float = -math.inf
    at_least: float = -math.inf
    at_most: float = math.inf
    usual: tuple[float, float] = (-math.inf, math.inf)  # a value beyond these, but not zero, gets a warning
    implied: str = ""  # for a plain number that may also be written with a unit: the unit that it is in, such as ml/l

    def magnitude(self, written: object, difference: bool = False) -> float:
        """Return a written quantity's value in this unit, without checking its range.

        With `difference` the offset between units is ignored, so that "2 degC" is 2 K. If this measure is of a plain
        number with an `implied` unit, such as ml/l, a text with a unit is converted to that one. Raises InputError for
        a malformed quantity or a wrong unit.
        """
        has_unit = isinstance(written, str) and any(map(str.isalpha, written.replace("e", "")))
        return magnitude(written, self.implied if self.implied and has_unit else self.unit, difference)

    def read(self, written: object) -> float:
        """Return a written quantity's value in this unit. Raises ValueError if it is malformed or out of range.

        `written` is a text such as "40 cm", or a plain number. The admissible range is checked, but not the usual one.
        """
        try:
            value = self.magnitude(written)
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

    def unusual_value_warning(self, value: float) -> str | None:
        """Return a warning if a value is outside the usual range, as a wrong unit often makes it; otherwise None.

        `value` is in this unit. Zero never gets a warning.
        """
        low, high = self.usual
        if value == 0 or low <= value <= high:
            return None
        side, limit = ("below", low) if value < low else ("above", high)
        unit = f" {self.unit.removeprefix('1')}".rstrip()
        return f"{value:.3g}{unit} is {side} {limit:.3g}{unit}, which is unknown in nature; check its unit."


def quantity(default: Any, unit: str, meaning: str, symbol: str = "", **limits: Any) -> Any:
    """Declare a key that holds a number with a unit, or a list of them. A default of `...` makes it required.

    The value is held in `unit`. `meaning` is its description in the reference, `symbol` its symbol in the paper, and
    `limits` are further fields of Measure, such as `at_least=0`.
    """
    field = Field(default, description=meaning)
    field.metadata.append(Measure(unit, symbol, **limits))
    return field


def entry(default: Any, meaning: str, **constraints: Any) -> Any:
    """Declare a key that has no unit. A default of `...` makes it required.

    `meaning` is its description in the reference, and `constraints` are those of pydantic's Field.
    """
    return Field(default, description=meaning, **constraints)


def count(default: Any, meaning: str, at_least: int = 1, at_most: int | None = None) -> Any:
    """Declare a key that holds an integer from `at_least` to `at_most`, both included.

    `meaning` is its description in the reference. A default of `...` makes it required.
    """
    field = Field(default, description=meaning, ge=at_least, le=at_most)
    field.metadata.append(BeforeValidator(_no_boolean))
    return field


def _no_boolean(written: Any) -> Any:
    """Return a written value unchanged, but refuse true and false, which pydantic would take for 1 and 0."""
    if isinstance(written, bool):
        raise ValueError(f"should be a whole number, but is {str(written).lower()}")
    return written


def keyword(written: object) -> str:
    """Return a written keyword as declarations spell it: in lower case, in normal-width letters, with no full stop.

    Surrounding spaces are removed, and a value that is not text is first turned into text.
    """
    return unicodedata.normalize("NFKC", str(written)).strip().lower().removesuffix(".") or str(written).strip()


def in_lower_case(table: dict[str, Any], known: Collection[str]) -> dict[str, Any]:
    """Return a copy of a table with each key in lower case, if that makes it one of the `known` keys.

    Other keys stay as written. So does a key that the table has in two spellings, so that it is refused later.
    """
    lower = [str(key).lower() for key in table]
    return {
        name if name in known and lower.count(name) == 1 else key: table[key]
        for key, name in zip(table, lower, strict=True)
    }


class Table(BaseModel):
    """A table of a case file. It refuses unknown keys, and holds quantities in their declared units."""

    model_config = ConfigDict(extra="forbid", frozen=True, validate_default=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    @cache
    def measure(cls, name: str) -> Measure | None:
        """Return the unit and the range of the key `name`, or None if it is not a quantity."""
        declared = cls.model_fields[name].metadata if name in cls.model_fields else []
        return next((item for item in declared if isinstance(item, Measure)), None)

    shorthand: ClassVar[str] = ""  # the key that a bare text is the value of: "a.csv" for { file = "a.csv" }
    accuracy_keys: ClassVar[tuple[str, ...]] = ()  # keys that `solver.accuracy` chooses if they are left out
    derived_keys: ClassVar[tuple[str, ...]] = ()  # keys whose only valid value follows from the other keys
    coefficient_keys: ClassVar[tuple[str, ...]] = ()  # quantities that may be given as a curve or a table instead
    parameter_lists: ClassVar[tuple[str, ...]] = ()  # lists of quantities whose items a fit can estimate

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, written: Any) -> Any:
        """Return a table's written entries with its declared keys in lower case, less those that are set to None.

        A bare text or path becomes the value of the key `shorthand`, if the table has one.
        """
        if isinstance(written, dict):
            entries = in_lower_case(written, cls.model_fields)
            return {key: value for key, value in entries.items() if value is not None or key not in cls.model_fields}
        return {cls.shorthand: written} if cls.shorthand and isinstance(written, str | Path) else written

    @field_validator("*", mode="before")
    @classmethod
    def _convert(cls, written: Any, info: ValidationInfo) -> Any:
        """Return a key's written value with quantities as numbers in their declared unit, and keywords normalised.

        `info` names the key. A quantity that is malformed or out of range raises ValueError. Any other value, and a
        curve or a table under one of the `coefficient_keys`, is returned unchanged.
        """
        measure = cls.measure(str(info.field_name))
        kind = cls.model_fields[str(info.field_name)].annotation
        if isinstance(written, str) and Literal in map(get_origin, (kind, *get_args(kind))):
            return keyword(written)
        is_coefficient = info.field_name in cls.coefficient_keys and isinstance(written, dict)
        if measure is None or written is None or is_coefficient:
            return written
        if isinstance(written, list | tuple) and info.field_name not in cls.coefficient_keys:
            return [measure.read(item) for item in written]
        return measure.read(written)

    def quantities(self, prefix: str = "") -> dict[str, tuple[float, Measure]]:
        """Return the value and measure of each key that holds a single quantity, by `prefix` plus the key.

        Values are in their declared units. The items of the `parameter_lists` go by their positions, as "values.0".
        Keys that are None or hold any other list are left out, and so are the keys of the tables inside this one.
        """
        measured = (
            (key, item, self.measure(name))
            for name, value in self
            for key, item in (_items(name, value) if name in self.parameter_lists else [(name, value)])
        )
        return {
            prefix + name: (value, measure) for name, value, measure in measured if measure and isinstance(value, float)
        }

    @classmethod
    def _default(cls, name: str) -> Any:
        """Return a key's default, with quantities as numbers in their declared unit. It is None if there is none."""
        field, measure = cls.model_fields[name], cls.measure(name)
        default = None if field.is_required() else field.get_default(call_default_factory=True)
        if measure is None or default is None or isinstance(default, dict):
            return default
        return tuple(map(measure.read, default)) if isinstance(default, list | tuple) else measure.read(default)

    @classmethod
    def written_default(cls, name: str) -> Any:
        """Return a key's default in the form that `written` gives, or None if there is none.

        The default of a table has only the entries that its declaration lists, so it is usually empty.
        """
        return _write(cls._default(name), cls.measure(name), str)

    def changed(self, *names: str) -> list[str]:
        """Return the keys, among `names`, whose values differ from their defaults.

        A key that the case states at its default value is not among them. One that holds a Table always is.
        """
        return [name for name in names if getattr(self, name) != self._default(name)]

    def unused_keys(self) -> Iterator[tuple[str, str]]:
        """Yield each key of this table that is set but has no effect, with the reason as a clause."""
        return iter(())

    def entry_warnings(self, prefix: str = "") -> Iterator[str]:
        """Yield a warning for each unused key and each unusual value, in this table and in the tables inside it.

        `prefix` is the table's dotted name with a final dot, which goes before each key.
        """
        for name, reason in self.unused_keys():
            yield f"{prefix}{name} has no effect: {reason}."
        for name, value in self:
            measure = None if isinstance(value, dict) else self.measure(name)
            for key, item in _items(prefix + name, value):
                if isinstance(item, Table):
                    yield from item.entry_warnings(f"{key}.")
                elif measure and item is not None and (warning := measure.unusual_value_warning(item)):
                    yield f"{prefix}{name}: {warning}"

    def files(self) -> list[Path]:
        """Return the path of every file that this table, or a table inside it, names. Each comes once."""
        return list(dict.fromkeys(_files(self)))

    def written(self, spell_path: Callable[[Path], str] = str) -> dict[str, Any]:
        """Return every entry that has a value, defaults included, as a case file has it. `spell_path` writes paths.

        The result is nested dictionaries and lists, with quantities as texts in their declared units, such as "0.4 m".
        """
        return {name: _write(value, self.measure(name), spell_path) for name, value in self if value is not None}


def _items(path: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield the dotted name and value of each item in nested lists and dictionaries, whose own name is `path`.

    A list's items are named by their positions. Any other value, a Table too, is yielded as one item.
    """
    if isinstance(value, dict | list | tuple):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _items(f"{path}.{key}", item)
    else:
        yield path, value


def _files(table: Table) -> Iterator[Path]:
    """Yield the path of each file that a table, or a table inside it, names.

    A file comes as often as it is named.
    """
    for _, item in _items("", dict(table)):
        if isinstance(item, Table):
            yield from _files(item)
        elif isinstance(item, Path):
            yield item


def _write(value: Any, measure: Measure | None, spell_path: Callable[[Path], str]) -> Any:
    """Return an entry's value as a case file has it: quantities with the unit of `measure`, paths by `spell_path`."""
    if isinstance(value, Table):
        return value.written(spell_path)
    if isinstance(value, dict):
        return {key: _write(item, None, spell_path) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_write(item, measure, spell_path) for item in value]
    if measure is not None and value is not None:
        return spell(value, measure.unit)
    return spell_path(value) if isinstance(value, Path) else value


def is_data(path: Path) -> bool:
    """Return whether a path is a file, or the folder of a Zarr store."""
    try:
        return path.is_file() or any((path / name).is_file() for name in ("zarr.json", ".zgroup"))
    except (OSError, ValueError):  # no file can have such a name
        return False


def from_home(path: Path) -> Path:
    """Return the path with a leading ~ replaced by the home folder that it names, or unchanged if there is none."""
    try:
        return path.expanduser()
    except RuntimeError:
        return path


def _locate(path: Path, info: ValidationInfo) -> Path:
    """Return the absolute path of a file that is named relative to the case's folder, `info.context["folder"]`.

    Raises ValueError if there is no such file or Zarr store.
    """
    folder = Path((info.context or {}).get("folder", "."))
    absolute = (folder / from_home(path)).resolve()
    if not is_data(absolute):
        raise ValueError(f"there is no file {absolute}; paths are relative to the case file")
    return absolute


File = Annotated[Path, AfterValidator(_locate)]
