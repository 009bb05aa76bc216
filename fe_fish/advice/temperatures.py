"""Scenarios that change the sea's temperature: whether the model's laws can answer them, and what they act on."""

from collections.abc import Sequence

import numpy as np
from mpi4py import MPI

from fe_fish.advice.study import Study
from fe_fish.arrays import Array
from fe_fish.case.months import Period
from fe_fish.errors import InputError, SolverError, blame
from fe_fish.fem.forms.symbols import symbols_in
from fe_fish.fishing.regime import Regime
from fe_fish.population.recruitment import SHARES, SUPPLY
from fe_fish.simulation.case import law_table
from fe_fish.simulation.driver.records import STOCK, ParameterValues
from fe_fish.simulation.dynamics.ocean import OceanDynamics
from fe_fish.simulation.simulator import Simulator
from fe_fish.simulation.stages.outputs import EXPOSURE

FAR = 5.0  # K beyond the past's range. Climate models warm the tropical sea by about that much at most, by 2100.

_LETHAL = 40.0  # K: a change that no fish would survive
_PROCESSES = {  # each with the names that its laws have in the models
    "movement": ("velocity", "diffusion", "adult_habitat", "adult_current"),
    "growth": ("growth", "dispersion", "weight"),
    "natural mortality": ("mortality", "natural_mortality"),
}


def check_temperatures(study: Study) -> list[str]:
    """A sentence for each scenario that changes a temperature, on what that acts on.

    A scenario that goes FAR beyond the temperatures of the case's past is refused, unless the laws have a limit there.
    """
    if not isinstance(study.past.dynamics, OceanDynamics):
        return []
    fields = [name for name, unit in study.past.dynamics.environment.units.items() if unit == "degC"]
    changing = [
        name
        for name, scenario in study.scenarios.items()
        if scenario.warming
        or any(path.split(".")[:2] == ["forcing", f.split(".")[0]] for path in scenario.changes for f in fields)
    ]
    checked = [*[None] * (study.settings.forcing == "continued"), *changing]
    if not (fields and checked):
        return [f"In '{name}', the warming acts on nothing: the case has no temperature." for name in changing]
    past = _ranges(study.past, study.past.periods, fields, 0.0)
    sentences = []
    for name in checked:
        future = study.future(name)
        later = _ranges(future, future.periods, fields, study.scenarios[name].warming if name else 0.0)
        for sign, side, beyond in ((1, "upper", later[:, 1] - past[:, 1]), (-1, "lower", past[:, 0] - later[:, 0])):
            if beyond.max() > FAR + 1e-9 and not _has_limit(study, future, sign * _LETHAL):
                with blame(f"scenarios.{name}" if name else "projection.forcing"):
                    raise InputError(
                        f"it takes forcing.{fields[beyond.argmax()]} {beyond.max():.3g} K beyond any temperature of "
                        f"the case's past, but the laws have no {side} limit of temperature: no change would harm the "
                        f"fish. Stay within {FAR:g} K, or supply a law of mortality or recruitment that has a limit"
                    )
        if name:
            sentences.append(_what_it_acts_on(name, future, fields))
    return sentences


def _ranges(simulator: Simulator, months: Sequence[Period], fields: Sequence[str], warming: float) -> Array:
    """The least and the greatest value (field, 2) of some temperatures in some months, in degrees Celsius."""
    values = (simulator.dynamics.fields(month, warming) for month in months)
    ends = np.max([[(-each[name].min(), each[name].max()) for name in fields] for each in values], axis=0)
    simulator.layout.comm.Allreduce(MPI.IN_PLACE, ends, MPI.MAX)
    return ends * [-1, 1]


def _has_limit(study: Study, future: Simulator, change: float) -> bool:
    """Whether a lethal `change` of temperature halves a year's recruits or its last biomass, or doubles its losses."""
    start, parameters = study.history(0, True).end, study.parameters(future, 0)
    usual = _unfished_year(future, start, parameters, 0.0)
    try:
        recruits, biomass, loss_rate = _unfished_year(future, start, parameters, change)
    except SolverError:  # so the laws do respond, and beyond what can be simulated
        return True
    return recruits < usual[0] / 2 or biomass < usual[1] / 2 or loss_rate > 2 * usual[2]


def _unfished_year(
    future: Simulator, start: Array, parameters: ParameterValues, warming: float
) -> tuple[float, float, float]:
    """The recruits of a year without fishing, the biomass at its end in kg, and the mean rate of loss a second."""
    regime = Regime()
    regime.warming = warming
    future.follow(regime)
    mass, total = future.dynamics.mass, future.layout.total
    recruits = exposure = 0.0
    for record in future.march(future.periods[:12], start, parameters):
        recruits += float(future.layout.sum(record.fish["recruits"]))
        exposure += total(mass * record[EXPOSURE])
    losses = total(mass * start) + recruits - total(mass * record.end[STOCK])
    return recruits, total(mass * future.dynamics.whole_weight(record) * record.end[STOCK]), losses / (exposure or 1.0)


def _what_it_acts_on(scenario: str, future: Simulator, fields: Sequence[str]) -> str:
    """A sentence on the processes whose laws depend on the temperature, and on those whose laws do not."""
    formulation = future.formulation
    law = formulation.law
    temperatures = {name + slope for name in fields for slope in ("", ".east", ".north")}

    def depend(*expressions: object) -> bool:
        return not temperatures.isdisjoint(symbols_in(formulation.equation.space, *expressions))

    acts = {name: depend(*(law[each] for each in laws if each in law)) for name, laws in _PROCESSES.items()}
    if future.settings.recruitment:  # whose spread does not change their number
        acts |= {"where recruits settle": depend(law[SHARES]), "the number of recruits": depend(law[SUPPLY])}
    else:
        acts["recruitment"] = depend(*(law[each] for each in ("recruitment", "recruit_sizes") if each in law))
    terms = [formulation.equation.terms[name] for name in law_table(future.case).terms]
    optional = {"catchability": list(formulation.catchability.values()), "the added terms": terms}
    acts |= {name: True for name, laws in optional.items() if depend(*laws)}
    affected, spared = (", ".join(name for name, does in acts.items() if does == wanted) for wanted in (True, False))
    sentence = f"In '{scenario}', the change of temperature acts on {affected or 'nothing'}."
    return f"{sentence} It has no direct effect on: {spared}." if spared else sentence
