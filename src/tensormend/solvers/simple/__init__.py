"""Fills that learn nothing."""
