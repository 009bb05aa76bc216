"""Gridded data: NetCDF, Zarr and SEAPODYM's files, from their axes to values at the nodes."""
