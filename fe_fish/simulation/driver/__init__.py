"""The driver: chains of stages, the equilibrium, and the start of a run."""
