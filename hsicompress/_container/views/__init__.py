"""Ways to see a compressed cube: a part of it, its physical values, a colour picture."""
