"""Predictive coding: any (band, y, x) block of any supported type to bytes and back, exactly.

`block` is the way in. `layout` finds repeated pixels and orders the rest; `ranges` and `spikes`
find odd samples, which `exceptions` stores; `scaling` turns the ordinary ones into 16-bit levels,
which `engine` codes. docs/format/predictive-modes.md specifies the bytes.
"""
