"""Transform coding, the method of band mode and spectral mode: stabilise, transform, quantise."""
