"""The Python side of a sweep, in which the particles move one at a time."""
