"""A model's forms on a DOLFINx mesh: its symbols as Functions and Constants, and assembly on a rank's patch."""

from collections.abc import Mapping
from typing import Any

import dolfinx
import numpy as np
import ufl
from scipy import sparse

from fe_fish.arrays import Array
from fe_fish.fem.compiling import compile_forms
from fe_fish.fem.dolfinx_backend.mesh import Prisms
from fe_fish.fem.forms.pointwise import Values
from fe_fish.fem.forms.symbols import Line, symbols_in
from fe_fish.fem.layout import OceanLayout
from fe_fish.meshing.surface import level_widths

_PATCH = 1  # the mark of all local prisms, the ghosts too
_LEVEL_WEIGHT = "level.weight"


class Symbols:
    """The DOLFINx data behind a `space` of symbols: a Function for each field, and a Constant for each parameter.

    `geometry` has the values, by name, of the symbols that describe the mesh.
    """

    def __init__(self, space: Line, layout: OceanLayout) -> None:
        """Build the layout's DOLFINx mesh, `prisms`, with no Functions or Constants yet. All ranks must call this."""
        self.space = space
        self.prisms = Prisms(layout, space.domain)
        self.data: dict[str, Any] = {}  # by name; only those that some form has asked for
        self.geometry = layout.geometry() | {_LEVEL_WEIGHT: layout.widths / level_widths(layout.all_levels)[:, None]}

    def weighted(self, form: Any) -> Any:
        """Return a form in which each age class counts once, though the first and last have only half a prism's height.

        If the levels are lengths, the form is returned unchanged.
        """
        if not self.space.has_classes:
            return form
        weight = self.space.field(_LEVEL_WEIGHT)
        return ufl.Form([integral.reconstruct(weight * integral.integrand()) for integral in form.integrals()])

    def data_for(self, form: Any) -> dict[Any, Any]:
        """Return the Function or Constant for each UFL symbol in a form, creating any that do not exist yet.

        A new one has the value zero until `assign` is called.
        """
        by_symbol = {}
        for name in sorted(symbols_in(self.space, form)):
            symbol = self.space.symbols[name]
            if name not in self.data:
                is_field = isinstance(symbol, ufl.Coefficient)
                mesh = self.prisms.mesh
                self.data[name] = self.prisms.function(0.0, name) if is_field else dolfinx.fem.Constant(mesh, 0.0)
            by_symbol[symbol] = self.data[name]
        return by_symbol

    def assign(self, values: Values) -> None:
        """Set every Function and Constant from `values`, or from the mesh's geometry.

        `values` must have every symbol that a form has used so far, except those of the geometry, which it cannot
        override.
        """
        for name, datum in self.data.items():
            self.fill(datum, self.geometry[name] if name in self.geometry else values[name])

    def fill(self, datum: Any, value: Any) -> None:
        """Set a Constant to a number, or a Function to anything that broadcasts to (level, node)."""
        if isinstance(datum, dolfinx.fem.Function):
            datum.x.array[self.prisms.dofs] = value
        else:
            datum.value = value

    def concrete(self, form: Any) -> Any:
        """Return a form that plain DOLFINx can assemble.

        Symbols become Functions and Constants, and the test and trial functions are moved to the mesh's own space. Age
        classes are weighted as in `weighted`.
        """
        form = self.weighted(form)
        functions = self.prisms.space
        arguments = {self.space.test: ufl.TestFunction(functions), self.space.trial: ufl.TrialFunction(functions)}
        return ufl.replace(form, self.data_for(form) | arguments)


class PatchForm:
    """A compiled form that is assembled over all of a rank's prisms, ghosts included, so that it needs no messages."""

    def __init__(
        self, symbols: Symbols, form: Any, test_space: Any = None, extra_data: Mapping[Any, Any] | None = None
    ) -> None:
        """Compile the form. `test_space` replaces the mesh's linear space as the test space of a linear form.

        `extra_data` maps coefficients that are not among the `symbols` to their Functions or Constants. All ranks must
        call this.
        """
        self._prisms = prisms = symbols.prisms
        form = ufl.Form([term.reconstruct(subdomain_id=_PATCH) for term in form.integrals()])
        (compiled,) = compile_forms(prisms.layout.comm, [form])
        cells = {dolfinx.fem.IntegralType.cell: [(_PATCH, np.arange(len(prisms.corners), dtype=np.int32))]}
        self._test_space = test_space or prisms.space
        spaces = [self._test_space] * len(form.arguments())
        data = symbols.data_for(form) | dict(extra_data or {})
        self.form = dolfinx.fem.create_form(compiled, spaces, prisms.mesh, cells, data, data)

    def by_prism(self) -> Array:
        """Assemble a linear form, and return its vector at each prism's degrees of freedom: (prism, dof, component)."""
        vector = dolfinx.fem.assemble_vector(self.form)
        return vector.array.reshape(-1, vector.block_size)[self._test_space.dofmap.list]

    def entries(self) -> Array:
        """Assemble a linear form on the mesh's linear space, and return its vector level by level."""
        return dolfinx.fem.assemble_vector(self.form).array[self._prisms.dofs.ravel()]


class PatchMatrix(PatchForm):
    """A compiled bilinear form."""

    def __init__(self, symbols: Symbols, form: Any, extra_data: Mapping[Any, Any] | None = None) -> None:
        """Compile the form and allocate its matrix, on all ranks together. `extra_data` is as for a PatchForm."""
        super().__init__(symbols, form, extra_data=extra_data)
        self._matrix = dolfinx.fem.create_matrix(self.form)
        dofs = self._prisms.dofs.ravel()
        places = 1 + np.arange(len(self._matrix.data), dtype=np.int32)  # from one, since zeros are not stored
        by_level = sparse.csr_array((places, self._matrix.indices, self._matrix.indptr))[dofs][:, dofs]
        self._order = by_level.sorted_indices().data - 1

    def entries(self) -> Array:
        """Assemble the matrix, and return its entries in the order of the prisms' `pattern`."""
        self._matrix.data[:] = 0.0
        dolfinx.fem.assemble_matrix(self._matrix, self.form)
        return self._matrix.data[self._order]


def patch_form(symbols: Symbols, form: Any, extra_data: Mapping[Any, Any] | None = None) -> PatchForm:
    """Return the PatchMatrix of a bilinear form, or the PatchForm of a linear one, with any `extra_data` of theirs.

    All ranks must call this.
    """
    return (PatchMatrix if len(form.arguments()) == 2 else PatchForm)(symbols, form, extra_data=extra_data)
