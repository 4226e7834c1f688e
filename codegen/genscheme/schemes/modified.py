"""Euler with corrections σ and F₂ that cancel two orders of α (Fathi and Stoltz, section 2)."""

from .language.algebra import Tensor, cholesky, expm, inverse
from .language.fields import Fields
from .language.scheme import GaussianScheme, Orders


class Modified(GaussianScheme):
    name = "modified"
    use = "Accurate paths: rejects rarely, so its strong order is 1. Needs third derivatives."
    orders = Orders(alpha="5/2", metropolis="1", barker="1")

    def sigma(self, f: Fields, q: Tensor) -> Tensor:
        return f.beta / 3 * f.hessian(q)

    def correction(self, f: Fields, q: Tensor) -> Tensor:
        third = f.gradient_laplacian(q) - f.beta * (f.hessian(q) @ f.gradient(q))
        return f.beta / 6 * third

    def drift(self, f: Fields, q: Tensor) -> Tensor:
        return f.F(q) + f.dt * self.correction(f, q)

    def factor(self, f: Fields, q: Tensor) -> Tensor:
        # Rejecting where Id + Δt σ is not positive would cut that region out of μ.
        return inverse(cholesky(f.identity + f.dt * self.sigma(f, q), or_identity=True).T)


class ModifiedLinear(Modified):
    name = "modified-linear"
    use = "As modified, with the noise factor Id − Δt σ/2: no square root."

    def factor(self, f: Fields, q: Tensor) -> Tensor:
        return f.identity - f.dt / 2 * self.sigma(f, q)


class ModifiedExp(Modified):
    name = "modified-exp"
    use = "As modified, with the noise factor exp(−Δt σ/2): for a Hessian unbounded below."

    def factor(self, f: Fields, q: Tensor) -> Tensor:
        return expm(-f.dt / 2 * self.sigma(f, q))
