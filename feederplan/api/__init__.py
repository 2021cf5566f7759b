"""The public functions. Under mpiexec or srun, every rank makes the same calls and gets the same answer."""
