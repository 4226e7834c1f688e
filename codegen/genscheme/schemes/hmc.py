"""Position-Verlet proposals (Fathi and Stoltz, section 3.3)."""

from sympy import cbrt

from .language.algebra import Tensor, inverse, log_det
from .language.fields import Fields
from .language.scheme import Move, Orders, Scheme


class Hmc(Scheme):
    name = "hmc"
    use = "Transport with Barker: second-order bias from first derivatives alone."
    orders = Orders(alpha="3/2", metropolis="3/2", barker="2")
    varying_orders = Orders(alpha="1/2", metropolis="1/2", barker="1")

    def force(self, f: Fields, q: Tensor) -> Tensor:
        # No div M: the rule supplies that part of the drift.
        return -f.beta * (f.M(q) @ f.gradient(q))

    def move(self, f: Fields, q: Tensor, G: Tensor) -> Move:
        velocity = f.B(q) @ G
        centre = q + f.h / 2 * velocity
        velocity_new = velocity + f.h * self.force(f, centre)
        q_new = centre + f.h / 2 * velocity_new
        G_new = -(inverse(f.B(q_new)) @ velocity_new)
        return Move(q_new, G_new, log_det(f.B(q)) - log_det(f.B(q_new)))


class Hmc4(Scheme):
    name = "hmc4"
    use = "Rejects as rarely as modified, from three gradients and no higher derivative."
    orders = Orders(alpha="5/2", metropolis="1", barker="1")

    def move(self, f: Fields, q: Tensor, G: Tensor) -> Move:
        outer = 1 / (2 - cbrt(2))
        for weight in (outer, 1 - 2 * outer, outer):
            size = f.h * weight
            q = q + size / 2 * G
            G = G + size * f.F(q)
            q = q + size / 2 * G
        return Move(q, -G)
