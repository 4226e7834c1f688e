"""Matrix expressions in terms of their entries. Products become Sums, which can stay loops."""

from typing import Any

import numpy as np
import sympy
from numpy.typing import NDArray
from sympy.matrices.expressions import DotProduct
from sympy.matrices.expressions.applyfunc import ElementwiseApplyFunction

from genscheme.core.errors import InputError
from genscheme.expr import limits

_LARGEST_INVERSE = 6


def entries_of(array: Any) -> NDArray[np.object_]:
    """The entries of a SymPy array, matrix or matrix expression."""
    if isinstance(array, sympy.MatrixBase | sympy.NDimArray):
        return np.array(array.tolist(), dtype=object)
    rows, columns = map(_size, array.shape)
    limits.require(rows * columns, limits.TERMS, "entries in one matrix", "Use a smaller one.")
    table = [[_entry(array, i, j) for j in range(columns)] for i in range(rows)]
    return np.array(table, dtype=object)


def spelt_out(expr: Any) -> Any:
    """The scalar that a derivative or a matrix operation stands for, or else `expr` itself."""
    if isinstance(expr, sympy.Derivative | sympy.Subs):
        return expr.doit()
    if isinstance(expr, sympy.Trace):
        i = sympy.Dummy("i", integer=True)
        return sympy.Sum(_entry(expr.arg, i, i), (i, 0, _size(expr.arg.rows) - 1))
    if isinstance(expr, DotProduct):
        left, right = (arg if arg.cols == 1 else sympy.Transpose(arg) for arg in expr.args)
        return _product([sympy.Transpose(left), right], 0, 0)
    if isinstance(expr, sympy.Determinant):
        return _small(expr.arg, "determinant").det(method="laplace")
    return expr


def _size(n: Any) -> int:
    if not sympy.sympify(n).is_Integer:
        raise InputError(f"a matrix has the size {n}; give it a whole number of rows and columns")
    return int(n)


def _small(matrix: Any, what: str) -> Any:
    if _size(matrix.rows) > _LARGEST_INVERSE:
        raise InputError(
            f"the {what} of a {matrix.rows}×{matrix.cols} matrix is too large to write out; "
            "compute it with NumPy and give the result in parameters"
        )
    return sympy.Matrix(entries_of(matrix))


def _entry(matrix: Any, i: Any, j: Any) -> Any:
    if isinstance(matrix, sympy.Transpose | sympy.Adjoint):
        return _entry(matrix.arg, j, i)
    if isinstance(matrix, sympy.MatAdd):
        return sympy.Add(*(_entry(term, i, j) for term in matrix.args))
    if isinstance(matrix, sympy.HadamardProduct):
        return sympy.Mul(*(_entry(factor, i, j) for factor in matrix.args))
    if isinstance(matrix, ElementwiseApplyFunction):
        return matrix.function(_entry(matrix.expr, i, j))
    if isinstance(matrix, sympy.MatMul):
        scalar, factors = matrix.as_coeff_matrices()
        return scalar * _product(factors, i, j)
    if isinstance(matrix, sympy.MatPow) and matrix.exp.is_Integer and matrix.exp != 0:
        base = matrix.base
        if matrix.exp < 0:
            square = _small(base, "inverse")
            base = sympy.ImmutableMatrix(square.adjugate("laplace") / square.det("laplace"))
        return _product([base] * abs(int(matrix.exp)), i, j)
    try:
        return matrix[i, j]
    except (NotImplementedError, IndexError, TypeError, ValueError):
        raise InputError(
            f"the model uses {type(matrix).__name__}, which gen-scheme cannot compile; "
            "write out its entries"
        ) from None


def _product(factors: list[Any], i: Any, j: Any) -> Any:
    sizes = [_size(factor.cols) for factor in factors[:-1]]
    inner = [sympy.Dummy("k", integer=True) if size > 1 else 0 for size in sizes]
    term = sympy.Mul(*map(_entry, factors, [i, *inner], [*inner, j]))
    ranges = [(k, 0, size - 1) for k, size in zip(inner, sizes, strict=True) if size > 1]
    return sympy.Sum(term, *ranges) if ranges else term
