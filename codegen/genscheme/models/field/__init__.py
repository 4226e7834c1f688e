"""Models given by V and M."""
