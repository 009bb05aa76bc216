"""The values of the fields that follow from a density, such as its integrals, with their tangents and adjoints."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.forms.pointwise import Program, Values, added, remembered_law
from fe_fish.fem.forms.symbols import Line
from fe_fish.fem.layout import Layout
from fe_fish.memo import Memo
from fe_fish.population.integrals import OWN, Density, FishField, Integral

type Linearised = Callable[[Values, Array], Array]  # from the changes of the symbols and of the density to a field's


class Quadrature(NamedTuple):
    """The weights by which a model integrates its density."""

    layout: Layout
    lengths: Array  # (level, node): for the integral over length; zero where fish have left the balance
    areas: Array  # (node): for the integral over the sea; zero on the overlap
    pooled: Callable[[Array], Array]  # completes integrals (..., node) at each place; it is its own transpose


class _DensityField:
    """Computes the field of a Density. All its arrays are (level, node)."""

    def __init__(self, density: Density, layout: Layout) -> None:
        self._copies = layout.component_count
        self._levels = None if density.component is None else layout.component_of_level == density.component

    def of(self, values: Values, density: Array) -> Array:
        """Return the density, or that of one component on the levels of all."""
        return density if self._levels is None else np.tile(density[self._levels], (self._copies, 1))

    def linearised(self, values: Values, density: Array) -> Linearised:
        """Return the function that gives the field's change, which is linear in the density's."""
        return self.of

    def pull_back(self, values: Values, density: Array, by_field: Array, wanted: Collection[str]) -> tuple[Array, Any]:
        """Return this rank's share of the derivative by the density, and no derivatives by symbols."""
        if self._levels is None:
            return by_field, {}
        by_density = np.zeros(density.shape)
        by_density[self._levels] = by_field.reshape(self._copies, -1, density.shape[1]).sum(axis=0)
        return by_density, {}


class _IntegralField:
    """Computes the field of an Integral, which is (level, node) with a kernel and (node) without one."""

    def __init__(self, space: Line, integral: Integral, quadrature: Quadrature) -> None:
        self._quadrature = quadrature
        self._is_over_sea = integral.is_over_sea
        self._weight = Program(space, {0: integral.weight})
        self._weight_at = remembered_law(self._weight)
        self._kernel = None if integral.kernel is None else Program(space, {0: integral.kernel})
        if self._kernel:
            kernel, symbols = self._kernel, sorted({name.removeprefix(OWN) for name in self._kernel.inputs})
            memo = Memo(lambda *inputs: kernel(self._at_both_lengths(dict(zip(symbols, inputs, strict=True))))[0], 2)
            self._kernel_at = lambda values: memo(*[values[name] for name in symbols])

    def _at_both_lengths(self, values: Values) -> dict[str, Any]:
        """Return the kernel's inputs among some values, as arrays that broadcast to (own level, level, node)."""
        assert self._kernel
        given = {
            name: values[name.removeprefix(OWN)] for name in self._kernel.inputs if name.removeprefix(OWN) in values
        }
        return given | {name: v[:, None] for name, v in given.items() if name.startswith(OWN) and np.ndim(v) == 2}

    def _over_length(self, kernel: Any, amounts: Array, transposed: bool = False) -> Array:
        """Return a `kernel` times `amounts` (level, node) summed over levels to (own level, node), or the transpose."""
        whole = np.broadcast_to(kernel, (len(amounts), len(amounts), np.shape(kernel)[-1]))
        whole = whole.swapaxes(0, 1) if transposed else whole
        return whole[..., 0] @ amounts if whole.shape[-1] == 1 else np.einsum("oln,ln->on", whole, amounts)

    def _completed(self, by_node: Array) -> Array:
        """Return the field, given this rank's sums over its levels. All ranks must call this."""
        layout, _, areas, pooled = self._quadrature
        return layout.sum(by_node @ areas)[..., None] * np.ones(len(areas)) if self._is_over_sea else pooled(by_node)

    def of(self, values: Values, density: Array) -> Array:
        """Return the field for a density (level, node) and the symbols' values. All ranks must call this."""
        amounts = self._quadrature.lengths * self._weight_at(values) * density
        return self._completed(self._over_length(self._kernel_at(values), amounts) if self._kernel else amounts.sum(0))

    def linearised(self, values: Values, density: Array) -> Linearised:
        """Return the function from the changes of the symbols and of the density to the change of the field."""
        lengths, weight, weight_change = (
            self._quadrature.lengths,
            self._weight_at(values),
            self._weight.linearised(values),
        )
        kernel_change = self._kernel.linearised(self._at_both_lengths(values)) if self._kernel else None

        def push_forward(changes: Values, more: Array) -> Array:
            """Return the field's change. All ranks must call this."""
            amounts = lengths * (weight * more + weight_change(changes).get(0, 0.0) * density)
            if not kernel_change:
                return self._completed(amounts.sum(axis=0))
            sums = self._over_length(self._kernel_at(values), amounts)
            for change in kernel_change(self._at_both_lengths(changes)).values():
                sums += self._over_length(np.atleast_1d(change), lengths * weight * density)
            return self._completed(sums)

        return push_forward

    def pull_back(self, values: Values, density: Array, by_field: Array, wanted: Collection[str]) -> tuple[Array, Any]:
        """Return this rank's share of the derivatives by the density and the `wanted` symbols, from that by the field.

        All ranks must call this.
        """
        layout, lengths, areas, pooled = self._quadrature
        by_sums = layout.sum(by_field.sum(axis=-1))[..., None] * areas if self._is_over_sea else pooled(by_field.copy())
        by_amounts, parts = by_sums, []
        if self._kernel:
            kernel = self._kernel_at(values)
            by_amounts = self._over_length(kernel, by_sums, transposed=True)
            if inputs := [name for name in self._kernel.inputs if name.removeprefix(OWN) in wanted]:
                amounts = lengths * self._weight_at(values) * density
                by_kernel = (by_sums @ amounts.T)[..., None] if kernel.shape[-1] == 1 else by_sums[:, None] * amounts
                for name, by in self._kernel.pull_back(self._at_both_lengths(values), {0: by_kernel}, inputs).items():
                    parts.append({name.removeprefix(OWN): np.reshape(by, np.shape(values[name.removeprefix(OWN)]))})
        parts.append(self._weight.pull_back(values, {0: lengths * by_amounts * density}, wanted))
        return lengths * self._weight_at(values) * by_amounts, added(parts)


