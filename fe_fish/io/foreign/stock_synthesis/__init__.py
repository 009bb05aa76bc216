"""The data files of Stock Synthesis."""
