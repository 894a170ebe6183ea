"""The default of `fit`: what it learns once, and how it mends other data with that."""
