"""The stages of a period, each with its forward map, its tangent and its adjoint."""
