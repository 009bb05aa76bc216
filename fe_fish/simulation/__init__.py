"""Running a case: loading it, making its mesh, advancing its model period by period, and writing its results."""
