"""MPI ranks, timing and checkpoints."""
