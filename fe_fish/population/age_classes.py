"""What models of age classes in a layered ocean share: their tables, their symbols and some parts of their laws."""

import dataclasses
from collections.abc import Mapping

import ufl

from fe_fish.case.age_classes import AgeClasses, AgedOcean
from fe_fish.fem.forms.laws import Law, Quantities, refuse_dependence
from fe_fish.fem.forms.symbols import Expr, Space
from fe_fish.population.formulation import Formulation
from fe_fish.population.recruitment import SHARES, recruitment_rate

COUNTED_LATER = {"spawners": "those are counted at the month's end"}


@dataclasses.dataclass(frozen=True)
class AgeFormulation(Formulation):
    """With the laws of the fields that are worked out at the nodes each month, by the fields' names.

    Each group of those may ask for the fields of the groups before it.
    """

    class_sums: Mapping[str, Expr] = dataclasses.field(default_factory=dict)  # each is summed over the classes
    derived: Mapping[str, Expr] = dataclasses.field(default_factory=dict)
    after_slopes: Mapping[str, Expr] = dataclasses.field(default_factory=dict)  # of the habitat, if a model takes any


def class_symbols(space: Space, ages: AgeClasses) -> dict[str, Expr]:
    """What the laws of any such model may ask for, besides what those of any ocean may."""
    field = space.field
    stage = field("class.stage")
    given = {name: field(f"class.{name}") for name in ("length", "weight", "age", "duration", "is_adult")}
    given |= {name: field(name) for name in ("daylight", "topography", "density", "spawners")}
    given |= {name: field(name) for name in ("index", "mortality", "total_mortality")}
    return given | {
        "largest": float(ages.class_lengths()[-1]),
        "heaviest": float(ages.class_weights()[-1]),
        "lon": space.lon,
        "lat": space.lat,
        "habitat": field("index"),
        "longer_than": lambda length: ufl.conditional(ufl.ge(field("class.length"), length), 1.0, 0.0),
        "by_stage": lambda larva, juvenile, adult: ufl.conditional(
            ufl.eq(stage, 2), adult, ufl.conditional(ufl.eq(stage, 1), juvenile, larva)
        ),
    }


def recruit_by_steepness(settings: AgedOcean, law: Quantities, replaced: Mapping[str, Law]) -> None:
    """Let a case's table `[recruitment]`, if it has one, give the law of the larvae."""
    if settings.recruitment:
        rate = recruitment_rate(settings.recruitment, law, replaced, 1.0, "spawning_habitat")
        law.define("recruitment", lambda: rate * law[SHARES])


def checked_for_the_month(
    space: Space, law: Quantities, names: list[str], catchability: Mapping[str, Expr]
) -> list[Expr]:
    """The laws of these names and the fleets', all of which act during a month, and so cannot know its spawners."""
    found = {name: law[name] for name in names}
    found |= {f"fleets.{name}.selectivity": each for name, each in catchability.items()}
    refuse_dependence(found, space.field("spawners"), "spawners", COUNTED_LATER["spawners"])
    return list(found.values())


def bell(x: Expr, best: Expr, width: Expr) -> Expr:
    """A Gaussian with a peak of one."""
    return ufl.exp((x - best) ** 2 * (-0.5 / width**2))


def share_of_time(layers: tuple[int, int], layer: int, daylight: Expr) -> Expr:
    """The share of the day and night that a forage group spends in a layer, given its `layers` by day and by night."""
    by_day, by_night = layers
    return (by_day == layer) * daylight + (by_night == layer) * (1 - daylight)
