"""A size spectrum: all the fish of the Indian Ocean as one community, in which the large eat the small.

    python -m demos.size_spectrum

Fish grow as weight^n and search as weight^q, and each prefers prey of a thirtieth of its weight. Nothing but predation
kills them. Andersen and Beyer (2006) showed that their numbers then fall as weight^-(2 + q - n), whatever the supply of
larvae. The demo compares that slope with the one in a uniform sea, and then runs the real ocean, whose coast and
temperature are observed. Its currents are diagnosed, its forage is a proxy, and no parameter is calibrated.
"""

from pathlib import Path

import numpy as np
import ufl
from matplotlib.figure import Figure

import fe_fish
from fe_fish.modelling import AT_CENTRES, Equation, SizedOcean, Table, entry, quantity, recruit_sizes, sized_ocean_model

CASE = Path(__file__).with_suffix(".toml")
UNIFORM_SEA = {
    "domain": {"box": {"west": 60, "east": 70, "south": -5, "north": 5}, "resolution": "10 degree"},
    "forcing": {"temperature": "25 degC", "forage": 1000, "current_east": "0 m/s", "current_north": "0 m/s"},
    "output": {"grid": "10 degree", "size_bins": "5 mm"},
    "size.cells": 60,
}


class Parameters(Table):
    """The model's parameters. Rates are those of a fish of 1 kg at 25 degrees Celsius."""

    growth_at_1_kg: float = quantity("2 kg / year", "kg/s", "growth in weight", above=0)
    growth_exponent: float = quantity(0.67, "1", "n: growth goes as weight to this power", above=0)
    search_at_1_kg: float = quantity("2e4 m^2 / year", "m^2/s", "sea that a predator clears of prey", above=0)
    search_exponent: float = quantity(0.8, "1", "q: searching goes as weight to this power", above=0)
    weight_ratio: float = quantity(30, "1", "a predator's weight over that of its favourite prey", above=0)
    diet_breadth: float = quantity(2, "1", "standard deviation of the logarithm of that ratio", above=0)
    warming: float = quantity("0.06 / K", "1/K", "rise of growth and searching with temperature")
    larval_supply: float = quantity("5e6 / m^3 / year", "1/m^3/s", "larvae where the forage is 1000", at_least=0)
    recruit_length: float = quantity("6 mm", "m", "length below which larvae enter", above=0)
    wandering: float = quantity("2e4 m^2/s", "m^2/s", "diffusion", above=0)


class Community(SizedOcean):
    parameters: Parameters = entry({}, "the biology")


def weight(length):
    return 10.0 * length**3  # kg, for a length in metres


def pace(temperature, warming):
    """Return the factor by which temperature speeds up growth and searching."""
    return ufl.exp(warming * (temperature - 25))


def growth(length, weight, pace, growth_at_1_kg, growth_exponent):
    """Return the growth in length (m/s) that follows from that in weight."""
    return pace * growth_at_1_kg * weight**growth_exponent * length / (3 * weight)


def predators(weight, own, search_at_1_kg, search_exponent, weight_ratio, diet_breadth):
    """Return the kernel of predation: the sea (m^2/s) that a fish of this `weight` clears of prey of its `own`."""
    preference = ufl.exp(-((ufl.ln(weight / own(weight) / weight_ratio) / diet_breadth) ** 2) / 2)
    return search_at_1_kg * weight**search_exponent * preference


def mortality(pace, predators):
    """Return the rate of death (1/s). `predators` is the integral of the kernel times the density, over length."""
    return pace * predators


def weak_form(space, law, fishing):
    """Return the Equation of a density that drifts, wanders, grows and is eaten. The largest fish grow out of it."""
    p, q, grad = space.trial, space.test, space.grad
    current = ufl.as_vector([law["current_east"], law["current_north"]])
    movement = ufl.dot(law["wandering"] * grad(p) - p * current, grad(q))
    growth_and_deaths = -law["growth"] * p * space.d_length(q) + (law["mortality"] + fishing) * p * q
    outgrown = space.integral(ufl.max_value(space.outgrowth(law["growth"]), 0) * p * q)
    return Equation(
        space,
        space.integral(movement, AT_CENTRES) + space.integral(growth_and_deaths),
        rate=law["larval_supply"] * law["forage"] / 1000,
        profile=law["recruit_sizes"],
        terms={"outgrown": outgrown},
    )


LAWS = {law.__name__: law for law in (weight, pace, growth, mortality, recruit_sizes)}
MODEL = fe_fish.register_model(sized_ocean_model("spectrum", Community, LAWS, weak_form, {"predators": predators}))


def spectrum(result: fe_fish.Result, shortest: float, longest: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights (kg) of the bins between two lengths in cm, and their fish per kg of weight at the end."""
    bins = result.data.sel(size=slice(shortest, longest))
    low, high = weight(bins["size_bounds"].values.T / 100)
    return np.sqrt(low * high), bins["numbers"].values[-1] / (high - low)


def slope(result: fe_fish.Result) -> float:
    """Return the spectrum's logarithmic slope from 4 to 50 cm, which is clear of the larvae and the top predators."""
    kg, fish = spectrum(result, 4, 50)
    return float(np.polyfit(np.log(kg), np.log(fish), 1, w=kg ** (-1 / 6))[0])  # each decade counts alike


def analytic_slope(case: fe_fish.Case) -> float:
    """Return -(2 + q - n), the slope at which predation and growth are in balance at every size."""
    return -(2 + case.settings.parameters.search_exponent - case.settings.parameters.growth_exponent)


def main(out: Path = Path("results/size-spectrum")) -> fe_fish.Result:
    """Print the slope in a uniform sea and in theory. Then run the Indian Ocean, and return its result."""
    case = fe_fish.load(CASE)
    uniform = fe_fish.run(case.with_entries(UNIFORM_SEA))
    print(f"In a uniform sea the slope is {slope(uniform):.3f}, and in theory {analytic_slope(case):.3f}.")
    result = fe_fish.run(case, out, force=True, report=False)
    figure = Figure((7, 3.5), layout="constrained")
    figure.subplots(subplot_kw={"xlabel": "weight (kg)", "ylabel": "fish per kg"}).loglog(*spectrum(result, 1, 300))
    fe_fish.write_report(result, out / "report.html", [fe_fish.Section("The size spectrum", figures=[figure])])
    print(f"In the Indian Ocean it is {slope(result):.3f}. Report: {out / 'report.html'}")
    return result


if __name__ == "__main__":
    main()
