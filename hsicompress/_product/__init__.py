"""The whole product: keeping a provider's files around their cube, and restoring them."""
