"""Whole jobs, from their arguments to their tables: what the functions and the commands share."""
