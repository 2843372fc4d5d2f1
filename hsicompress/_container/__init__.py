"""The file: a checksummed user block, HDF5 structure, and the streams. See docs/file-format.md."""
