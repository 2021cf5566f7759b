"""What a solve needs besides its mathematics: MPI ranks, timing, checkpoints and safe writes."""
