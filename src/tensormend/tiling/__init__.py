"""Data that is too large to solve at once: overlapping tiles, on local threads or on Dask."""
