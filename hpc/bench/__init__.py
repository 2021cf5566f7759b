"""Benchmarks: whole commands, timed side by side in fresh processes."""
