"""The files that jobs write: results, tables and checkpoints."""
