"""Reading a data file of Stock Synthesis, and converting it to this package's tables."""
