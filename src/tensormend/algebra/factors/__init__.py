"""Kernels of the decompositions."""
