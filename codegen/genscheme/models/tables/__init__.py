"""Tables of numbers as smooth functions: reading them, and fitting them."""
