"""What all models are made of, the registry of them, and a package for each."""
