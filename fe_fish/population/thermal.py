"""The laws of the tables `[thermal.PROCESS]`. Temperatures are in degC."""

from functools import partial
from operator import mul

import ufl

from fe_fish.case.declare import Table
from fe_fish.case.thermal import THERMAL, Preference, ThermalSurvival
from fe_fish.elementwise import logistic
from fe_fish.errors import InputError
from fe_fish.fem.forms.laws import Quantities
from fe_fish.fem.forms.symbols import Expr


def bell(x: Expr, best: Expr, width: Expr) -> Expr:
    """Return a Gaussian of `x` with a peak of one at `best`, and with the standard deviation `width`."""
    return ufl.exp((x - best) ** 2 * (-0.5 / width**2))


def _symbols(law: Quantities, process: str, table: Table) -> dict[str, Expr]:
    """Return the symbol of each parameter that the `table` of a process gives, by its key."""
    return {key: law[f"{THERMAL}{process}.{key}"] for key in table.quantities()}


def _factor(temperature: Expr, given: dict[str, Expr]) -> Expr:
    """Return the product of the bell, the logistic fall and the Q10 law, of those whose parameters are `given`."""
    factor: Expr = 1.0
    if "optimum" in given:
        factor *= bell(temperature, given["optimum"], given["tolerance"])
    if given.keys() >= {"upper_limit", "limit_width"}:
        factor *= logistic((given["upper_limit"] - temperature) / given["limit_width"])
    if "q10" in given:
        factor *= given["q10"] ** ((temperature - given["reference"]) / 10)
    return factor


def _require(law: Quantities, process: str, *names: str) -> None:
    """Raise InputError unless the model has the named laws and fields, which the table of a process needs."""
    if missing := [name for name in names if name not in law]:
        raise InputError(f"{THERMAL}{process}: this model has no '{missing[0]}'")


def prefer_temperatures(table: Preference, law: Quantities) -> None:
    """Multiply the law "habitat" by the factor of `[thermal.habitat]`.

    If that table has an optimum, it takes the place of any law "temperature_affinity".
    """
    _require(law, "habitat", "temperature", "habitat")
    if table.optimum is not None and "temperature_affinity" in law:
        law.define("temperature_affinity", lambda: 1.0)
    law.modify("habitat", partial(mul, _factor(law["temperature"], _symbols(law, "habitat", table))))


def respond_to_temperature(thermal: ThermalSurvival, law: Quantities, mortality: str) -> None:
    """Let temperature act on the laws "recruitment", "growth" and `mortality`, as the table `[thermal]` says.

    In an ocean of several layers it is the temperature of the top one.
    """
    for process in ("recruitment", "growth", "mortality"):
        if table := getattr(thermal, process, None):
            name = mortality if process == "mortality" else process
            _require(law, process, "temperature", name)
            temperature = law["temperature"][0] if law["temperature"].ufl_shape else law["temperature"]
            law.modify(name, partial(_at_temperature, temperature, _symbols(law, process, table)))


def _at_temperature(temperature: Expr, given: dict[str, Expr], rate: Expr) -> Expr:
    """Return a `rate` times the factor of the `given` parameters, plus any deaths from heat."""
    rate = rate * _factor(temperature, given)
    if "beyond_limit" in given:
        rate += given["beyond_limit"] * ufl.max_value(temperature - given["upper_limit"], 0)
    return rate
