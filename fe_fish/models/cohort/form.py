"""The weak form of du/da = -dJ/dl - mu u, with the flux J = growth * u - diffusion * du/dl and closed ends."""

from collections.abc import Iterable, Mapping

from fe_fish.models.cohort import laws
from fe_fish.models.cohort.settings import Cohort
from fe_fish.models.laws import Law, Model, Quantities, laws_in
from fe_fish.numerics.symbols import Equation, Line

LAWS = laws_in(laws)


def build_model(settings: Cohort, replaced: Mapping[str, Law], own_parameters: Iterable[str]) -> Model:
    space = Line()
    given = {name: space.parameter(name) for name in (*settings.all_parameters(), *own_parameters)}
    law = Quantities(given | {"length": space.length, "season": space.field("season")}, LAWS | dict(replaced))
    u, q, dl = space.trial, space.test, space.d_length

    a = space.integral(law["diffusion"] * dl(u) * dl(q) - law["growth"] * u * dl(q) + law["death_rate"] * u * q)
    # The likelihood lives on the far tails, where a limiter would act. So the mesh resolves growth instead.
    return Model(Equation(space, a, limited=False), law, {}, 0.0, 0.0)
