"""How large a model may be. Past a limit comes a refusal, before the memory is taken."""

from genscheme.core.errors import InputError

DIMENSION = 20_000
# Coordinates under an M that is not diagonal.
DENSE_DIMENSION = 500
# Terms of one Sum or Product, and numbers in one array or in the tables of one loop.
TERMS = 1_000_000
NUMBERS = 20_000_000
# Operations in an expression once the sums that cannot stay loops are written out.
WRITTEN_OPERATIONS = 1_000_000
# Operations in the fields of one kernel. Each 10,000 take about 35 s and 0.6 GB to compile.
OPERATIONS = 25_000


def require(count: int, limit: int, what: str, cure: str) -> None:
    if count > limit:
        raise InputError(f"the model is too large: it has over {limit:,} {what}. {cure}")
