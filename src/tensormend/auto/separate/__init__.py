"""The default of `separate`."""
