"""A run and its folder: locking, stopping, saving checkpoints and results, and resuming."""
