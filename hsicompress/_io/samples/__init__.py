"""Arrays of samples in files, whatever the format: their layout, axes and scratch copies."""
