"""The tile decoders of the earlier format versions. They only decode, and are never edited.

They share with the living code only pure definitions, such as the DCT, which are thereby frozen
too. tests/container/test_frozen_decoders.py names those, and fails if either side changes.
"""
