"""Many files of arrays, grids or pictures as one array."""
