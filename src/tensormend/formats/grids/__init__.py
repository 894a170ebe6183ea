"""Arrays with named axes and attributes: NetCDF, Zarr and HDF5."""
