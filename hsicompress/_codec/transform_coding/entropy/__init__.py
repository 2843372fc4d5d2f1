"""Entropy coding of quantised coefficients: a context model and rANS, in integers only."""
