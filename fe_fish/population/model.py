"""The interface by which the rest of the package knows a model."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from fe_fish.case.base_settings import Settings

if TYPE_CHECKING:  # loading a case needs no UFL
    from fe_fish.fem.forms.laws import Law
    from fe_fish.population.formulation import Formulation


class Growth(NamedTuple):
    """Von Bertalanffy's growth, with a diffusion in length that is in proportion to length."""

    coefficient: float  # 1 / year
    asymptote: float  # cm
    dispersion: float  # cm / year: the diffusion over the length
    smallest: float  # cm; this and `largest` bound the lengths for which the growth is known
    largest: float  # cm


@dataclass(frozen=True, eq=False)
class Model:
    """The parts of a model that compute. Its figures and its theory are apart from these: see `registry`.

    It has `dynamics` if it is simulated month by month with its fleets, or else `solve`.
    """

    name: str  # the value of a case file's key `model`
    settings: type[Settings]  # the declaration of its case file
    laws: Mapping[str, Law] = field(default_factory=dict)  # the laws that a user can replace, by name
    # Makes the Formulation from the settings, the user's laws by name, and the names of those laws' parameters.
    formulate: Callable[[Any, Mapping[str, Law], Iterable[str]], Formulation] | None = None
    in_cm_and_years: bool = False  # whether its laws get cm and years, in place of SI units

    dynamics: Callable[[Any], Any] | None = None  # makes the model's Dynamics from a Setup
    outputs: Callable[[Any, Any], Any] | None = None  # makes the model's Outputs from a Case and its Fishery

    # Returns the result's Dataset and summary, given a Case and a folder for further files. One rank calls it.
    solve: Callable[[Any, Any], tuple[Any, dict[str, Any]]] | None = None
    predictor: Callable[[Any, Any], Any] | None = None  # makes a fit's Predictor from a Case and a communicator
    # With `solve`: returns a projection's Findings, given a Case, a communicator and the maker of its Tasks.
    project: Callable[[Any, Any, Any], Any] | None = None
    # Returns the names of the further files that a job may write, given the settings and "run" or "fit".
    files: Callable[[Any, str], Sequence[str]] = lambda settings, job: ()
    write_fit: Callable[[Any, Path], None] | None = None  # writes a fit's further files, given settings and a folder
    reader: Any = None  # its subclass of fishing.reader.Reader
    observations: Sequence[Any] = ()  # its own kinds of observations.interface.Observations
    by_length: Callable[[Any], Any] | None = None  # converts a Case's stock for a map, as a cases.converted.Converted
    growth_entries: Callable[[Growth], dict[str, Any]] | None = None  # returns a case's entries for a given growth
