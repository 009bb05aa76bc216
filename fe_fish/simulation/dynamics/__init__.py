"""Populations on their meshes: what each kind of model gives to the driver."""
