"""Tunes, starts and runs chains, and gives a `Run`."""
