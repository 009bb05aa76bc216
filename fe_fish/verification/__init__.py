"""Numerical checks of the theory and of the scheme."""
