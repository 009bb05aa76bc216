"""Fitting any model to observations: likelihoods, optimisers, uncertainty and sensitivity."""
