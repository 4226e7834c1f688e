"""The base classes of schemes."""

from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar, NamedTuple

from genscheme.core.errors import InputError

from .algebra import Tensor, inverse, log_det
from .fields import Fields, Mobility


@dataclass(frozen=True)
class Orders:
    """Claimed orders in Δt, such as "3/2". The verifier refuses a claim that it does not find.

    `alpha` is the order of α. `metropolis`, `barker` and `none` are the orders of the bias of D
    under those rules. An order left out is found and reported, with nothing to hold it to.
    """

    alpha: str | None = None
    metropolis: str | None = None
    barker: str | None = None
    none: str | None = None

    def __post_init__(self) -> None:
        for quantity in vars(self):
            self.of(quantity)

    def of(self, quantity: str) -> Fraction | None:
        claim = vars(self).get(quantity)
        try:
            return None if claim is None else Fraction(str(claim))
        except (ValueError, ZeroDivisionError):
            raise InputError(
                f'Orders({quantity}={claim!r}) is not an order; write a fraction such as "3/2"'
            ) from None


class Move(NamedTuple):
    """The image of (q, G): the proposal, the noise that leads back, and ln |det J|."""

    q: Tensor
    G: Tensor
    log_jacobian: Tensor | int = 0


class Scheme:
    """A proposal, written as an involution of (q, G). Subclasses define `move`."""

    name: ClassVar[str]  # the class's name, unless it sets another
    use: ClassVar[str] = ""  # when to choose it, in one line
    orders: ClassVar[Orders] = Orders()  # under a constant M
    varying_orders: ClassVar[Orders | None] = None  # None: the scheme needs a constant M

    def __init_subclass__(cls) -> None:
        # A variant of hmc must not pass for hmc.
        cls.name = vars(cls).get("name", cls.__name__)
        if not (isinstance(cls.name, str) and cls.name.strip() and cls.name.isprintable()):
            raise InputError(f"the name of {cls.__name__} must be one line of text")
        for label in ("orders", "varying_orders"):
            if not isinstance(getattr(cls, label) or Orders(), Orders):
                raise InputError(f'{label} must be written as Orders(alpha="3/2", barker="2")')

    def _claims(self, mobility: Mobility) -> Orders:
        return (self.varying_orders if mobility == "varying" else self.orders) or Orders()

    def move(self, f: Fields, q: Tensor, G: Tensor) -> Move:
        raise InputError(f"{type(self).__name__} must define move(self, f, q, G)")


class GaussianScheme(Scheme):
    """A proposal with mean q + Δt·drift and covariance 2Δt·factor·factorᵀ.

    Subclasses define `drift` and, unless it is B, `factor`. The ratio follows from them.
    """

    def drift(self, f: Fields, q: Tensor) -> Tensor:
        raise InputError(f"{type(self).__name__} must define drift(self, f, q)")

    def factor(self, f: Fields, q: Tensor) -> Tensor:
        return f.B(q)

    def move(self, f: Fields, q: Tensor, G: Tensor) -> Move:
        factor = self.factor(f, q)
        velocity = factor @ G + f.h / 2 * self.drift(f, q)
        q_new = q + f.h * velocity
        factor_new = self.factor(f, q_new)
        G_new = -(inverse(factor_new) @ (velocity + f.h / 2 * self.drift(f, q_new)))
        return Move(q_new, G_new, log_det(factor) - log_det(factor_new))


def is_built_in(scheme: Scheme) -> bool:
    return type(scheme).__module__.startswith("genscheme.")
