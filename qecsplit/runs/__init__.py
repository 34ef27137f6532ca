"""Settings, the drivers, MPI and the HDF5 store."""
