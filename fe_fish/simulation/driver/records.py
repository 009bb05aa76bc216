"""What the stages of a period hand on to each other: forwards, in the tangent-linear model, and in the adjoint.

All three have the same parts. The *state* has the named components that go on from period to period. The *values* are
those of the symbols that laws ask for. An *output* is anything else that one stage works out for the others.

A field is an array (level, node) on this rank's part of the mesh. The derivative by a field is this rank's share of it,
as `fem.layout` explains. A name that starts with `by_` is the derivative of the objective function by what follows.
"""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.case.months import Period
from fe_fish.fem.forms.pointwise import Values, added

type State = Mapping[str, Array]  # the components by name, each with its own axes
type ParameterValues = Mapping[str, Any]  # by name, each in its declared unit; deviations are arrays

STOCK = "stock"  # the component that is the density of the fished population

_MOST_DEFERRED = 48  # sums in a Backlog: the operators and the gears of the months of a year and of a leap year


@dataclass(frozen=True, eq=False)
class Output[Value, Change, Weight]:
    """The key of one output, with the types of its value, of its changes, and of the derivative by it."""

    name: str


type ArrayOutput = Output[Array, Array, Array]  # whose changes have a first axis of directions


@dataclass(eq=False)
class Record:
    """What the stages of one period have worked out so far.

    `record[output]` gets or sets the value of an Output, and `output in record` says whether a stage has set it.
    """

    period: Period
    start: State
    parameters: ParameterValues  # with this period's deviations, once its conditions are set
    keeps_steps: bool  # whether stages must keep all that their derivatives need
    state: dict[str, Array]  # as the last stage left it
    values: Values = field(
        default_factory=dict
    )  # replaced and never changed in place, since caches know it by identity
    outputs: dict[Output, Any] = field(default_factory=dict)
    stages: list[Any] = field(default_factory=list)  # the Stages that have acted, in order
    kept: dict[Any, Any] = field(default_factory=dict)  # by Stage: what its own derivatives need
    fish: dict[str, float] = field(default_factory=dict)  # this rank's "recruits", and other gains and losses by name
    recruits: Any = 0.0  # (node): the fish that were born on this rank, once any have been counted
    lowest_density: float = np.inf  # after any time step, on this rank

    @property
    def end(self) -> State:
        """The state at the end of the period, once all stages have acted."""
        return self.state

    def __getitem__[Value](self, output: Output[Value, Any, Any]) -> Value:
        """Return the value of an output, or raise a KeyError if no stage has set it in this period."""
        return self.outputs[output]

    def __setitem__[Value](self, output: Output[Value, Any, Any], value: Value) -> None:
        """Set the value of an output, in place of any earlier one."""
        self.outputs[output] = value

    def __contains__(self, output: Output) -> bool:
        """Return whether a stage has set this output in the period."""
        return output in self.outputs

    def count_fish(self, **amounts: float) -> None:
        """Add to this rank's numbers of fish gained or lost, for the terms of the balance that no rate gives.

        Each keyword names a term, such as `recruits` or `catch`. Gains and losses are both positive.
        """
        self.fish = added([self.fish, amounts])

    def count_recruits(self, by_node: Array) -> None:
        """Add the fish (node) that were born on this rank to `recruits` and to `fish`. The overlap must have none."""
        self.recruits = self.recruits + by_node
        self.count_fish(recruits=float(by_node.sum()))


class Combination(NamedTuple):
    """Directions of a tangent-linear sweep whose changes are taken to be linear combinations of those of others."""

    merged: Array  # the numbers of those directions
    basis: Array  # the numbers of the others
    shares: Array  # (merged, basis)

    def complete(self, changes: Array) -> None:
        """Overwrite the merged rows of some `changes` (direction, ...) with their combinations of the others."""
        changes[self.merged] = np.tensordot(self.shares, changes[self.basis], 1)


