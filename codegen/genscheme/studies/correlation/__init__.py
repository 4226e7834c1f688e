"""The correlation in time of two observables."""
