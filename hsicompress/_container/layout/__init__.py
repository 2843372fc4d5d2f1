"""The layout of a file since version 2: named parts, a manifest of them, and a spare copy.

Later versions may add parts and fields. The fixtures of version 2 hold the rest as it is.
"""
