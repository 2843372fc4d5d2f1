"""Many scenes with one set of options. Each may fail alone, and a rerun does what is left."""
