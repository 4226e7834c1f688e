"""Estimates from finished chains, and the checks that warn when they do not hold."""
