"""Levels to bytes and back: a context model and an rANS coder, in integers only."""
