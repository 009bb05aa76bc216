"""Finite elements: from a weak form in UFL to positive, conservative steps and their adjoint."""
