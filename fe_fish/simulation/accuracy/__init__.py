"""Pilot runs, and the choice of a resolution that reaches `solver.accuracy`."""
