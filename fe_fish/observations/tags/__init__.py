"""Recaptures of tagged fish as observations: the rows of their table, their datasets, and their predictions."""
