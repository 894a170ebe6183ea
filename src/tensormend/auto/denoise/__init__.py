"""The default of `denoise`."""
