"""The parts of benchmark_modes.py."""
