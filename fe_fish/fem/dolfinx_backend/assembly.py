"""The Galerkin matrix of any form, compiled by FFCx and assembled prism by prism."""

import dataclasses
from collections.abc import Collection
from functools import cache, cached_property
from itertools import combinations, combinations_with_replacement
from typing import Any

import dolfinx
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives
from ufl.classes import Grad

from fe_fish.case.numerics import Solver
from fe_fish.errors import InputError
from fe_fish.fem.backend import Galerkin, GalerkinChange, LinearSolver, TermLoss, check_laws
from fe_fish.fem.dolfinx_backend.derivatives import Derivatives, DirectionalDerivative
from fe_fish.fem.dolfinx_backend.forms import PatchForm, PatchMatrix, Symbols
from fe_fish.fem.dolfinx_backend.solver import PetscSolver
from fe_fish.fem.dolfinx_backend.splitting import Splitting
from fe_fish.fem.forms.array_programs import summed_to
from fe_fish.fem.forms.equation import Equation
from fe_fish.fem.forms.pointwise import Linear, Values
from fe_fish.fem.layout import Layout, OceanLayout
from fe_fish.parallel import together

_PAIRS = list(combinations_with_replacement(range(3), 2))  # of axes, in a symmetric tensor
_ROUNDING = 1e-9


class DolfinxBackend:
    """The Backend for any equation on an ocean.

    `is_oblique` says that the form may couple different nodes of different levels, and so may need a remainder: see
    `splitting`.
    """

    name = "dolfinx"

    def __init__(self, equation: Equation, layout: OceanLayout, settings: Solver, is_oblique: bool) -> None:
        """Compile the equation's forms, and set up PETSc's solver. All ranks must call this."""
        self.layout: Layout = layout
        self.solver: LinearSolver = PetscSolver(layout, settings.petsc, settings.tolerance)
        self.couples_levels = not equation.space.has_classes
        self.has_rates = equation.is_upwinded
        self._equation = equation
        self.symbols = symbols = Symbols(equation.space, layout)
        self._matrix = PatchMatrix(symbols, equation.bilinear)
        self._splitting = Splitting(self._matrix.pattern, layout, is_oblique and self.couples_levels)
        self._diffusion = _diffusion_form(equation, symbols)
        self._sources = {name: PatchForm(symbols, form) for name, form in equation.sources.items()}
        self._directional = cache(lambda names: DirectionalDerivative(equation, symbols, names))
        self._losses = {}
        for name, form in equation.bilinear_terms.items():  # the column sums are the form for q = 1
            ones = {equation.space.test: ufl.as_ufl(1.0), equation.space.trial: equation.space.test}
            if not (summed := expand_derivatives(ufl.replace(form, ones))).empty():
                self._losses[name] = PatchForm(symbols, summed)

    def assemble(self, values: Values) -> Galerkin:
        """Return the equation's matrix and source for these values of its fields and parameters.

        All ranks must call this. Raises SolverError if a law is not finite or a diffusion is negative, and InputError
        if the levels are age classes and the form couples them.
        """
        self.symbols.assign(values)
        entries = self._matrix.entries()
        source = np.sum([form.field() for form in self._sources.values()], axis=0)
        results = {"matrix": entries, "source": source, "diffusion": self._least_diffusion()}
        check_laws(self.layout, results, ["diffusion"], "diffusion or dispersion, in some direction")
        galerkin = dataclasses.replace(self._splitting.split(entries), source=source if self._sources else None)
        if self.couples_levels:
            return galerkin
        with together(self.layout.comm):
            if abs(np.array(galerkin.along)).max() > _ROUNDING * abs(entries).max():
                raise InputError("the form has a derivative across the classes of fish, between which there is nothing")
        return dataclasses.replace(galerkin, along=None)

    def _least_diffusion(self) -> float:
        """Return a number that is negative if the form's diffusion is negative in some prism and direction.

        It is the least of the diagonal entries and the 2 by 2 principal minors of each prism's diffusion tensor. Only
        this rank's prisms count, at the values last assigned to the symbols. It is zero for a form without diffusion.
        """
        if self._diffusion is None:
            return 0.0
        tensor = dict(zip(_PAIRS, self._diffusion.vector().reshape(-1, len(_PAIRS)).T, strict=True))
        diagonal = [tensor[i, i] for i in range(3)]
        minors = [(1 + _ROUNDING) * diagonal[i] * diagonal[j] - tensor[i, j] ** 2 for i, j in combinations(range(3), 2)]
        return float(np.min([*diagonal, *minors]))

    def linearised(self, values: Values, wanted: Collection[str]) -> Linear[GalerkinChange]:
        """Return the tangent-linear map of `assemble` at `values`, for changes of any of the `wanted` symbols.

        All ranks must call this, since it compiles forms for each new set of symbols. The map ignores other symbols.
        """
        derivative = self._directional(frozenset(self._equation.inputs.intersection(wanted)))

        def push_forward(changes: Values) -> GalerkinChange:
            """Return the change of the matrix and source, for these changes of symbols by name."""
            if derivative.names.isdisjoint(changes):
                return GalerkinChange()
            entries, source = derivative.along(values, changes)
            if entries is None:
                return GalerkinChange(source=source)
            split = self._splitting.split(entries)
            along = split.along if self.couples_levels else None
            return GalerkinChange(split.reaction, split.across, along, source, split.remainder)

        return push_forward

    @cached_property
    def _derivatives(self) -> Derivatives:
        """The forms that the adjoint needs, which are built on first use."""
        return Derivatives(self._equation, self.symbols, self._splitting)

    def pull_back(self, values: Values, weights: Galerkin, wanted: Collection[str]) -> dict[str, Any]:
        """Apply the adjoint of `assemble` at `values`, and return the derivative by each `wanted` symbol.

        `weights` holds the derivatives by the result of `assemble`. The results are this rank's contributions, in the
        shapes of the symbols' values, and symbols that the forms lack are left out. All ranks must call this, since it
        may compile forms.
        """
        derivatives = self._derivatives
        names = sorted(derivatives.inputs & set(wanted))
        if not names:
            return {}
        fields = [name for name in names if isinstance(self._equation.space.symbols[name], ufl.Coefficient)]
        parameters = [name for name in names if name not in fields]
        derivatives.compile(fields)
        derivatives.compile(parameters)
        self.symbols.assign(values)
        derivatives.set_weights(self._splitting.pull_back(weights), weights.source)
        by_fields = {name: summed_to(by, np.shape(values[name])) for name, by in derivatives.by_fields(fields).items()}
        return derivatives.by_parameters(parameters) | by_fields

    def term_losses(self, values: Values) -> dict[str, TermLoss]:
        """Return the fish that each of the equation's named terms removes per second at `values`, by its name."""
        if self._equation.terms:
            self.symbols.assign(values)
        rates = {name: form.field() for name, form in self._losses.items()}
        sources = {name: form.field() for name, form in self._sources.items()}
        none = np.zeros(self.layout.shape)
        return {name: TermLoss(rates.get(name, none), sources.get(name, none)) for name in self._equation.terms}


