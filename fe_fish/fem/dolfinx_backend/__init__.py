"""The general back end: forms compiled by FFCx, on a distributed DOLFINx mesh, solved by PETSc."""
