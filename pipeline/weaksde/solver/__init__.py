"""Compute the weak errors of an SDE in one or two variables, without sampling.

`weak_errors.py` is the entry. The law of the SDE is carried forward on a mesh by `kolmogorov.py`,
and that of a scheme by `iteration.py`, or as weighted points by `atoms.py`.
"""
