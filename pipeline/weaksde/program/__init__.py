"""A study as the plain data that everything computes from. No I/O, compiler or Dask."""
