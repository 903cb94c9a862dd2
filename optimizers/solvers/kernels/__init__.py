"""The numba kernels: plain arrays in, plain arrays out, no allocation and no GIL."""
