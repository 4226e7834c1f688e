"""What users declare. `protocol.py` is all that the rest sees of it."""
