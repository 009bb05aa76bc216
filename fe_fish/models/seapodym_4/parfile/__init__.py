"""SEAPODYM's XML parameter files: as the entries of a case, and written again with a fit's estimates."""
