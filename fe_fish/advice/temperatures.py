"""Checks of scenarios that change the sea's temperature: whether the laws can respond, and which of them do."""

import itertools
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from fe_fish.advice.climate import Climate
from fe_fish.advice.study import Study
from fe_fish.arrays import Array
from fe_fish.case.settings import FishedSettings
from fe_fish.errors import InputError, SolverError, blame
from fe_fish.fem.forms.symbols import symbols_in
from fe_fish.fishing.regime import Regime
from fe_fish.population.formulation import Formulation
from fe_fish.population.recruitment import SHARES, SUPPLY
from fe_fish.simulation.case import Case, law_table, settings_of
from fe_fish.simulation.driver.records import STOCK, ParameterValues
from fe_fish.simulation.dynamics.base import Dynamics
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
    past_ranges = _temperature_ranges(study.past.dynamics, fields, 0.0, None)
    sentences = []
    for name in checked:
        future = study.future(name)
        warming = study.scenarios[name].warming if name else 0.0
        future_ranges = _temperature_ranges(future.dynamics, fields, warming, study.climate(name))
        for sign, side, beyond in (
            (1, "upper", future_ranges[:, 1] - past_ranges[:, 1]),
            (-1, "lower", past_ranges[:, 0] - future_ranges[:, 0]),
        ):
            if beyond.max() > _FAR + 1e-9 and not _has_temperature_limit(study, future, sign * _LETHAL):
                with blame(f"scenarios.{name}" if name else "projection.forcing"):
                    raise InputError(
                        f"it takes forcing.{fields[beyond.argmax()]} {beyond.max():.3g} K beyond any temperature of "
                        f"the case's past, but the laws have no {side} limit of temperature: no change would harm the "
                        f"fish. Stay within {_FAR:g} K, or give one in [thermal.mortality] or [thermal.recruitment]"
                    )
        if name:
            change = _last_mean(study, name, fields[0]) - _last_mean(study, None, fields[0])
            sentences.append(_describe_effects(name, change, future.case, future.formulation, fields))
    return sentences


def _temperature_ranges(dynamics: Dynamics, fields: Sequence[str], warming: float, climate: Climate | None) -> Array:
    """Return the least and the greatest value (field, 2) of the named temperature fields, in degrees Celsius.

    They are taken over the whole sea and all periods of the dynamics, after `warming` kelvins and any `climate` have
    been added. All ranks must call this.
    """
    periods = itertools.islice(itertools.cycle(dynamics.periods), len(climate or dynamics.periods))
    values = (
        {**dynamics.fields(period, warming), **(climate.fields(number) if climate else {})}
        for number, period in enumerate(periods)
    )
    ends = np.max([[(-of_month[name].min(), of_month[name].max()) for name in fields] for of_month in values], axis=0)
    dynamics.layout.comm.Allreduce(MPI.IN_PLACE, ends, MPI.MAX)
    return ends * [-1, 1]


def _last_mean(study: Study, scenario: str | None, field: str) -> float:
    """Return the mean of a temperature `field` over the sea in a scenario's last year, or in that of the status quo.

    All ranks must call this.
    """
    future, climate = study.future(scenario), study.climate(scenario)
    dynamics, total = future.dynamics, future.layout.total
    warming = study.scenarios[scenario].warming if scenario else 0.0
    means = []
    for number in range(-future.settings.time.periods_per_year, 0):
        values = {**dynamics.fields(dynamics.periods[number], warming), **(climate.fields(number) if climate else {})}
        means.append(total(dynamics.mass * values[field]) / total(dynamics.mass))
    return float(np.mean(means))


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
    sentence = f"In '{scenario}', the sea's mean temperature changes by {change:+.2f} K by the last year. That acts on "
    sentence += f"{affected or 'nothing'}."
    return f"{sentence} It has no direct effect on: {spared}." if spared else sentence
