"""The parameter lines of a Stock Synthesis control file, and the further lines of those that vary in time."""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from fe_fish.io.foreign.stock_synthesis.values import ValueReader

NO_PRIOR, SYMMETRIC_BETA, BETA, LOGNORMAL, MEAN_LOGNORMAL, GAMMA, NORMAL = range(7)
TIMES_EXPONENTIAL, ADDED, REPLACED, ADDED_TO_LAST = range(4)  # the ways in which a block changes a parameter

type BlockYears = list[tuple[int, int]]

_AUTOMATIC = -12345  # as a lower bound, asks for the line that Stock Synthesis would make itself


@dataclass
class Parameter:
    """One parameter line, with any blocks and deviations that it has."""

    low: float
    high: float
    value: float
    prior_mean: float
    prior_sd: float
    prior_type: int
    phase: float
    line: int
    deviation_link: int = 0  # its code, or 0 if there are no deviations
    deviation_years: tuple[int, int] = (0, 0)
    deviation_phase: float = -1
    block_pattern: int = 0  # its number from 1, or 0 if there are no blocks
    block_function: int = 0
    block_years: BlockYears = field(default_factory=list)
    blocks: list["Parameter"] = field(default_factory=list)  # one for each of the `block_years`
    deviation_terms: list["Parameter"] = field(default_factory=list)  # the sd and the correlation of the deviations


def short_line(values: ValueReader, what: str) -> Parameter:
    """Read a parameter line of 7 values. `what` describes it, for messages."""
    low, high, value, mean, sd, kind, phase = values.row(what, 7).tolist()
    return _checked(values, Parameter(low, high, value, mean, sd, int(kind), phase, values.line))


def long_line(values: ValueReader, what: str) -> Parameter:
    """Read a parameter line of 14 values. `what` describes it, for messages."""
    parameter = short_line(values, what)
    covariate, link, first, last, phase, pattern, function = values.numbers(what, 7).tolist()
    if covariate:
        raise values.unsupported(f"the link of {what} to the environment or to the stock's density")
    if pattern < 0:
        raise values.unsupported(f"the trend of {what}")
    years = int(first), int(last)
    return dataclasses.replace(
        parameter,
        deviation_link=int(link),
        deviation_years=years,
        deviation_phase=phase,
        block_pattern=int(pattern),
        block_function=int(function),
    )


def _checked(values: ValueReader, parameter: Parameter) -> Parameter:
    """Return a parameter that has just been read, unless it is estimated within reversed bounds or a faulty prior."""
    if parameter.phase >= 0 and parameter.low != _AUTOMATIC:
        if parameter.low > parameter.high:
            raise values.error_at_line("a parameter's lower bound is above its upper one")
        if parameter.prior_type > NORMAL or (parameter.prior_type > NO_PRIOR and parameter.prior_sd <= 0):
            raise values.error_at_line("a parameter's prior must have a type from 0 to 6, and an sd above zero")
    return parameter


def read_variation(
    values: ValueReader, parameters: Iterable[Parameter], patterns: Sequence[BlockYears], generation: int
) -> None:
    """Read the lines of the blocks and the deviations that some parameters have, and store them in those.

    `patterns` are the file's patterns of blocks. `generation` is its code for these lines: 0 if they are left out and
    made automatically, 1 if they are there, and 2 if they are there but may each ask to be made automatically.
    """

    def next_line(what: str, automatic: Parameter) -> Parameter:
        """Return the next line, or the `automatic` one if the file asks for that."""
        stated = short_line(values, what) if generation else automatic
        return automatic if generation == 2 and stated.low == _AUTOMATIC else stated

    for parameter in parameters:
        if parameter.block_pattern > len(patterns) or (
            parameter.block_pattern and parameter.block_function not in range(4)
        ):
            raise values.error_at(parameter.line, "there is no such pattern of blocks, or no such function of them")
        if parameter.block_pattern:
            parameter.block_years = patterns[parameter.block_pattern - 1]
            automatic = _automatic_block(parameter)
            parameter.blocks = [next_line("the parameter of a block", automatic) for _ in parameter.block_years]
        if parameter.deviation_link:
            sd, correlation = (
                Parameter(value, value, value, 0, 1, NO_PRIOR, -5, parameter.line) for value in (0.5, 0.0)
            )
            parameter.deviation_terms = [
                next_line("the sd of deviations", sd),
                next_line("the correlation of deviations", correlation),
            ]


def _automatic_block(base: Parameter) -> Parameter:
    """Return the line that Stock Synthesis makes for each block of a parameter, if the control file has none."""
    if base.block_function == REPLACED:
        return Parameter(
            base.low, base.high, base.value, base.prior_mean, base.prior_sd, base.prior_type, base.phase, base.line
        )
    low, high = base.low - base.value, base.high - base.value
    if base.block_function == TIMES_EXPONENTIAL and min(base.low, base.value, base.high) > 0:
        low, high = math.log(base.low / base.value), math.log(base.high / base.value)
    return Parameter(low, high, 0, 0, (high - low) / 4, NORMAL, 4, base.line)
