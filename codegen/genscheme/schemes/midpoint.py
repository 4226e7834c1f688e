"""The implicit midpoint proposal (Fathi and Stoltz, section 3.3)."""

from .language.algebra import Tensor
from .language.fields import Fields
from .language.scheme import Move, Orders, Scheme


class Midpoint(Scheme):
    name = "midpoint"
    use = "Transport with Barker; never rejects a quadratic V. Solves an equation each step."
    orders = Orders(alpha="3/2", metropolis="3/2", barker="2")

    def force(self, f: Fields, q: Tensor) -> Tensor:
        return f.F(q)

    def move(self, f: Fields, q: Tensor, G: Tensor) -> Move:
        free = q + f.h / 2 * G
        centre = f.solve(lambda c: free + f.dt / 2 * self.force(f, c), guess=free)
        return Move(2 * centre - q, -G - f.h * self.force(f, centre))


class MidpointWeak2(Midpoint):
    name = "midpoint-weak2"
    use = "As midpoint, with a drift that has weak order 2 even without a rule."
    orders = Orders(alpha="3/2", metropolis="3/2", barker="2", none="2")

    def force(self, f: Fields, q: Tensor) -> Tensor:
        return f.F(q) - f.dt * f.beta / 4 * f.gradient_laplacian(q)
