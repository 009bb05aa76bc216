"""The case file: its tables, units and error messages."""
