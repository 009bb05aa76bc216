"""Two sexes in a model with a map and lengths.

The males' size levels are stacked after the females', as the components of a coupled model are. Both follow one weak
form, whose laws differ by level. Only the females spawn.
"""

import dataclasses
from collections.abc import Iterable, Mapping
from functools import partial
from operator import mul

import ufl

from fe_fish.case.laws import START
from fe_fish.case.males import MALES, Males
from fe_fish.case.sized_ocean import SizedOcean
from fe_fish.errors import InputError
from fe_fish.fem.forms.equation import Equation
from fe_fish.fem.forms.laws import Law, Quantities
from fe_fish.fem.forms.symbols import COMPONENT, Expr
from fe_fish.population.components import refuse_what_stacked_levels_lack
from fe_fish.population.formulation import Formulation
from fe_fish.population.recruitment import recruit_along_length
from fe_fish.population.sized_ocean import SizedLaws


class SexedLaws(SizedLaws):
    """The laws of a case with a table `[males]`. They may ask for `is_male`, which is 1 for males and 0 for females."""

    def __init__(
        self,
        settings: SizedOcean,
        males: Males,
        laws: Mapping[str, Law],
        replaced: Mapping[str, Law],
        own_parameters: Iterable[str],
    ) -> None:
        """The model's `laws` must have "fecundity" and "recruit_sizes". The other arguments are those of SizedLaws.

        Raises InputError if the case asks for what a model of two sexes lacks.
        """
        refuse_what_stacked_levels_lack(settings, "two sexes")
        if START in replaced or (settings.laws and START in settings.laws.replaced):
            raise InputError(f"{START}: a model of two sexes starts from [initial], or from an equilibrium")
        if edges := settings.domain.inflows():
            raise InputError(f"domain.open.{min(edges)}: the sex of the fish that enter is unknown; remove [males]")
        self._males = males
        super().__init__(settings, laws, replaced, own_parameters)

    def _quantities(
        self, symbols: Mapping[str, Expr], laws: Mapping[str, Law], replaced: Mapping[str, Law], recruits: bool = True
    ) -> Quantities:
        """Return the model's quantities, with the males' own on their levels, and each sex's share of the recruits."""
        self.space.needs_whole_columns = True
        is_male = ufl.conditional(ufl.gt(self.space.field(COMPONENT), 0.5), 1.0, 0.0)
        law = super()._quantities({**symbols, "is_male": is_male}, laws, replaced, recruits=False)

        def by_sex(key: str, of_females: Expr) -> Expr:
            """Return the males' law with this key on their levels, and that of the females on the others."""
            return is_male * law[MALES + key] + (1 - is_male) * of_females

        for key in self._males.differences():
            if key not in law:
                raise InputError(f"{MALES}{key}: give the females' too, as parameters.{key}")
            law.modify(key, partial(by_sex, key))
        share = law[f"{MALES}share"]
        for name in ("recruit_sizes", START):
            law.modify(name, partial(mul, is_male * share + (1 - is_male) * (1 - share)))
        law.modify("fecundity", partial(mul, 1 - is_male))
        if self._settings.recruitment:
            recruit_along_length(self._settings.recruitment, law, replaced)
        return law

    def formulation(self, equation: Equation, outflow: Expr = 0.0) -> Formulation:
        """Return the Formulation of both sexes, whose spawning biomass is that of the females."""
        both = super().formulation(equation, outflow)
        mature = (1 - self.law["is_male"]) * both.spawning_weight
        mature_weight = mature if both.weighs_by_fecundity else None
        return dataclasses.replace(both, components=("females", "males"), has_sexes=True, mature_weight=mature_weight)
