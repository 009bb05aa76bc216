"""Running a case: joins its files, its mesh and its model, and keeps the accounts."""
