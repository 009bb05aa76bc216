"""Reading gridded data in NetCDF, Zarr and SEAPODYM's files, and interpolating it to a mesh."""
