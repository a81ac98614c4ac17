"""The loop over paths for adaptive steps, in which each path of each run has its own clock."""
