"""The weak form of du/da = -dJ/dl - mu u, with the flux J = growth * u - diffusion * du/dl and closed ends."""

from collections.abc import Iterable, Mapping

from fe_fish.fem.forms.equation import Equation
from fe_fish.fem.forms.laws import Law, Quantities, laws_in
from fe_fish.fem.forms.symbols import Line
from fe_fish.models.cohort import laws
from fe_fish.models.cohort.settings import Cohort
from fe_fish.population.formulation import Formulation

LAWS = laws_in(laws)


def formulate(settings: Cohort, replaced: Mapping[str, Law], own_parameters: Iterable[str]) -> Formulation:
    """Return the weak form and the laws for one case.

    `replaced` has the user's laws by name, and `own_parameters` names the new parameters that those laws take.
    """
    space = Line()
    symbols = {name: space.parameter(name) for name in (*settings.all_parameters(), *own_parameters)}
    law = Quantities(symbols | {"length": space.length, "season": space.field("season")}, LAWS | dict(replaced))
    u = space.trial
    q = space.test
    dl = space.d_length

    a = space.integral(law["diffusion"] * dl(u) * dl(q) - law["growth"] * u * dl(q) + law["death_rate"] * u * q)
    # The likelihood lives on the far tails, where a limiter would act. So the mesh resolves growth instead.
    equation = Equation(space, a, limited=False)
    return Formulation(equation, law, not_in_form={"season": "one cohort stands for those of all seasons"})
