"""Simulates a Hyperion-like scene with known noise, a strip at a time, from a seed alone."""

from hsicompress._simulation.sensor import BANDS, COLUMNS, Sensor

__all__ = ["BANDS", "COLUMNS", "Sensor"]
