"""Load the compiled libraries in the one order in which they work together."""

import os
import sys

# DOLFINx brings its own HDF5, whose symbols would otherwise capture netCDF4's calls ("HDF error").
# Deep binding holds netCDF4 to its own copy even when a user's script has imported DOLFINx first.
_flags = sys.getdlopenflags()
if "dolfinx" in sys.modules:
    sys.setdlopenflags(_flags | getattr(os, "RTLD_DEEPBIND", 0))
try:
    import netCDF4  # noqa: F401
finally:
    sys.setdlopenflags(_flags)

from mpi4py import MPI  # noqa: E402, F401 - DOLFINx needs MPI to be loaded before it
