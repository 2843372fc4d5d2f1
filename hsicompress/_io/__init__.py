"""Read other people's files and objects as a lazy Cube, and write a cube in their formats."""
