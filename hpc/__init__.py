"""Running at scale: ranks, run folders, Slurm jobs and benchmarks."""
