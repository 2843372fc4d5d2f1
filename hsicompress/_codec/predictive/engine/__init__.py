"""The predictive engine: planes of 16-bit levels to bytes and back, exactly, in integer SIMD.

A level is predicted from the bands before it (`spectral`), then from the rows before it, which
also say how far off the prediction is likely to be (`spatial`). That `scale` picks one of the
`distributions`, with which `rans` codes the residual. Band mode's chains use all but `spatial`.
"""