@dataclass(eq=False)
class Changes:
    """The first-order changes of a Record in several directions at once. Arrays have a first axis of directions.

    `changes[output]` gets or sets the changes of an Output, and `output in changes` says whether a stage has set them.
    """

    symbols: Collection[str]  # all that can change
    directions: list[int]  # the number of each direction in its sweep, since those that change nothing are dropped
    start: dict[str, Array]
    state: dict[str, Array]
    values: list[dict[str, Any]]  # for each direction, without the symbols that do not change
    memory: dict[Any, Any]  # by Stage: what it keeps from one period of the sweep to the next
    outputs: dict[Output, Any] = field(default_factory=dict)
    combination: Combination | None = None  # which stands for some of the directions that have been dropped
    moving: list[int] | None = None  # if known, the only directions in which the period's start may change

    def __getitem__[Change](self, output: Output[Any, Change, Any]) -> Change:
        """Return the changes of an output, by direction, or raise a KeyError if no stage has set them."""
        return self.outputs[output]

    def __setitem__[Change](self, output: Output[Any, Change, Any], change: Change) -> None:
        """Set the changes of an output, by direction, in place of any earlier ones."""
        self.outputs[output] = change

    def __contains__(self, output: Output) -> bool:
        """Return whether a stage has set the changes of this output."""
        return output in self.outputs

    def selected(self, rows: Sequence[int]) -> "Changes":
        """Return new Changes with only the directions at the positions `rows`. The two share their `memory`."""

        def chosen(changes: Any) -> Any:
            """Return the chosen rows of a list or an array that has one for each direction."""
            return [changes[row] for row in rows] if isinstance(changes, list) else changes[rows]

        start = {name: chosen(each) for name, each in self.start.items()}
        outputs = {output: chosen(each) for output, each in self.outputs.items()}
        state = {name: start[name] if each is self.start[name] else chosen(each) for name, each in self.state.items()}
        return Changes(self.symbols, chosen(self.directions), start, state, chosen(self.values), self.memory, outputs)

    def replace_by(self, parts: Sequence["Changes"]) -> None:
        """Replace the directions and all their changes, in place, by those of some `parts`, one after another."""

        def joined(pieces: Sequence[Any]) -> Any:
            """Return some lists, or some arrays, joined along their axis of directions."""
            if len(pieces) == 1:
                return pieces[0]
            return (
                [each for piece in pieces for each in piece] if isinstance(pieces[0], list) else np.concatenate(pieces)
            )

        self.directions = joined([part.directions for part in parts])
        self.values = joined([part.values for part in parts])
        self.start = {name: joined([part.start[name] for part in parts]) for name in parts[0].start}
        self.state = {name: joined([part.state[name] for part in parts]) for name in parts[0].state}
        self.outputs = {key: joined([part.outputs[key] for part in parts]) for key in parts[0].outputs}


class Backlog:
    """Sums of derivatives by outputs that several periods share. Each sum is pulled back to the parameters once."""

    def __init__(self, state_symbols: Collection[str]) -> None:
        """An output that depends on any of the `state_symbols` cannot wait, since the state's adjoint needs it."""
        self._state_symbols = set(state_symbols)
        self._sums: dict[Hashable, tuple[Any, Callable[[Any], dict[str, Any]]]] = {}
        self._settled: dict[str, Any] = {}

    def accepts(self, inputs: Collection[str]) -> bool:
        """Whether the derivatives by an output can wait, as they can if none of its `inputs` follows from the state."""
        return self._state_symbols.isdisjoint(inputs)

    def add[Weight](self, shared: Hashable, weight: Weight, pull_back: Callable[[Weight], dict[str, Any]]) -> None:
        """Add a derivative to the sum for the `shared` output. `pull_back` takes such a sum to the parameters.

        `shared` is any key that identifies the output. The first `weight` of a key becomes the sum, and is changed in
        place by later calls. If the backlog is full, its oldest sum is pulled back at once to make room.
        """
        if shared in self._sums:
            total = self._sums[shared][0]
            total += weight
            return
        if len(self._sums) == _MOST_DEFERRED:
            oldest, its_pull_back = self._sums.pop(next(iter(self._sums)))
            self._settled = added([self._settled, its_pull_back(oldest)])
        self._sums[shared] = weight, pull_back

    def settle(self) -> dict[str, Any]:
        """Empty the backlog, and return this rank's share of the derivatives by the parameters.

        They are by name, and are still to be summed over the ranks.
        """
        derivatives = added([self._settled, *(pull_back(total) for total, pull_back in self._sums.values())])
        self._sums, self._settled = {}, {}
        return derivatives


@dataclass(eq=False)
class Weights:
    """The derivatives of an objective function by the parts of a Record. What is missing is zero."""

    symbols: Collection[str]  # those by which laws must be differentiated
    state: dict[str, Array]
    backlog: Backlog | None = None
    start: dict[str, Array] = field(default_factory=dict)  # from stages that read the start after it has been left
    values: dict[str, Any] = field(default_factory=dict)
    outputs: dict[Output, Any] = field(default_factory=dict)

    def get[Weight](self, output: Output[Any, Any, Weight]) -> Weight | None:
        """Return the derivative by an output, or None if no stage has added to it."""
        return self.outputs.get(output)

    def total[Weight](self, output: Output[Any, Any, Weight], zero: Callable[[], Weight]) -> Weight:
        """Return the derivative by an output, to be added to in place. It starts from what `zero` returns."""
        if output not in self.outputs:
            self.outputs[output] = zero()
        return self.outputs[output]

    def add_values(self, by_symbols: Mapping[str, Any]) -> None:
        """Add some derivatives, given by the names of symbols, to those in `values`."""
        if by_symbols:
            self.values = added([self.values, by_symbols])

    def add_state(self, component: str, weight: Any) -> None:
        """Add a derivative by one component of the state, as it is at the point that the reverse sweep has reached."""
        self.state[component] = self.state[component] + weight

    def add_start(self, component: str, weight: Any) -> None:
        """Add a derivative by one component of the state at the period's start.

        It waits in `start`, and joins `state` once the whole period has been pulled back.
        """
        self.start[component] = self.start.get(component, 0.0) + weight
