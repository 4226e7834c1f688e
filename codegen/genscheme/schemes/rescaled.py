"""Euler with a covariance that removes Barker's first-order bias. See docs/new-schemes.md."""

from .language.algebra import Tensor, cholesky, contract, inverse, trace
from .language.fields import Fields
from .language.scheme import GaussianScheme, Orders


def slope_in_frame(f: Fields, q: Tensor) -> Tensor:
    """∂_c M_ab, in the frame where M(q) = Id."""
    B = f.B(q)
    slope = contract("ijk,kc->ijc", f.gradient_M(q), B)
    slope = contract("bj,ijc->ibc", inverse(B), slope)
    return contract("ai,ibc->abc", inverse(B), slope)


def rescaled_factor(f: Fields, q: Tensor, correction: Tensor) -> Tensor:
    """A factor of M + Δt M₁ + O(Δt²), where `correction` is B⁻¹ M₁ B⁻ᵀ."""
    change = f.dt * correction
    # 1 + x + x²/2 is at least 1/2, so this covariance is positive at every Δt.
    return f.B(q) @ cholesky(f.identity + change + change @ change / 2)


class Rescaled(GaussianScheme):
    name = "rescaled"
    use = "Second-order bias with Barker when M varies, but only at small steps: prefer geodesic."
    orders = Orders(alpha="3/2", metropolis="3/2", barker="2")
    varying_orders = Orders(alpha="1/2", metropolis="1/2", barker="2")

    def slope(self, f: Fields, q: Tensor) -> Tensor:
        return slope_in_frame(f, q)

    def correction(self, f: Fields, q: Tensor) -> Tensor:
        """B⁻¹ M₁ B⁻ᵀ: the change of covariance, in the frame where M(q) = Id."""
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
        return rescaled_factor(f, q, self.correction(f, q))
