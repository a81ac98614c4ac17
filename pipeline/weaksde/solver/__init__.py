"""Weak errors of an SDE in one or two variables, without sampling."""
