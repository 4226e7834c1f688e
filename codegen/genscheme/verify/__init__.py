"""Exact proofs about schemes, and the checks that tie a kernel to them."""
