"""Verified designs in the cache, and generated packages."""
