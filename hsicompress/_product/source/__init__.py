"""A product's files: which they are, where their samples lie, and what remains without those."""
