"""Kinds of values that are not plain real numbers, each with its own way to such numbers and back."""
