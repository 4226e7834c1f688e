"""The self-diffusion constant."""
