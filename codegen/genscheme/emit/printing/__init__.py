"""Identifiers, statements and scalar formulas of generated code."""
