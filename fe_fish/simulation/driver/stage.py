"""The interface of a stage, which is all that the driver knows of what happens in a period."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Sequence

from fe_fish.case.months import Period
from fe_fish.simulation.driver.records import Changes, Record, State, Weights


class Stage(ABC):
    """One map from a period's state, values and outputs to later ones, with its tangent and its adjoint."""

    state_symbols: Collection[str] = ()  # the symbols whose values it works out from the state
    task = "solve"  # under which a run's summary counts its time

    def acts_in(self, record: Record) -> bool:
        """Whether it has anything to do in a period, given the earlier stages' record."""
        return True

    @abstractmethod
    def forward(self, record: Record) -> None:
        """Bring the record up to date."""

    @abstractmethod
    def linearised(self, record: Record, changes: Changes) -> None:
        """Bring the changes up to date by the derivative of `forward`, at the record of the whole period."""

    @abstractmethod
    def pull_back(self, record: Record, weights: Weights) -> None:
        """Apply the transpose of `linearised`, from derivatives by what it gives to those by what it takes."""

    def symbols_for(self, wanted: Collection[str]) -> list[str]:
        """Return the symbols by which later stages must differentiate, given those that earlier ones need."""
        return [*wanted, *self.state_symbols]

    def initial_state(self) -> State:
        """Return the components that it adds to the state, as they are before the case's first period."""
        return {}

    def bytes_kept(self, period: Period) -> float:
        """Return the most memory that it leaves on any rank in the record of a period whose steps are kept."""
        return 0.0

    def state_bytes(self, period: Period) -> float:
        """Return the size in a period of the components that it adds to the state."""
        return 0.0


def forward_through(stages: Iterable[Stage], record: Record) -> None:
    """Let each stage that has anything to do act on a record, and list it there."""
    for stage in stages:
        if stage.acts_in(record):
            stage.forward(record)
            record.stages.append(stage)


def linearised_through(stages: Sequence[Stage], record: Record, changes: Changes) -> None:
    """Take some changes through the stages that have acted in a period, for as long as any direction is left."""
    for stage in stages:
        if changes.directions:
            stage.linearised(record, changes)


def pull_back_through(stages: Sequence[Stage], record: Record, weights: Weights) -> None:
    """Take some weights backwards through the stages that have acted in a period."""
    for stage in reversed(stages):
        stage.pull_back(record, weights)
