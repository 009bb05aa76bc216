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

from fe_fish.case.ocean_settings import OceanSettings
from fe_fish.errors import InputError
from fe_fish.fem.dolfinx_backend.densities import GivenDensity
from fe_fish.meshing.ocean import build_ocean
from fe_fish.population.formulation import Formulation
from fe_fish.population.recruitment import SHARES
from fe_fish.population.registry import registered_models
from fe_fish.simulation.case import Case, formulation_of, laws_of, model_of, settings_of, start_of


def signature_of_code(case: Case) -> str | None:
    """Return a short hash of the user's laws, terms, start and model in a case, or None if it has none of these.

    If the start was given on a mesh, this rank must hold all of it: see `with_whole_start`.
    """
    if not (laws_of(case) or model_of(case) in registered_models()):
        return None
    formulation = formulation_of(case)
    names = {symbol: name for name, symbol in formulation.equation.space.symbols.items()}
    parts = [_hash_of_expression(part, names) for part in _expressions(formulation, laws_of(case))]
    if start := start_of(case):
        parts += _fingerprint_of_start(start, settings_of(case, OceanSettings))
    return _hash(parts)


def _hash(parts: list[str]) -> str:
    """Return the first 16 hexadecimal digits of the SHA-256 hash of some strings."""
    return hashlib.sha256(" ".join(parts).encode()).hexdigest()[:16]


def _expressions(formulation: Formulation, replaced: list[str]) -> list[Any]:
    """Return the expression of every law of a formulation, and the integrands and quadrature rules of its forms.

    `replaced` has the names of the user's laws, which are included even if the form does not use them. A law that asks
    for something that the case lacks is left out.
    """
    equation = formulation.equation
    expressions = [equation.spawning, equation.rate, equation.profile, *equation.exchange]
    expressions += [*formulation.catchability.values(), *formulation.indices.values()]
    expressions += [part for integral in formulation.integrals.values() for part in integral]
    for name in sorted({*formulation.law.names(), *replaced, SHARES}):
        with suppress(InputError):  # a law that the case does not use may ask for what it lacks
            expressions.append(formulation.law[name])
    for form in (equation.a, *equation.terms.values()):
        expressions += [
            part for integral in form.integrals() for part in (integral.integrand(), str(integral.metadata()))
        ]
    return expressions


def _hash_of_expression(expression: Any, names: Mapping[Any, str]) -> str:
    """Return a hash of a UFL expression that is the same in every process, given the `names` of its symbols.

    UFL's own hashes depend on how many symbols were made before. A string or a number gives its `repr`, and anything
    else that is not an expression gives the empty string.
    """
    if not isinstance(expression, ufl.core.expr.Expr):
        return repr(expression) if isinstance(expression, str | int | float) else ""
    hashes: dict[Any, str] = {}
    for node in unique_post_traversal(expression):
        operands = [hashes[operand] for operand in node.ufl_operands]
        operands = sorted(operands) if isinstance(node, Sum | Product) else operands
        hashes[node] = _hash([type(node).__name__, *operands, *_node_contents(node, names)])
    return hashes[expression]


def _node_contents(node: Any, names: Mapping[Any, str]) -> Iterator[str]:
    """Yield what tells a node of a UFL expression from others of its type and operands: a value, an index or a name."""
    if isinstance(node, ScalarValue):
        yield f"{float(node):.12g}"
    elif isinstance(node, MultiIndex):
        yield from (str(index) if isinstance(index, FixedIndex) else "free" for index in node)
    elif isinstance(node, ufl.Argument):
        yield str(node.number())
    elif not isinstance(node, Label) and node in names:
        yield names[node]


def _fingerprint_of_start(start: GivenDensity, settings: OceanSettings) -> list[str]:
    """Return a fingerprint of an initial density, as three numbers written to six digits.

    Each is a sum of its values at the nodes of the case's even mesh, with weights from a fixed random sequence. This
    rank must hold all of the `start`.
    """
    ocean = build_ocean(settings.domain, settings.levels())
    places = np.tile(ocean.surface.points, (len(ocean.levels), 1))
    values = start.at(MPI.COMM_SELF, np.column_stack([places, np.repeat(ocean.levels, len(ocean.surface.points))]))
    return [f"{total:.6g}" for total in np.random.default_rng(0).random((3, len(values))) @ values]
