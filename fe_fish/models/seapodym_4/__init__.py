"""SEAPODYM as its release line 4 computes it, run from its own parameter files."""
