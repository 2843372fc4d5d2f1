"""The Karhunen-Loève transform across a tile's bands, on which spectral mode rests."""
