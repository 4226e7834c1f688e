"""The mean velocity under a constant force."""
