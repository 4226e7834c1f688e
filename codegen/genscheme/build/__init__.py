"""From Cython source to cached compiled modules and importable packages."""
