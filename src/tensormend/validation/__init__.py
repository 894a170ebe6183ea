"""Choices that are made on the data itself, by hiding entries whose values are known."""
