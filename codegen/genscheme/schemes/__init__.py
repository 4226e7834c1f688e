"""The built-in schemes, and the names needed to write another. See docs/custom-schemes.md."""

from .algebra import Tensor, cholesky, contract, expm, inverse, log_det, trace
from .fields import Fields
from .scheme import GaussianScheme, Move, Orders, Scheme
from .steps import SplittingScheme, cayley, change_of_noise, drift, kick

__all__ = [
    "Fields",
    "GaussianScheme",
    "Move",
    "Orders",
    "Scheme",
    "SplittingScheme",
    "Tensor",
    "cayley",
    "change_of_noise",
    "cholesky",
    "contract",
    "drift",
    "expm",
    "inverse",
    "kick",
    "log_det",
    "trace",
]
