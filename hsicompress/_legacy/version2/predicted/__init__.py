"""Decoding lossless and near-lossless mode, as docs/format/predictive-modes.md specifies."""
