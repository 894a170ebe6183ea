"""Fitted decompositions, and their file."""
