"""The jobs that the commands and Python scripts share. Every MPI rank must call them together."""
