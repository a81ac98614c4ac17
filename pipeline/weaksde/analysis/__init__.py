"""From sums to errors, intervals and orders; the theory; the sampling-free solver."""
