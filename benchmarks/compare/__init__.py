"""Whether two commits compute the same bits. `python -m benchmarks.compare --help` says how."""
