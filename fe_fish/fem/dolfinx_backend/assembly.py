"""The Galerkin matrix of any form, compiled by FFCx and assembled prism by prism."""

import dataclasses
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from fe_fish.arrays import Array
from fe_fish.case.numerics import Solver
from fe_fish.errors import InputError
from fe_fish.fem.backend import Galerkin, GalerkinChange, TermLoss, check_laws
from fe_fish.fem.dolfinx_backend.assembler import Assembler
from fe_fish.fem.dolfinx_backend.diffusion import Diffusion
from fe_fish.fem.dolfinx_backend.forms import Symbols
from fe_fish.fem.dolfinx_backend.solver import choose_solver
from fe_fish.fem.dolfinx_backend.splitting import Splitting
from fe_fish.fem.forms.equation import Equation
from fe_fish.fem.forms.pointwise import Linear, Values, added
from fe_fish.fem.layout import Layout, OceanLayout
from fe_fish.parallel import together

_ROUNDING = 1e-9


class DolfinxBackend:
    """The Backend for any equation on an ocean."""

    name = "dolfinx"

    def __init__(self, equation: Equation, layout: OceanLayout, settings: Solver) -> None:
        """Compile the equation's forms, and choose the linear solver. All ranks must call this.

        `layout` must come from `column_layout`, and `settings` is the case's table `[solver]`.
        """
        self.layout: Layout = layout
        self.couples_levels = not equation.space.has_classes
        self.has_rates = equation.is_upwinded
        self._term_names = list(equation.terms)
        self.symbols = symbols = Symbols(equation.space, layout)
        self._matrix = Assembler(symbols, equation.bilinear)
        has_remainder = self.couples_levels and self._matrix.is_oblique
        self._splitting = Splitting(symbols.prisms, has_remainder)
        self.solver = choose_solver(layout, settings, has_remainder)
        self._diffusion = Diffusion(symbols, self._matrix)
        self._sources = {name: Assembler(symbols, form) for name, form in equation.sources.items()}
        self._losses = {}
        for name, form in equation.bilinear_terms.items():  # the column sums are the form for q = 1
            ones = {equation.space.test: ufl.as_ufl(1.0), equation.space.trial: equation.space.test}
            if not (summed := expand_derivatives(ufl.replace(form, ones))).empty():
                self._losses[name] = Assembler(symbols, summed)

    def _summed_field(self, vectors: Iterable[Array | None]) -> Array | None:
        """Return the sum (level, node) of the entries of some linear forms, or None if all of them are None."""
        given = [each for each in vectors if each is not None]
        return np.sum(given, axis=0).reshape(self.layout.shape) if given else None

    def assemble(self, values: Values) -> Galerkin:
        """Return the equation's matrix and source for these values of its fields and parameters.

        All ranks must call this. Raises SolverError if a law is not finite or a diffusion is negative, and InputError
        if the levels are age classes and the form couples them.
        """
        coefficients = self._matrix.coefficients(values)
        entries = self._matrix.entries(values, coefficients)
        results = {"matrix": entries, "diffusion": self._diffusion.least(coefficients)}
        if (source := self._summed_field(each.entries(values) for each in self._sources.values())) is not None:
            results["source"] = source
        check_laws(self.layout, results, ["diffusion"], "diffusion or dispersion, in some direction")
        galerkin = dataclasses.replace(self._splitting.split(entries), source=source)
        if self.couples_levels:
            return galerkin
        with together(self.layout.comm):
            if abs(np.array(galerkin.along)).max() > _ROUNDING * max(entries.max(), -entries.min()):
                raise InputError("the form has a derivative across the classes of fish, between which there is nothing")
        return dataclasses.replace(galerkin, along=None)

    def linearised(self, values: Values, wanted: Collection[str]) -> Linear[GalerkinChange]:
        """Return the tangent-linear map of `assemble` at `values`, for changes of any of the `wanted` symbols.

        All ranks must call this, since it may compile forms for each new set of symbols. The map ignores other symbols.
        """
        matrix = self._matrix.linearised(values, wanted)
        sources = [each.linearised(values, wanted) for each in self._sources.values()]

        def push_forward(changes: Values) -> GalerkinChange:
            """Return the change of the matrix and source, for these changes of symbols by name."""
            source = self._summed_field(each(changes) for each in sources)
            if (entries := matrix(changes)) is None:
                return GalerkinChange(source=source)
            split = self._splitting.split(entries)
            along = split.along if self.couples_levels else None
            return GalerkinChange(split.reaction, split.across, along, source, split.remainder)

        return push_forward

    def pull_back(self, values: Values, weights: Galerkin, wanted: Collection[str]) -> dict[str, Any]:
        """Apply the adjoint of `assemble` at `values`, and return the derivative by each `wanted` symbol.

        `weights` holds the derivatives by the result of `assemble`. The results are this rank's contributions, in the
        shapes of the symbols' values, and symbols that the forms lack are left out. All ranks must call this, since it
        may compile forms.
        """
        by_symbols = [self._matrix.pull_back(values, self._splitting.pull_back(weights), wanted)]
        if weights.source is not None:
            by_symbols += [each.pull_back(values, weights.source.ravel(), wanted) for each in self._sources.values()]
        return added(by_symbols)

    def term_losses(self, values: Values) -> dict[str, TermLoss]:
        """Return the fish that each of the equation's named terms removes per second at `values`, by its name."""
        rates, sources = (
            {name: form.entries(values).reshape(self.layout.shape) for name, form in forms.items()}
            for forms in (self._losses, self._sources)
        )
        none = np.zeros(self.layout.shape)
        return {name: TermLoss(rates.get(name, none), sources.get(name, none)) for name in self._term_names}
