"""A hash of what a user's code does to a case, so that a job is never resumed with other laws.

It is taken from the expressions that the code builds, and not from its text. So it follows imported modules, closures
and files that the code reads, and it stays the same when only comments or names change.
"""

import hashlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import ufl
from mpi4py import MPI
from ufl.classes import FixedIndex, Label, MultiIndex, Product, ScalarValue, Sum
from ufl.corealg.traversal import unique_post_traversal

from fe_fish.case.settings import OceanSettings
from fe_fish.errors import InputError
from fe_fish.fem.dolfinx_backend.densities import GivenDensity
from fe_fish.meshing.ocean import build_ocean
from fe_fish.population.formulation import Formulation
from fe_fish.population.recruitment import SHARES
from fe_fish.population.registry import registered_models
from fe_fish.simulation.case import Case, formulation_of, laws_of, model_of, settings_of, start_of


def signature_of_code(case: Case) -> str | None:
    """A short hash of the case's own laws, terms, start and model, or None if it has none of those.

    A start that was given on a mesh must be whole on this rank: see `with_whole_start`.
    """
    if not (laws_of(case) or model_of(case) in registered_models()):
        return None
    formulation = formulation_of(case)
    names = {symbol: name for name, symbol in formulation.equation.space.symbols.items()}
    parts = [_hash_of_expression(part, names) for part in _expressions(formulation, laws_of(case))]
    if start := start_of(case):
        parts += _moments(start, settings_of(case, OceanSettings))
    return _hash(parts)


def _hash(parts: list[str]) -> str:
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()[:16]


def _expressions(formulation: Formulation, replaced: list[str]) -> list[Any]:
    """Every law of a formulation, and the integrands of its forms with their quadrature rules."""
    equation = formulation.equation
    found = [equation.spawning, equation.rate, equation.profile, *equation.exchange]
    found += [*formulation.catchability.values(), *formulation.indices.values()]
    for name in sorted({*formulation.law.names(), *replaced, SHARES}):
        with suppress(InputError):  # a law that the case does not use may ask for what it lacks
            found.append(formulation.law[name])
    for form in (equation.a, *equation.terms.values()):
        found += [part for integral in form.integrals() for part in (integral.integrand(), str(integral.metadata()))]
    return found


def _hash_of_expression(expression: Any, names: Mapping[Any, str]) -> str:
    """A hash that is the same in every process. UFL's own depend on how many symbols were made before."""
    if not isinstance(expression, ufl.core.expr.Expr):
        return repr(expression) if isinstance(expression, str | int | float) else ""
    hashes: dict[Any, str] = {}
    for node in unique_post_traversal(expression):
        operands = [hashes[operand] for operand in node.ufl_operands]
        operands = sorted(operands) if isinstance(node, Sum | Product) else operands
        hashes[node] = _hash([type(node).__name__, *operands, *_contents(node, names)])
    return hashes[expression]


def _contents(node: Any, names: Mapping[Any, str]) -> Iterator[str]:
    """What tells a node of an expression from others of its type, apart from its operands."""
    if isinstance(node, ScalarValue):
        yield f"{float(node):.12g}"
    elif isinstance(node, MultiIndex):
        yield from (str(index) if isinstance(index, FixedIndex) else "free" for index in node)
    elif isinstance(node, ufl.Argument):
        yield str(node.number())
    elif not isinstance(node, Label) and node in names:
        yield names[node]


def _moments(start: GivenDensity, settings: OceanSettings) -> list[str]:
    """A few randomly weighted sums of a start over the nodes of the case's even mesh, to six digits."""
    ocean = build_ocean(settings.domain, settings.levels())
    places = np.tile(ocean.surface.points, (len(ocean.levels), 1))
    values = start.at(MPI.COMM_SELF, np.column_stack([places, np.repeat(ocean.levels, len(ocean.surface.points))]))
    return [f"{total:.6g}" for total in np.random.default_rng(0).random((3, len(values))) @ values]
