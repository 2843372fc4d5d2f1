"""The codecs: a tile's samples to bytes and back, with no files and no threads.

No files and no threads here.
"""
