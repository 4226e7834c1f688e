"""From SymPy expressions to graphs."""
