"""`hsicompress serve`: compressed files over HTTP, for their owner's other programs and browser.

`connections` speaks HTTP and keeps strangers out. `site` answers each address, from the `scenes`
that were named: as one of the virtual `files`, or with a part of the `viewer`.
"""
