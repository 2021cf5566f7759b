"""Benchmarks: complete runs of several methods, each timed from start to end in fresh processes."""
