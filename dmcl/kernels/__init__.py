"""Compiled kernels: arrays in, arrays out.

They hold no GIL and use one thread, as BLAS does here, so only Dask runs things side by side. Their sums over
pairs are of integers: that serves graphs too, which have no positions to sort by, and it lets BLAS and vector
code give the bits of a plain loop. lanes.py, gathers.py and cache.py use Numba's internals, which any release
may move, so pyproject.toml allows no newer Numba than has been tested.
"""
