"""Numba kernels. Python calls them through `entry` alone."""
