"""The commands, grouped like the functions of `_api`.

What they print needs numpy, so it is imported only when one runs.
"""
