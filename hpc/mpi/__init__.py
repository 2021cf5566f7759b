"""Starting MPI ranks, and the signals and memory of their processes."""
