"""Generated, vectorised Numba code that turns a range of paths into sums."""