class FishFields:
    """Computes some fields from a density. `names` lists them, each after those that it needs.

    The methods take the values of the other symbols, and a density (level, node) that is whole on the overlap. All
    ranks must call them together.
    """

    def __init__(self, space: Line, fields: Mapping[str, FishField], quadrature: Quadrature) -> None:
        self.names = list(fields)
        self._layout = quadrature.layout
        self._fields = {
            name: _DensityField(each, self._layout)
            if isinstance(each, Density)
            else _IntegralField(space, each, quadrature)
            for name, each in fields.items()
        }

    def of(self, values: Values, density: Array) -> dict[str, Array]:
        """Return the fields by name. Each is (node), or (level, node) if it varies along length."""
        known = dict(values)
        for name, field in self._fields.items():
            known[name] = field.of(known, density)
        return {name: known[name] for name in self.names}

    def linearised(self, values: Values, density: Array) -> Callable[[Values, Array], dict[str, Array]]:
        """Return the function from the changes of the other symbols and of the density to those of the fields."""
        values = {**values, **self.of(values, density)}
        linear_maps = {name: field.linearised(values, density) for name, field in self._fields.items()}

        def push_forward(changes: Values, more: Array) -> dict[str, Array]:
            """Return the fields' changes by name. Any that `changes` has for the fields themselves are ignored."""
            known = dict(changes)
            for name, linear in linear_maps.items():
                known[name] = linear(known, more)
            return {name: known[name] for name in self.names}

        return push_forward

    def pull_back(
        self, values: Values, density: Array, by_fields: Mapping[str, Array], wanted: Collection[str]
    ) -> tuple[Array, dict[str, Any]]:
        """Return the derivatives by the density and by the other `wanted` symbols, given those by some of the fields.

        The first is complete at this rank's own nodes, and zero on the overlap. The others are this rank's shares.
        """
        values = {**values, **self.of(values, density)}
        by_density, by_symbols = np.zeros(density.shape), dict(by_fields)
        for name, field in reversed(self._fields.items()):
            if name in by_symbols:
                by_field = by_symbols.pop(name) + np.zeros(values[name].shape)
                by_its_density, by_its_symbols = field.pull_back(values, density, by_field, [*wanted, *self.names])
                by_density += by_its_density
                by_symbols = added([by_symbols, by_its_symbols])
        return self._layout.return_overlap(by_density), by_symbols
