"""The jobs that the commands and users' scripts share. All MPI ranks must call each of them together."""
