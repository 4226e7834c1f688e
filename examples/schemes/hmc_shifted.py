"""A scheme of your own: hmc, with the force of a modified potential.

    gen-scheme verify --scheme examples/schemes/hmc_shifted.py
    gen-scheme sample examples/cosine.py --scheme examples/schemes/hmc_shifted.py

docs/custom-schemes.md goes through it.
"""

from genscheme.schemes import Fields, Move, Orders, Scheme, Tensor


class ShiftedHmc(Scheme):
    name = "hmc-shifted"
    use = "As hmc, with fewer rejections and weak order 2 even without a rule."
    orders = Orders(alpha="3/2", metropolis="3/2", barker="2", none="2")

    def force(self, f: Fields, q: Tensor) -> Tensor:
        """−β∇Ṽ, for Ṽ = V + Δt (ΔV − β|∇V|²)/4."""
        shift = f.gradient_laplacian(q) / 4 - f.beta / 2 * (f.hessian(q) @ f.gradient(q))
        return -f.beta * (f.gradient(q) + f.dt * shift)

    def move(self, f: Fields, q: Tensor, G: Tensor) -> Move:
        centre = q + f.h / 2 * G
        G_new = G + f.h * self.force(f, centre)
        return Move(centre + f.h / 2 * G_new, -G_new)
