"""Hand-written samplers to compare with.

Each takes starting points of shape (chains, d), Δt, a number of steps and a seed, and returns how
many steps each chain accepted. They carry V and its derivatives from one step to the next, use
hand-derived gradients (BlackJAX differentiates for itself), and keep no other statistics.
"""
