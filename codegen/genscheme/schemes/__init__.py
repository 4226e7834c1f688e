"""The built-in schemes, and the names needed to write another. See docs/custom-schemes.md."""

from .language.algebra import Tensor, cholesky, contract, expm, inverse, log_det, trace
from .language.fields import Fields
from .language.scheme import GaussianScheme, Move, Orders, Scheme
from .language.steps import SplittingScheme, cayley, change_of_noise, drift, kick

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
