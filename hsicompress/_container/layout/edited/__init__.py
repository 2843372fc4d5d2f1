"""Reading a file whose HDF5 structure another program has edited or repacked.

The HDF5 library can crash or loop on bad bytes, so it does this in a process of its own.
"""
