"""Checks of scenarios that change the sea's temperature: whether the laws can respond, and which of them do."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from mpi4py import MPI

from fe_fish.advice.study import Study
from fe_fish.arrays import Array
from fe_fish.case.fished_settings import FishedSettings
from fe_fish.errors import InputError, SolverError, blame
from fe_fish.fem.forms.symbols import symbols_in
from fe_fish.fishing.regime import Regime
from fe_fish.population.formulation import Formulation
from fe_fish.population.recruitment import SHARES, SUPPLY
from fe_fish.simulation.case import Case, law_table, settings_of
from fe_fish.simulation.driver.records import STOCK, ParameterValues
from fe_fish.simulation.dynamics.ocean import OceanDynamics
from fe_fish.simulation.simulator import Simulator
from fe_fish.simulation.stages.outputs import EXPOSURE

_FAR = 5.0  # K beyond the past's range. Climate models warm the tropical sea by about that much at most, by 2100.

_LETHAL = 40.0  # K: a change that no fish would survive
_PROCESSES = {  # the names that the models give to the laws of each process
    "movement": ("velocity", "diffusion", "adult_habitat", "adult_current"),
    "growth": ("growth", "dispersion", "weight"),
    "natural mortality": ("mortality", "natural_mortality"),
}


def check_temperatures(study: Study) -> list[str]:
    """Return a sentence for each scenario that changes a temperature, which names the processes that this acts on.

    A scenario that goes over 5 K beyond the temperatures of the case's past is refused, unless the laws have a limit of
    temperature on that side. So is continued forcing that goes so far. The list is empty for a model without an ocean.
    All ranks of the study must call this, since it may simulate some years.
    """
    if not isinstance(study.past.dynamics, OceanDynamics):
        return []
    fields = [name for name, unit in study.past.dynamics.environment.units.items() if unit == "degC"]
    changing = [
        name
        for name, scenario in study.scenarios.items()
        if scenario.warming
        or any(key.split(".")[0] == field.split(".")[0] for key in scenario.anomalies for field in fields)
        or any(path.split(".")[:2] == ["forcing", field.split(".")[0]] for path in scenario.changes for field in fields)
    ]
    # Continued forcing can take the status quo, which is None here, beyond the past's temperatures too.
    checked = [*[None] * (study.settings.forcing == "continued"), *changing]
    if not (fields and checked):
        return [f"In '{name}', the warming acts on nothing: the case has no temperature." for name in changing]
    past = _Temperatures.of(study.past, fields, (study.past.dynamics.fields(each, 0.0) for each in study.past.periods))
    status_quo = _Temperatures.of(study.future(), fields, _fields_to_come(study, None))
    sentences = []
    for name in checked:
        future = study.future(name)
        to_come = _Temperatures.of(future, fields, _fields_to_come(study, name)) if name else status_quo
        for sign, side, beyond in (
            (1, "upper", to_come.greatest - past.greatest),
            (-1, "lower", past.least - to_come.least),
        ):
            if beyond.max() > _FAR + 1e-9 and not _has_temperature_limit(study, future, sign * _LETHAL):
                with blame(f"scenarios.{name}" if name else "projection.forcing"):
                    raise InputError(
                        f"it takes forcing.{fields[beyond.argmax()]} {beyond.max():.3g} K beyond any temperature of "
                        f"the case's past, but the laws have no {side} limit of temperature: no change would harm the "
                        f"fish. Stay within {_FAR:g} K, or give one in [thermal.mortality] or [thermal.recruitment]"
                    )
        if name:
            change = to_come.last_mean[0] - status_quo.last_mean[0]
            sentences.append(_describe_effects(name, change, future.case, future.formulation, fields))
    return sentences


def _fields_to_come(study: Study, scenario: str | None) -> Iterator[Mapping[str, Array]]:
    """Yield the forcing fields at the nodes, by name, of each period of a scenario or of the status quo.

    A year that is repeated without change comes only once. All ranks must go through them together.
    """
    dynamics, climate = study.future(scenario).dynamics, study.climate(scenario)
    warming = study.scenarios[scenario].warming if scenario else 0.0
    for number, period in zip(range(len(climate or dynamics.periods)), itertools.cycle(dynamics.periods)):
        yield {**dynamics.fields(period, warming), **(climate.fields(number) if climate else {})}


class _Temperatures(NamedTuple):
    """Statistics over the sea of some temperature fields, in degrees Celsius, each with the shape (field,)."""

    least: Array  # in any period
    greatest: Array  # in any period
    last_mean: Array  # of the last year

    @classmethod
    def of(cls, simulator: Simulator, names: Sequence[str], periods: Iterable[Mapping[str, Array]]) -> Self:
        """Return the statistics of the named fields, given their values at a simulator's nodes in some `periods`.

        All ranks must call this.
        """
        mass, layout = simulator.dynamics.mass, simulator.layout
        ends, sums = [], []
        for fields in periods:
            ends.append([(-fields[name].min(), fields[name].max()) for name in names])
            sums.append([layout.total(mass * fields[name]) for name in names])
        extremes = np.max(ends, axis=0)
        layout.comm.Allreduce(MPI.IN_PLACE, extremes, MPI.MAX)
        last_year = sums[-simulator.settings.time.periods_per_year :]
        return cls(-extremes[:, 0], extremes[:, 1], np.mean(last_year, axis=0) / layout.total(mass))


def _has_temperature_limit(study: Study, future: Simulator, change: float) -> bool:
    """Return whether the laws let a lethal `change` of temperature, in kelvins, harm the stock.

    They do if, in a year without fishing, it halves the recruits or the final biomass, or doubles the rate of loss.
    They also do if that year cannot be solved. The `future` is left without fishing.
    """
    start, parameters = study.history(0, fished=True).end, study.parameters(future, 0)
    usual_recruits, usual_biomass, usual_loss_rate = _unfished_year(future, start, parameters, 0.0)
    try:
        recruits, biomass, loss_rate = _unfished_year(future, start, parameters, change)
    except SolverError:  # the laws respond so strongly that the year cannot be simulated
        return True
    return recruits < usual_recruits / 2 or biomass < usual_biomass / 2 or loss_rate > 2 * usual_loss_rate


def _unfished_year(
    future: Simulator, start: Array, parameters: ParameterValues, warming: float
) -> tuple[float, float, float]:
    """Simulate a year without fishing from the density `start`, with `warming` kelvins added to every temperature.

    Return the number of recruits, the biomass at the year's end in kg, and the mean rate per second at which fish are
    lost. The `future` is left under this regime.
    """
    regime = Regime()
    regime.warming = warming
    future.follow(regime)
    mass, total = future.dynamics.mass, future.layout.total
    recruits = exposure = 0.0
    for record in future.march(future.periods[: future.settings.time.periods_per_year], start, parameters):
        recruits += float(future.layout.sum(record.fish["recruits"]))
        exposure += total(mass * record[EXPOSURE])
    losses = total(mass * start) + recruits - total(mass * record.end[STOCK])
    return recruits, total(mass * future.dynamics.whole_weight(record) * record.end[STOCK]), losses / (exposure or 1.0)


def _describe_effects(scenario: str, change: float, case: Case, formulation: Formulation, fields: Sequence[str]) -> str:
    """Return a sentence for a scenario's warnings, on which processes depend on the named temperature `fields`.

    `change` is their mean change in kelvins.
    """
    law = formulation.law
    temperatures = {name + slope for name in fields for slope in ("", ".east", ".north")}

    def depend(*expressions: object) -> bool:
        """Return whether any of some UFL expressions holds one of the temperatures, or its gradient."""
        return not temperatures.isdisjoint(symbols_in(formulation.equation.space, *expressions))

    acts = {name: depend(*(law[key] for key in laws if key in law)) for name, laws in _PROCESSES.items()}
    settings = settings_of(case, FishedSettings)
    if settings.recruitment:  # then separate laws say how many recruit, and where
        acts |= {
            "where recruits settle": depend(law[SHARES]),
            "the number of recruits": depend(law[SUPPLY]) or settings.thermal_recruits,
        }
    else:
        acts["recruitment"] = depend(*(law[key] for key in ("recruitment", "recruit_sizes") if key in law))
    terms = [formulation.equation.terms[name] for name in law_table(case).terms]
    optional = {"catchability": list(formulation.catchability.values()), "the added terms": terms}
    acts |= {name: True for name, laws in optional.items() if depend(*laws)}
    affected, spared = (", ".join(name for name, does in acts.items() if does == wanted) for wanted in (True, False))
    sentence = (
        f"In '{scenario}', the sea's mean temperature changes by {change:+z.2f} K by the last year. That acts on "
    )
    sentence += f"{affected or 'nothing'}."
    return f"{sentence} It has no direct effect on: {spared}." if spared else sentence
