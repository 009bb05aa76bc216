"""The interface of a stage, which is all that the driver knows of what happens in a period."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Sequence

from fe_fish.case.months import Period
from fe_fish.simulation.driver.records import Changes, Record, State, Weights


class Stage(ABC):
    """One map from a period's state, values and outputs to later ones, with its tangent and its adjoint.

    `forward`, `linearised` and `pull_back` change the record, the changes and the weights in place, and all ranks call
    them together.
    """

    state_symbols: Collection[str] = ()  # the symbols whose values it works out from the state
    task = "solve"  # under which a run's summary counts its time

    def acts_in(self, record: Record) -> bool:
        """Whether it has anything to do in a period, given the earlier stages' record."""
        return True

    @abstractmethod
    def forward(self, record: Record) -> None:
        """Do the stage's part of a period: change the record's state, or add to its values and outputs."""

    @abstractmethod
    def linearised(self, record: Record, changes: Changes) -> None:
        """Apply the derivative of `forward` to the changes. `record` is that of the completed period."""

    @abstractmethod
    def pull_back(self, record: Record, weights: Weights) -> None:
        """Apply the transpose of `linearised`, from derivatives by what it gives to those by what it takes."""

    def symbols_for(self, wanted: Collection[str]) -> list[str]:
        """Return the symbols by which later stages must differentiate, given those that earlier ones need.

        By default they are the `wanted` ones and this stage's `state_symbols`.
        """
        return [*wanted, *self.state_symbols]

    def initial_state(self) -> State:
        """Return the components that it adds to the state, as they are before the case's first period."""
        return {}

    def bytes_kept(self, period: Period) -> float:
        """Return the most bytes that the stage leaves on any rank in the record of a period whose steps are kept."""
        return 0.0

    def state_bytes(self, period: Period) -> float:
        """Return the size in bytes, in a period, of the components that the stage adds to the state."""
        return 0.0


def forward_through(stages: Iterable[Stage], record: Record) -> None:
    """Let each stage that has anything to do change a record in place, and append it to `record.stages`."""
    for stage in stages:
        if stage.acts_in(record):
            stage.forward(record)
            record.stages.append(stage)


def linearised_through(stages: Sequence[Stage], record: Record, changes: Changes) -> None:
    """Apply the tangent of each of a period's `stages` to `changes` in place, while any direction is left."""
    for stage in stages:
        if changes.directions:
            stage.linearised(record, changes)


def pull_back_through(stages: Sequence[Stage], record: Record, weights: Weights) -> None:
    """Apply the adjoint of each of a period's `stages` to `weights` in place, from the last to the first."""
    for stage in reversed(stages):
        stage.pull_back(record, weights)
