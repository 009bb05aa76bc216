"""Panels and maps, from which models, observations and reports make their figures."""
