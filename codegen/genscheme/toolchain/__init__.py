"""From sources to a cached, checked kernel on this machine. Imports no SymPy."""
