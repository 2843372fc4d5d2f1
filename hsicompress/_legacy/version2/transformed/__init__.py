"""Decoding band mode and spectral mode, as docs/format/transform-modes.md specifies them."""