def _diffusion_form(equation: Equation, symbols: Symbols) -> PatchForm | None:
    """Return the form that integrates the diffusion tensor over each prism, or None if the equation has no diffusion.

    The tensor is the symmetric part of the coefficient of grad(p) grad(q), with a component for each of _PAIRS.
    """
    p = equation.space.trial
    q = equation.space.test
    by_prism = dolfinx.fem.functionspace(symbols.prisms.mesh, ("DG", 0, (len(_PAIRS),)))
    component = ufl.TestFunction(by_prism)
    axes = [ufl.as_vector(row) for row in np.eye(3).tolist()]
    integrals = []
    for integral in expand_derivatives(equation.bilinear).integrals():
        for k, pair in enumerate(_PAIRS):
            for i, j in (pair, pair[::-1]):
                factor = _replaced(integral.integrand(), {Grad(p): axes[i], Grad(q): axes[j], p: 0, q: 0})
                if factor != 0:
                    integrals.append(integral.reconstruct(factor * component[k] / 2))
    return PatchForm(symbols, ufl.Form(integrals), by_prism) if integrals else None


def _replaced(integrand: Any, mapping: dict[Any, Any]) -> Any:
    """Return an integrand with subexpressions replaced by `mapping`, and second derivatives of p and q set to zero.

    Unlike in `ufl.replace`, a gradient is matched before the function inside it.
    """
    seen = {key: ufl.as_ufl(value) for key, value in mapping.items()}

    def visit(e: Any) -> Any:
        """Return a subexpression with the replacements made."""
        if e not in seen:
            if isinstance(e, Grad) and isinstance(e.ufl_operands[0], Grad) and ufl.algorithms.extract_arguments(e):
                seen[e] = ufl.zero(*e.ufl_shape)
            else:
                seen[e] = e._ufl_expr_reconstruct_(*map(visit, e.ufl_operands)) if e.ufl_operands else e
        return seen[e]

    return visit(integrand)
