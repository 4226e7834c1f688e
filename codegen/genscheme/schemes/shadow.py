"""Verlet between two kicks, with a noise that follows the Hessian. See docs/new-schemes.md."""

from .language.algebra import Tensor, cholesky, inverse
from .language.fields import Fields
from .language.scheme import Orders
from .language.steps import SplittingScheme, Step, drift, kick


class Shadow(SplittingScheme):
    name = "shadow"
    use = (
        "Rare rejection and second-order bias under every rule, but a larger bias than hmc "
        "with Barker."
    )
    orders = Orders(alpha="5/2", metropolis="2", barker="2", none="2")

    def end_force(self, f: Fields, q: Tensor) -> Tensor:
        curvature = 13 * f.beta**2 / 36 * (f.hessian(q) @ f.gradient(q))
        return -f.F(q) / 6 + f.dt * (curvature - f.beta / 12 * f.gradient_laplacian(q))

    def factor(self, f: Fields, q: Tensor) -> Tensor:
        precision = f.identity - f.dt * f.beta / 3 * f.hessian(q)
        return inverse(cholesky(precision, or_identity=True).T)

    def steps(self, f: Fields) -> list[Step]:
        end, half = kick(f.h, lambda q: self.end_force(f, q)), drift(f.h / 2)
        return [end, half, kick(4 * f.h / 3, f.F), half, end]
