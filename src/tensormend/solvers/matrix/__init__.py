"""Factorizations of one unfolding."""
