"""Generated vector code that turns a range of paths into sums."""
