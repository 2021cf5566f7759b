"""What a run has found, and the tables and the HDF5 file that hold it."""
