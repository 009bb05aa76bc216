"""What a model gives `fe-fish verify`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from fe_fish.simulation.case import Case
from fe_fish.verification.check import Check
from fe_fish.verification.subjects import Subject

type CheckTask = Callable[[], list[Check]]  # one rank does it


@dataclass(frozen=True)
class Theory:
    example: str  # the bundled case on which the theorems are checked if the user gives none
    changes: Mapping[str, Any]  # to that case's entries
    subject: Callable[[Case], Subject]
    orders: Callable[[bool], list[CheckTask]]  # of convergence on its own problems; its argument asks for coarse ones
