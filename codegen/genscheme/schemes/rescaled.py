"""Euler with a covariance that removes Barker's first-order bias. See docs/rescaled.md."""

from .algebra import Tensor, cholesky, contract, inverse, trace
from .fields import Fields
from .scheme import GaussianScheme, Orders


class Rescaled(GaussianScheme):
    name = "rescaled"
    use = "Transport with Barker when M varies: the only second-order bias there."
    orders = Orders(alpha="3/2", metropolis="3/2", barker="2")
    varying_orders = Orders(alpha="1/2", metropolis="1/2", barker="2")

    def slope(self, f: Fields, q: Tensor) -> Tensor:
        """∂_c M_ab, in the frame where M(q) = Id."""
        B = f.B(q)
        slope = contract("ijk,kc->ijc", f.gradient_M(q), B)
        slope = contract("bj,ijc->ibc", inverse(B), slope)
        return contract("ai,ibc->abc", inverse(B), slope)

    def correction(self, f: Fields, q: Tensor) -> Tensor:
        """B⁻¹ M₁ B⁻ᵀ: the change of covariance, in that frame."""
        B, slope = f.B(q), self.slope(f, q)
        rows = contract("iab,jab->ij", slope, slope)
        mixed = contract("iab,abj->ij", slope, slope)
        directions = contract("abi,abj->ij", slope, slope)
        return (
            -f.beta * (B.T @ f.hessian(q) @ B)
            + (rows + mixed + mixed.T + directions / 2)
            + trace(directions + 2 * mixed) / 4 * f.identity
        )

    def drift(self, f: Fields, q: Tensor) -> Tensor:
        return f.F(q)

    def factor(self, f: Fields, q: Tensor) -> Tensor:
        change = f.dt * self.correction(f, q)
        # 1 + x + x²/2 is at least 1/2, so this covariance is positive at every Δt.
        return f.B(q) @ cholesky(f.identity + change + change @ change / 2)
