"""Commented scripts, one for each use. Run each with `python -m demos.NAME`."""
