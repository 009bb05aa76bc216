"""Recaptures of tagged fish: from a table's `rows` to `datasets`, and their `predictions`."""
