"""The mathematics of a study. No I/O, Numba or Dask."""
