"""The study of a cube before it is coded: which samples are measurements, and their noise."""
