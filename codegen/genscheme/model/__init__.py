"""From a model file to checked expression graphs of V, M and their derivatives."""
