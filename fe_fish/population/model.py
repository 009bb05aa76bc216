"""All that the rest of the package knows of a model."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from fe_fish.case.settings import Settings
from fe_fish.fem.forms.laws import Law
from fe_fish.plotting.panels import Plot
from fe_fish.population.formulation import Formulation


class Growth(NamedTuple):
    """Von Bertalanffy's growth, with a diffusion in length that is in proportion to length."""

    coefficient: float  # 1 / year
    asymptote: float  # cm
    dispersion: float  # cm / year: the diffusion over the length
    smallest: float  # cm: the range of lengths for which it is known
    largest: float


@dataclass(frozen=True, eq=False)
class Model:
    """A model. Either it has `dynamics`, and is simulated month by month with its fleets, or it has `solve`."""

    name: str  # as a case file's `model` has it
    settings: type[Settings]  # its case file
    figures: Mapping[str, Plot]  # by the names that `fe_fish.plot` takes, the main one first
    laws: Mapping[str, Law] = field(default_factory=dict)  # those that a user can replace
    # From the settings, the replaced laws, and the names of those laws' own parameters.
    formulate: Callable[[Any, Mapping[str, Law], Iterable[str]], Formulation] | None = None
    in_cm_and_years: bool = False  # the units that its laws get, which are else SI

    dynamics: Callable[[Any], Any] | None = None  # from a simulation.dynamics.Setup to its Dynamics
    outputs: Callable[[Any, Any], Any] | None = None  # from a Case and its Fishery to its simulation.outputs.Outputs

    # From a Case and a folder for its own files, to the result's Dataset and summary. One rank calls it.
    solve: Callable[[Any, Any], tuple[Any, dict[str, Any]]] | None = None
    predictor: Callable[[Any, Any], Any] | None = None  # from a Case and a communicator to an estimation Predictor
    # From the settings and "run" or "fit", the names of the files of its own that such a job may write.
    files: Callable[[Any, str], Sequence[str]] = lambda settings, job: ()
    write_fit: Callable[[Any, Path], None] | None = None  # writes those of a fit, from its settings into a folder
    reader: Any = None  # its subclass of fishing.reader.Reader
    observations: Sequence[Any] = ()  # its own kinds of observations.interface.Observations
    entries_of: Callable[[Path], dict[str, Any]] | None = None  # those of a case, from another program's file

    page: Callable[[Any], Any] | None = None  # from a result to its report.page.Page, if that is not the usual one
    theory: Any = None  # its verification.theory.Theory
    growth_entries: Callable[[Growth], dict[str, Any]] | None = None  # the entries of a case that grows so
