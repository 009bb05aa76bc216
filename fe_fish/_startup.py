"""Load the compiled libraries in the one order in which they work together, and tune the allocator."""

import ctypes
import os
import sys
from contextlib import suppress

# A month makes and drops hundreds of arrays. glibc would return each to the system and fault it in again, which
# doubles the time of a gradient. So let it keep up to 256 MB that are free, in blocks of up to 32 MB.
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3
if "MALLOC_TRIM_THRESHOLD_" not in os.environ:
    with suppress(AttributeError, OSError):  # another C library
        ctypes.CDLL(None).mallopt(_TRIM_THRESHOLD, 256 << 20)
        ctypes.CDLL(None).mallopt(_MMAP_THRESHOLD, 32 << 20)

# DOLFINx brings its own HDF5, whose symbols would otherwise capture netCDF4's calls ("HDF error").
# Deep binding holds netCDF4 to its own copy even when a user's script has imported DOLFINx first.
_flags = sys.getdlopenflags()
if "dolfinx" in sys.modules:
    sys.setdlopenflags(_flags | getattr(os, "RTLD_DEEPBIND", 0))
try:
    import netCDF4  # noqa: F401
finally:
    sys.setdlopenflags(_flags)

from mpi4py import MPI  # noqa: E402 - DOLFINx needs MPI to be loaded before it

# Importing DOLFINx starts PETSc, which all ranks must do together. On several ranks that cannot wait for its first use,
# which may be by one rank alone.
if MPI.COMM_WORLD.size > 1:
    with suppress(ImportError, OSError):  # so that `fe-fish doctor` can explain it
        import dolfinx  # noqa: F401
