"""Reading and writing files: NetCDF, GeoJSON and results."""
