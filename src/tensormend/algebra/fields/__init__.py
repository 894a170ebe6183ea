"""Kernels of smooth fields and pictures."""
