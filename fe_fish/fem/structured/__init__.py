"""The fast back end, for forms whose prisms couple a node only within its level and within its column."""
