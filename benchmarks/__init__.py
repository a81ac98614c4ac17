"""Measurements of speed, memory and statistical quality. docs/ gives the commands and results."""
