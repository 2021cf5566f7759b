"""What a run has found, and the tables and the HDF5 file that hold it.

The folder in which a run is saved, with its checkpoints and these files, is managed in `hpc/runs/`.
"""
