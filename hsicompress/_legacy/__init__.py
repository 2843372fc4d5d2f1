"""The tile decoders of released format versions."""
