"""A model's fields as generated functions."""
