"""From a traced scheme and a derived model to Cython source."""
