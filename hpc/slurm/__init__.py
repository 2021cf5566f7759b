"""Runs a study as Slurm jobs: the batch script, the queue, and the chain of jobs that carries a run to its end."""
