"""A model of your own, fitted to synthetic catches: shoals that follow a front north and south through the year.

The file is all that fe_fish needs to know of the model. The commands take it too:

    mpirun -n 2 fe-fish run demos/own_model.toml --laws demos/own_model.py --out results/migrants

To install it instead, list `MODEL` under the entry-point group "fe_fish.models" of your package.
"""

import math
from pathlib import Path

import ufl

import fe_fish
from fe_fish.modelling import (
    AT_CENTRES,
    Equation,
    SizedOcean,
    Table,
    beverton_holt,
    entry,
    quantity,
    recruit_sizes,
    sized_ocean_model,
)


class Parameters(Table):
    """The model's parameters, each with a default, the unit in which laws get it, a meaning, and bounds."""

    front_latitude: float = quantity("45 degree", "degree", "mean latitude of the front")
    front_swing: float = quantity("4 degree", "degree", "how far the front moves north by midsummer", at_least=0)
    cruising_speed: float = quantity("0.1 m/s", "m/s", "speed of fish that are far from the front", at_least=0)
    wandering: float = quantity("3e4 m^2/s", "m^2/s", "diffusion", above=0)
    growth_coefficient: float = quantity("0.4 / year", "1/s", "von Bertalanffy's K", above=0)
    asymptotic_length: float = quantity("38 cm", "m", "von Bertalanffy's L infinity", above=0)
    natural_mortality: float = quantity("0.3 / year", "1/s", "mortality at all lengths", at_least=0)
    maturity_length: float = quantity("26 cm", "m", "length from which fish spawn", above=0)
    recruit_length: float = quantity("14 cm", "m", "length below which fish are born", above=0)
    recruitment_max: float = quantity("0.1 / m^3 / year", "1/m^3/s", "most recruits", at_least=0)
    spawning_half_saturation: float = quantity(
        "0.1 g / m^2", "kg/m^2", "spawners that give half the most recruits", above=0
    )


class Migrants(SizedOcean):
    """The case file. The domain, sizes, time, fleets, estimation and output come with SizedOcean."""

    parameters: Parameters = entry({}, "the biology")


# A law's arguments name what it needs: parameters, other laws, `lat`, `length`, `season`, or any forcing field.
def distance_to_front(lat, season, front_latitude, front_swing):
    """Return the distance to the front in degrees, positive where the front lies to the north."""
    return front_latitude - front_swing * ufl.cos(2 * math.pi * season) - lat


def habitat(distance_to_front):
    """Return the habitat index, which is 1 at the front and falls off over 5 degrees."""
    return ufl.exp(-((distance_to_front / 5) ** 2))


def velocity(distance_to_front, cruising_speed):
    """Return the swimming velocity (m/s), eastward and northward, which points towards the front."""
    return ufl.as_vector([0, cruising_speed * ufl.tanh(distance_to_front / 3)])


def growth(length, growth_coefficient, asymptotic_length):
    """Return von Bertalanffy's rate of growth in length (m/s)."""
    return growth_coefficient * (asymptotic_length - length)


def weight(length):
    return 8.0 * length**3  # kg, for a length in metres


def mortality(natural_mortality):
    return natural_mortality


def spawning(weight, longer_than, maturity_length):
    """Return what one fish adds to the spawning output (kg): its weight if it is mature, and otherwise nothing."""
    return weight * longer_than(maturity_length)


def weak_form(space, law, fishing):
    """Return the Equation for the density p, with closed coasts.

    Its strong form is dp/dt = div(D grad p - V p) - d(growth p)/dlength - (mortality + fishing) p + recruits.
    """
    p, q, grad = space.trial, space.test, space.grad
    movement = ufl.dot(law["wandering"] * grad(p) - p * law["velocity"], grad(q))
    growth_and_deaths = -law["growth"] * p * space.d_length(q) + (law["mortality"] + fishing) * p * q
    a = space.integral(movement, AT_CENTRES) + space.integral(growth_and_deaths)
    return Equation(space, a, spawning=law["spawning"], rate=law["beverton_holt"], profile=law["recruit_sizes"])


LAWS = distance_to_front, habitat, velocity, growth, weight, mortality, spawning, beverton_holt, recruit_sizes
MODEL = fe_fish.register_model(sized_ocean_model("migrants", Migrants, {law.__name__: law for law in LAWS}, weak_form))


def main(out: Path = Path("results/own-model")) -> fe_fish.Fit:
    """Take the model's own catches with noise as data, start from wrong values, and fit them."""
    fit = fe_fish.twin(fe_fish.load(Path(__file__).with_suffix(".toml")), out, force=True)
    for name, estimate in fit.summary["estimates"].items():
        text = f"{estimate['value']:.3g} +- {estimate['sd']:.2g} {estimate['unit']}"
        print(f"{name}: {text}; the truth is {estimate['truth']:.3g}")
    return fit


if __name__ == "__main__":
    main()
