"""Positive, conservative time steps, with their tangent and their adjoint."""
