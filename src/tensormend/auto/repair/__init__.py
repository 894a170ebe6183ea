"""The default of `repair`."""
