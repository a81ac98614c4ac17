"""The Zarr store of partial sums. Nothing outside this package imports zarr."""
