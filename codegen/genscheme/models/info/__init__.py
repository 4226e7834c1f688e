"""What a run needs to know of a model. Imports no SymPy, so generated packages can use it."""
