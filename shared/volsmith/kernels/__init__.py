"""Compiled numerical kernels, over plain arrays."""
