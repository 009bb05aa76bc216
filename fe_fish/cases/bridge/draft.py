"""A case in the making: its entries, its tables, what it estimates, and where in the source each entry came from."""

import dataclasses
import math
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fe_fish.case.blocks import BLOCKS
from fe_fish.case.varying import VARYING
from fe_fish.cases.bridge.conversions import PLAIN, Conversion, prior_of
from fe_fish.cases.bridge.source import Source
from fe_fish.errors import InputError
from fe_fish.io.foreign.stock_synthesis import parameters as codes
from fe_fish.io.foreign.stock_synthesis.parameters import Parameter

_PRIORS, _DEVIATIONS = 11, 12  # the kinds of likelihood, as the control file's weights number them
_TIMES_EXPONENTIAL, _ADDED, _WALK, _REVERTING, _WITHIN_BOUNDS = range(1, 6)  # the links of deviations
_HOLDS = 20  # added to a link, makes the last deviation hold
_INSIDE = 1e-6  # the share of its range by which a start keeps clear of a bound
LEAST_WEIGHT = 1e-6  # stands for a weight of zero on a prior of deviations


class Draft:
    """The case for a `source`. `tables` has its tables by their files' names, indexed by the source's lines.

    `notes` has a sentence for each thing that is left out or done differently, but should not change the answer.
    """

    def __init__(self, source: Source) -> None:
        self.source = source
        self.entries: dict[str, Any] = {}
        self.tables: dict[str, pd.DataFrame] = {}
        self.notes: list[str] = []
        self._by_parameter: dict[str, dict[str, Any]] = defaultdict(dict)  # of `varying`, `bounds` and the like
        self._phases: dict[str, float] = {}
        self._origins: dict[str, tuple[Path, int]] = {}
        self._placed: dict[int, tuple[str, Conversion, Parameter]] = {}  # by the identity of the source's parameter

    def set(self, name: str, value: Any, line: int = 0, path: Path | None = None) -> None:
        """Set the entry of this dotted name, which comes from any `line` of the control file, or of that at `path`.

        A name that ends with a number is the next item of a list.
        """
        *tables, key = name.split(".")
        if is_item := key.isdecimal():
            *tables, key = tables
        holder = self.entries
        for table in tables:
            holder = holder.setdefault(table, {})
        holder[key] = [*holder.get(key, []), value] if is_item else value
        if line:
            self._origins[name] = path or self.source.control.path, line

    def update(self, table: str, line: int = 0, **entries: Any) -> None:
        """Set those `entries` of a table that are not None. They come from any `line` of the control file."""
        for key, value in entries.items():
            if value is not None:
                self.set(f"{table}.{key}", value, line)

    def has(self, name: str) -> bool:
        """Return whether an entry of this dotted name has been set from a line of the source."""
        return name in self._origins

    def note(self, sentence: str) -> None:
        """Add a sentence to the `notes`, unless it is there."""
        self.notes += [sentence] * (sentence not in self.notes)

    def is_estimated(self, phase: float) -> bool:
        """Return whether the source estimates the parameters of this phase."""
        return 0 <= phase <= self.source.starter.last_phase

    def varies(self, parameter: Parameter) -> bool:
        """Return whether a parameter has blocks, or deviations that are estimated."""
        return bool(parameter.blocks or (parameter.deviation_link and self.is_estimated(parameter.deviation_phase)))

    def is_fixed(self, *parameters: Parameter) -> bool:
        """Return whether all of some parameters are neither estimated nor vary."""
        return not any(self.is_estimated(each.phase) or self.varies(each) for each in parameters)

    def fixed(self, parameter: Parameter, what: str) -> float:
        """Return the value of a parameter that must be fixed. Raises Unsupported, naming `what` it is, if it is not."""
        if not self.is_fixed(parameter):
            raise self.source.in_control(parameter.line, f"{what} that is estimated or varies")
        return parameter.value

    def require_constant(self, what: str, *parameters: Parameter) -> None:
        """Raise Unsupported, naming `what` they are, if any of some parameters varies in time."""
        if varying := [each for each in parameters if self.varies(each)]:
            raise self.source.in_control(varying[0].line, f"{what} that varies in time")

    def put(self, name: str, parameter: Parameter, conversion: Conversion = PLAIN) -> None:
        """Set the entry of this dotted name to a parameter, with its estimation, its blocks and its deviations.

        If the parameter has been put before, the new entry is tied to the first.
        """
        self.set(name, conversion.written(self._start_of(parameter)), parameter.line)
        if id(parameter) in self._placed:
            first, its_conversion, _ = self._placed[id(parameter)]
            difference = PLAIN.written(conversion.offset - its_conversion.offset)
            self._by_parameter["ties"][name] = {"to": first, "change": difference} if difference else first
            return
        self._placed[id(parameter)] = name, conversion, parameter
        self._estimate(name, parameter, conversion)
        self._vary(name, parameter, conversion)

    def tie(self, name: str, followed: str, change: Parameter | None = None, conversion: Conversion = PLAIN) -> None:
        """Make the entry of this dotted name follow another, plus any `change` on the scale of a `conversion`."""
        self.set(name, self._value_of(followed), change.line if change else 0)
        if change is None or (self.is_fixed(change) and not change.value):
            self._by_parameter["ties"][name] = followed
            return
        if change.blocks and change.block_function not in (codes.ADDED, codes.ADDED_TO_LAST):
            raise self.source.in_control(change.line, "blocks that replace or multiply an offset")
        if self.varies(change) and change.deviation_link % _HOLDS in (_TIMES_EXPONENTIAL, _WITHIN_BOUNDS):
            raise self.source.in_control(change.line, "deviations that are not simply added to an offset")
        written = conversion.of_changes().written(self._start_of(change))
        self._by_parameter["ties"][name] = {"to": followed, "change": written, "scale": conversion.scale}
        self._estimate(f"ties.{name}.change", change, conversion.of_changes())
        self._vary(name, change, conversion)

    def _value_of(self, name: str) -> Any:
        """Return the entry of this dotted name."""
        value: Any = self.entries
        for key in name.split("."):
            value = value[int(key) if isinstance(value, list) else key]
        return value

    def _start_of(self, parameter: Parameter) -> float:
        """Return a parameter's starting value, which is inside its bounds if it is estimated."""
        if not self.is_estimated(parameter.phase):
            return parameter.value
        margin = _INSIDE * min(parameter.high - parameter.low, 1)
        return float(np.clip(parameter.value, parameter.low + margin, parameter.high - margin))

    def _estimate(self, name: str, parameter: Parameter, conversion: Conversion) -> None:
        """List the entry of this dotted name as estimated, with its bounds and its prior, if the `parameter` is."""
        self._origins[name] = self.source.control.path, parameter.line
        if not self.is_estimated(parameter.phase) or parameter.low == parameter.high:
            return
        self._phases[name] = parameter.phase
        self._by_parameter["bounds"][name] = [conversion.written(parameter.low), conversion.written(parameter.high)]
        if parameter.prior_type > codes.NO_PRIOR and (weight := self.source.weight(_PRIORS)):
            if (prior := prior_of(parameter, conversion, weight)) is None:
                raise self.source.in_control(parameter.line, "a lognormal or gamma prior on a logarithm or a logit")
            self._by_parameter["priors"][name] = prior

    def add_normal_prior(self, parameter: Parameter, sd: float) -> Parameter:
        """Return a parameter whose prior is its own times a normal one about zero, which no weight of priors scales."""
        weight = self.source.weight(_PRIORS) or LEAST_WEIGHT
        if parameter.prior_type not in (codes.NO_PRIOR, codes.NORMAL) and self.is_estimated(parameter.phase):
            raise self.source.in_control(parameter.line, "a prior that is not normal on the initial recruitment")
        own = parameter.prior_sd**-2 if parameter.prior_type == codes.NORMAL and parameter.prior_sd else 0.0
        precision = own + sd**-2 / weight
        mean = own * parameter.prior_mean / precision
        return dataclasses.replace(parameter, prior_type=codes.NORMAL, prior_mean=mean, prior_sd=precision**-0.5)

    def _vary(self, name: str, parameter: Parameter, conversion: Conversion) -> None:
        """Give the entry of this dotted name the blocks and the deviations of a parameter."""
        self.add_blocks(name, parameter, conversion)
        if parameter.deviation_link and self.is_estimated(parameter.deviation_phase):
            self._add_deviations(name, parameter, conversion)

    def add_blocks(self, name: str, parameter: Parameter, conversion: Conversion) -> None:
        """Give the entry of this dotted name those blocks of a parameter that touch the model's years."""
        data, function = self.source.data, parameter.block_function
        pairs = zip(parameter.block_years, parameter.blocks, strict=True)
        is_cumulative = function == codes.ADDED_TO_LAST
        blocks = [
            (years, each)
            for years, each in pairs
            if years[0] <= data.last_year and (years[1] >= data.first_year or is_cumulative)
        ]
        if not blocks:
            return
        table: dict[str, Any] = {"years": [list(years) for years, _ in blocks]}
        if function == codes.TIMES_EXPONENTIAL and not conversion.is_proportional:
            blocks = [(years, self._as_replacement(parameter, each)) for years, each in blocks]
        elif function != codes.REPLACED:
            table["scale"] = "log" if function == codes.TIMES_EXPONENTIAL else conversion.scale
            conversion = PLAIN if function == codes.TIMES_EXPONENTIAL else conversion.of_changes()
        table["values"] = [conversion.written(self._start_of(each)) for _, each in blocks]
        self._by_parameter["blocks"][name] = table | ({"cumulative": True} if is_cumulative else {})
        self._origins[BLOCKS + name] = self.source.control.path, parameter.line
        for number, (_, each) in enumerate(blocks):
            self._estimate(f"{BLOCKS}{name}.values.{number}", each, conversion)

    def _as_replacement(self, base: Parameter, block: Parameter) -> Parameter:
        """Return the line that gives a block's value itself, from one that gives the logarithm of a factor on `base`.

        Raises Unsupported if that would change what is estimated, or under which prior.
        """
        is_free = self.is_estimated(block.phase)
        if (block.prior_type > codes.NO_PRIOR) if is_free else self.is_estimated(base.phase):
            raise self.source.in_control(base.line, "blocks that multiply a logarithm or a logit")
        low, value, high = (base.value * math.exp(min(each, 20)) for each in (block.low, block.value, block.high))
        return dataclasses.replace(block, low=min(low, high), value=value, high=max(low, high))

    def _add_deviations(self, name: str, parameter: Parameter, conversion: Conversion) -> None:
        """Give the entry of this dotted name the deviations of a parameter."""
        data, (holds, link) = self.source.data, divmod(parameter.deviation_link, _HOLDS)
        sd, correlation = (
            self.fixed(each, "an sd or a correlation of deviations") for each in parameter.deviation_terms
        )
        if link not in range(1, 6) or holds > 1 or (correlation and link >= _REVERTING):
            raise self.source.in_control(parameter.line, f"deviations of the link {link} with a correlation")
        table: dict[str, Any] = {"scale": conversion.scale, "sd": conversion.of_changes().written(sd)}
        if link == _TIMES_EXPONENTIAL and conversion.is_proportional:
            table = {"scale": "log", "sd": sd}
        elif link == _TIMES_EXPONENTIAL and conversion.scale == "log":
            table = {"scale": "log-log", "sd": sd, "about": conversion.written(0)}
        elif link == _WITHIN_BOUNDS and conversion.scale == "linear":
            between = [conversion.written(parameter.low), conversion.written(parameter.high)]
            table = {"scale": "logit", "sd": sd, "between": between}
        elif link in (_TIMES_EXPONENTIAL, _WITHIN_BOUNDS):
            raise self.source.in_control(parameter.line, f"deviations of the link {link} on a logarithm or a logit")
        first, last = (
            max(parameter.deviation_years[0], data.first_year),
            min(parameter.deviation_years[1], data.last_year),
        )
        if first > last:
            return
        weight = max(self.source.weight(_DEVIATIONS), LEAST_WEIGHT)
        table |= {"correlation": 1} if link == _WALK else {}
        table |= {"holds": True} if holds else {}
        table |= {"bias": 0} if table["scale"] == "log" else {}
        table |= {"weights": [[first, last, weight]]} if weight != 1 else {}
        self.add_varying(
            name, {"by": "year", "years": [first, last], **table}, parameter.deviation_phase, parameter.line
        )

    def add_varying(self, name: str, table: dict[str, Any], phase: float, line: int) -> None:
        """Add a table `[varying.NAME]`, from this line of the control file. Its deviations are estimated in `phase`."""
        self._by_parameter["varying"][name] = table
        self._phases[VARYING + name] = phase
        self._origins[VARYING + name] = self.source.control.path, line

    def finished(self) -> dict[str, Any]:
        """Return all entries of the case."""
        phases = [
            [name for name, its in self._phases.items() if its == phase] for phase in sorted({*self._phases.values()})
        ]
        of = self._by_parameter
        estimate = {
            "parameters": list(self._phases),
            "phases": phases[:-1],
            "bounds": of["bounds"],
            "priors": of["priors"],
        }
        further = {key: of[key] for key in ("varying", "blocks", "ties")}
        further["estimate"] = {key: value for key, value in estimate.items() if value}
        return self.entries | {key: table for key, table in further.items() if table}

    def located(self, error: InputError) -> InputError:
        """Return an error about the finished case as one about the file and line from which the entry or row came."""
        message = str(error)
        path, line = self.source.files[0], 1
        subject = re.sub(r"^estimate\.(bounds|priors)\.|^ties\.", "", message.partition(": ")[0]) + "."
        quoted = [name for name in re.findall(r"'([^']+)'", message) if name in self._origins]

        def nearness(name: str) -> tuple[int, bool]:
            """Return how many leading keys an entry's name shares with the subject, and whether the message has it."""
            shared = sum(subject.startswith(name[: at.end()]) for at in re.finditer(r"\.", f"{name}."))
            return shared + subject.startswith(f"{name}."), name.rpartition(".")[2] in message

        if (row := re.search(r"\S*?(\w+\.csv), line (\d+)", message)) and row[1] in self.tables:
            lines = self.tables[row[1]].index
            path = self.source.files[-1] if row[1].startswith("weights") else self.source.data.path
            line, message = (
                lines[min(int(row[2]) - 2, len(lines) - 1)],
                message[: row.start()] + "a row" + message[row.end() :],
            )
        elif self._origins:
            path, line = self._origins[quoted[0] if quoted else max(self._origins, key=nearness)]
        return InputError(f"{path}, line {line}: this does not give a valid case. {message}")
