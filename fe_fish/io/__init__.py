"""Reading users' grids, tables and shapes, and writing the results of jobs."""
