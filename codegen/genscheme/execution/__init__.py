"""Runs tasks in slices: on threads or a cluster, with progress and checkpoints."""
