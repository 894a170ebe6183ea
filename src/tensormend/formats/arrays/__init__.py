"""Plain arrays: NumPy, MATLAB, NIfTI, and lists of entries."""
