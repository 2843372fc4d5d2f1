"""Changes of basis: the variance stabiliser, the block DCT and the decoder's filter."""
