"""The Euler–Maruyama proposal. With the Metropolis rule it is MALA."""

from .language.algebra import Tensor
from .language.fields import Fields
from .language.scheme import GaussianScheme, Orders


class Euler(GaussianScheme):
    name = "euler"
    use = "MALA: the cheapest step, and the choice for Gibbs averages."
    orders = Orders(alpha="3/2", metropolis="1", barker="1", none="1")
    varying_orders = Orders(alpha="1/2", metropolis="1/2", barker="1", none="1")

    def drift(self, f: Fields, q: Tensor) -> Tensor:
        return f.F(q)
