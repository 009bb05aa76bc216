"""What a model gives `fe-fish verify`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from fe_fish.simulation.case import Case
from fe_fish.verification.check import Check
from fe_fish.verification.subjects import Subject

type CheckTask = Callable[[], list[Check]]  # a piece of work for one rank


@dataclass(frozen=True)
class Theory:
    """What `fe-fish verify` needs of a model: an example, the Subject of any case, and its tests of convergence."""

    example: str  # the bundled case on which the theorems are checked if the user gives none
    changes: Mapping[str, Any]  # changes to the entries of that case
    subject: Callable[[Case], Subject]
    # Gives the tasks that measure orders of convergence on manufactured problems, on coarse meshes if passed True.
    orders: Callable[[bool], list[CheckTask]]
