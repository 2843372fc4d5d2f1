"""Finding the cube and its metadata in a file of named arrays: HDF, NetCDF or MATLAB."""
