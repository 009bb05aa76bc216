"""The parts from which models are built: shared laws, formulations, and the registry of models."""
