"""The public functions. Under mpiexec or srun, all ranks together call those that solve or analyse a study."""
