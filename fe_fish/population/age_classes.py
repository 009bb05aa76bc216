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
    """A formulation of age classes, with the laws of the fields that are computed at the nodes each month.

    Each mapping has laws by their fields' names, and may use the fields of the mappings before it.
    """

    class_sums: Mapping[str, Expr] = dataclasses.field(default_factory=dict)  # each is summed over the classes
    derived: Mapping[str, Expr] = dataclasses.field(default_factory=dict)
    after_slopes: Mapping[str, Expr] = dataclasses.field(default_factory=dict)  # once the habitat's slopes are known


def class_symbols(space: Space, ages: AgeClasses) -> dict[str, Expr]:
    """Return the symbols and functions, by name, that laws of age classes may ask for besides `ocean_symbols`.

    `length`, `weight`, `age`, `duration` and `is_adult` are the class's, and `largest` and `heaviest` the last class's
    length and weight. The fields are `daylight`, `topography`, `density`, `spawners`, `mortality`, `total_mortality`,
    and the adults' habitat as `index` or `habitat`. There are also `lon` and `lat`.

    `longer_than(length)` is 1 for a class of at least that length (m), and otherwise 0. `by_stage(larva, juvenile,
    adult)` chooses the value for the class's life stage.
    """
    field = space.field
    stage = field("class.stage")
    symbols = {name: field(f"class.{name}") for name in ("length", "weight", "age", "duration", "is_adult")}
    symbols |= {name: field(name) for name in ("daylight", "topography", "density", "spawners")}
    symbols |= {name: field(name) for name in ("index", "mortality", "total_mortality")}
    return symbols | {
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
    """Define the law "recruitment" in `law` by the case's table `[recruitment]`, if it has one.

    It also defines the laws SHARES and SUPPLY, as `recruitment_rate` does. `replaced` has the user's laws by name, and
    InputError is raised if they include "recruitment" beside that table.
    """
    if settings.recruitment:
        rate = recruitment_rate(settings.recruitment, law, replaced, 1.0, "spawning_habitat")
        law.define("recruitment", lambda: rate * law[SHARES])


def checked_for_the_month(
    space: Space, law: Quantities, names: list[str], catchability: Mapping[str, Expr]
) -> list[Expr]:
    """Return the expressions of the laws with these `names`, and then each fleet's `catchability`.

    All of them act during a month, so InputError is raised if one depends on `spawners`, which are counted at its end.
    `catchability` has each fleet's fishing mortality for a unit of effort, by the fleet's name.
    """
    expressions = {name: law[name] for name in names}
    expressions |= {f"fleets.{name}.selectivity": rate for name, rate in catchability.items()}
    refuse_dependence(space, expressions, ["spawners"], COUNTED_LATER["spawners"])
    return list(expressions.values())


def share_of_time(layers: tuple[int, int], layer: int, daylight: Expr) -> Expr:
    """Return the share of the 24 hours that a forage group spends in `layer`.

    `layers` are the group's layers by day and by night, and `daylight` is the share of the 24 hours that is day.
    """
    by_day, by_night = layers
    return (by_day == layer) * daylight + (by_night == layer) * (1 - daylight)
