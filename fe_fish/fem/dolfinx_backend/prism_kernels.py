"""FFCx's kernels for forms that hold no laws, run on each prism of a patch.

Such a kernel is so cheap that DOLFINx's own assembler would spend most of its time in packing coefficients, and in
searching the matrix's rows for each entry. This loop is given the place of every number beforehand.
"""

import ctypes
from typing import Any

import numpy as np

from fe_fish.arrays import Array
from fe_fish.fem.compiling import compile_forms
from fe_fish.fem.dolfinx_backend.mesh import Prisms
from fe_fish.fem.kernels import kernel

_TABULATE = ctypes.CFUNCTYPE(None, *[ctypes.c_size_t] * 7)  # `tabulate_tensor` in FFCx's ufcx.h takes seven addresses

# With these flags the C compiler unrolls the loops over points and basis functions, and drops the many products with
# zero. A law that branches on NaN or infinity could go wrong under them, but sums and products still pass both on.
_UNROLLED = (
    *("-O3", "--param=max-completely-peeled-insns=100000", "--param=max-completely-peel-times=40"),
    *("-ffinite-math-only", "-fno-signed-zeros", "-fno-trapping-math", "-fassociative-math", "-freciprocal-math"),
)


class PrismKernel:
    """The compiled kernel of a `form` of one integral, without Constants, and with one coefficient that varies.

    If the form has an earlier coefficient too, `fixed` has its degrees of freedom, which are the same in every prism.
    """

    def __init__(self, prisms: Prisms, form: Any, fixed: Any = ()) -> None:
        """Compile the form. All ranks must call this."""
        self._geometry = prisms.mesh.geometry.x, prisms.mesh.geometry.dofmaps[0]
        self._fixed = np.array(fixed, float).ravel()
        (compiled,) = compile_forms(prisms.layout.comm, [form], _UNROLLED)
        pointer = compiled.ufcx_form.form_integrals[0].tabulate_tensor_float64
        self._tabulate = _TABULATE(int(compiled.module.ffi.cast("uintptr_t", pointer)))

    def add(self, values: Array, sources: Array, total: Array, targets: Array) -> None:
        """Add every prism's vector or matrix to `total`, where the form's varying coefficient has these `values`.

        `values` and `total` are contiguous, of shape (component, place). `sources` (prism, dof) has the place in
        `values` of each of the coefficient's degrees of freedom, and `targets` (prism, entry) the place in `total` of
        each entry of the prism's vector, or of its matrix row by row.
        """
        _add_prisms(self._tabulate, *self._geometry, self._fixed, values, sources, total, targets)


@kernel
def _add_prisms(
    tabulate: Any,
    points: Array,
    corners: Array,
    fixed: Array,
    values: Array,
    sources: Array,
    total: Array,
    targets: Array,
) -> None:
    """Call the C function `tabulate` on each prism, and add the results to `total`.

    `points` (point, 3) has the mesh's coordinates, and `corners` (prism, 6) each prism's points. `fixed` is described
    in `PrismKernel`, and the other arrays in its method `add`.
    """
    coordinates = np.empty((6, 3))
    coefficients = np.concatenate((fixed, np.empty(sources.shape[1] * len(values))))
    varying = coefficients[len(fixed) :]
    result = np.zeros(targets.shape[1] * len(total))
    addresses = result.ctypes.data, coefficients.ctypes.data, coordinates.ctypes.data
    for prism in range(len(corners)):
        for corner in range(6):
            for axis in range(3):
                coordinates[corner, axis] = points[np.uint32(corners[prism, corner]), axis]
        for component in range(len(values)):
            for dof in range(sources.shape[1]):
                varying[np.uint64(dof * len(values) + component)] = values[component, np.uint32(sources[prism, dof])]
        tabulate(addresses[0], addresses[1], 0, addresses[2], 0, 0, 0)  # there are no Constants, and no facets
        for component in range(len(total)):
            for entry in range(targets.shape[1]):
                at = np.uint64(entry * len(total) + component)
                total[component, np.uint32(targets[prism, entry])] += result[at]
                result[at] = 0.0
