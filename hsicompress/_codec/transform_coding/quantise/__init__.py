"""The quantisers: coefficients to whole numbers of steps, which are called levels."""
