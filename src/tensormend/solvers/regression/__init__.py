"""Each variable as a function of the others."""
