"""The default of `complete`."""
