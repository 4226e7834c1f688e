"""Position Verlet for the metric M⁻¹. See docs/new-schemes.md."""

from .language.algebra import Tensor, contract, inverse
from .language.fields import Fields
from .language.scheme import Orders
from .language.steps import SplittingScheme, Step, cayley, drift
from .rescaled import rescaled_factor, slope_in_frame


class Geodesic(SplittingScheme):
    name = "geodesic"
    use = "Transport when M varies: rejects rarely, and has a small second-order bias with Barker."
    orders = varying_orders = Orders(alpha="3/2", metropolis="3/2", barker="2")

    def log_slope(self, f: Fields, q: Tensor) -> Tensor:
        """(M⁻¹ ∂_c M)_ab."""
        return contract("ak,kbc->abc", inverse(f.M(q)), f.gradient_M(q))

    def force(self, f: Fields, q: Tensor) -> Tensor:
        """M (½ ∇ ln det M − β∇V)."""
        return f.M(q) @ (contract("aac->c", self.log_slope(f, q)) / 2 - f.beta * f.gradient(q))

    def connection(self, f: Fields, q: Tensor) -> Tensor:
        """Its symmetric part is Γ^i_ab, the Christoffel symbols of M⁻¹."""
        slope = self.log_slope(f, q)
        lowered = contract("akc,kb->abc", slope, inverse(f.M(q)))
        return contract("ic,abc->iab", f.M(q), lowered) / 2 - contract("bia->iab", slope)

    def bending(self, f: Fields, q: Tensor) -> Tensor:
        """Γ^i_ab Γ^j_cd M^ac M^bd, in the frame where M(q) = Id."""
        S = slope_in_frame(f, q)
        gamma = (S + contract("iba->iab", S) - contract("abi->iab", S)) / 2
        return contract("iab,jab->ij", gamma, gamma)

    def ageing(self, f: Fields, q: Tensor) -> Tensor:
        """F·∇M + M:∇²M, the mean rate at which M changes along a path."""
        return contract("ijk,k->ij", f.gradient_M(q), f.F(q)) + f.laplacian_M(q)

    def factor(self, f: Fields, q: Tensor) -> Tensor:
        to_frame = inverse(f.B(q))
        ageing = to_frame @ (to_frame @ self.ageing(f, q)).T
        return rescaled_factor(f, q, self.bending(f, q) - ageing / 2)

    def steps(self, f: Fields) -> list[Step]:
        turn = cayley(f.h, lambda q: self.force(f, q), lambda q: self.connection(f, q))
        return [drift(f.h / 2), turn, drift(f.h / 2)]
