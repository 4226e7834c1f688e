"""The built-in schemes, and the names needed to write another. See docs/custom-schemes.md."""

from .algebra import Tensor, cholesky, contract, expm, inverse, log_det, trace
from .fields import Fields
from .scheme import GaussianScheme, Move, Orders, Scheme

__all__ = [
    "Fields",
    "GaussianScheme",
    "Move",
    "Orders",
    "Scheme",
    "Tensor",
    "cholesky",
    "contract",
    "expm",
    "inverse",
    "log_det",
    "trace",
]
