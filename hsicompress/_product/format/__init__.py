"""How a product's files are stored, as docs/format/whole-product.md specifies.

Released files are restored by this code, so it may gain keys but never change a meaning.
"""
