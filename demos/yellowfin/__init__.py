"""A blind assessment of simulated Indian Ocean yellowfin."""
