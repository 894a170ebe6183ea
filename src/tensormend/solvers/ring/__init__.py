"""Tensor rings."""
