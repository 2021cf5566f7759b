"""A run and its folder: locking, stopping, resuming and reporting."""
