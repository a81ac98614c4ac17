"""Slurm: profiles, job scripts, Dask workers as jobs, and batch submission."""
