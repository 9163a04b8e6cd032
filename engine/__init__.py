"""The mathematics: parameters in, curves and legs out. No Dask, xarray, zarr or I/O."""

#: Raised by any change that can alter a computed value, so that no cube mixes two numerics.
NUMERICS_VERSION = 4
