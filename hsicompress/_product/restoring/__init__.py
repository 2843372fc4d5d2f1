"""From a compressed file back to the product's files."""
