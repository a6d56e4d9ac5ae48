"""What NetCDF-4, NEON's files and MATLAB's version 7.3 share: they are HDF5."""
