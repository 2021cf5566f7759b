"""Running at scale: ranks, run folders, analyses of many runs, Slurm jobs and benchmarks."""
