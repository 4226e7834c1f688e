"""The verifier's findings, for people to read."""
