"""Transport coefficients: measured at each Δt, and taken to Δt → 0."""
