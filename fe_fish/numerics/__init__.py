"""The transport core: from a UFL form to a positive, conservative time step."""
