"""Weak errors and orders of SDE schemes, with confidence intervals."""
