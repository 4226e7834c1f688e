"""Exact proofs about a scheme."""
