"""A sparse matrix plus one of low rank: the form of a block arrow, its inverse and a sandwich."""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from skpsem._limits import check_limit
from skpsem._typing import Floats
from skpsem.exceptions import OptionError


class SparsePlusLowRank:
    """The matrix S + L R'. It has NumPy's operators, and `np.asarray` writes it out."""

    __array_ufunc__ = None  # so that an array on the left defers to this class

    def __init__(self, part: Any, left: Floats | None = None, right: Floats | None = None) -> None:
        self.part = sparse.csr_array(part)
        self.left = np.zeros((len(self), 0)) if left is None else left
        self.right = np.zeros((self.part.shape[1], 0)) if right is None else right

    def __len__(self) -> int:
        return int(self.part.shape[0])

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        remedy = "The errors in estimates() and the fit measures need no such matrix."
        check_limit("parameters of many groups in a full matrix", len(self), remedy, OptionError)
        return np.asarray(self.part.toarray() + self.left @ self.right.T, dtype=dtype)

    @property
    def T(self) -> "SparsePlusLowRank":
        return SparsePlusLowRank(self.part.T, self.right, self.left)

    @property
    def shape(self) -> tuple[int, int]:
        return self.part.shape

    def diagonal(self) -> Floats:
        return self.part.diagonal() + np.einsum("ij,ij->i", self.left, self.right)

    def __getitem__(self, at: tuple[Any, ...]) -> Floats:
        """Read single entries by two index arrays, or a submatrix by `np.ix_` or a slice."""
        rows, columns = (np.arange(n)[index] for n, index in zip(self.part.shape, at, strict=True))
        if rows.ndim == columns.ndim == 1 and not any(isinstance(index, slice) for index in at):
            values = self.part[rows, columns] if len(rows) else np.zeros(0)
            for left, right in zip(self.left.T, self.right.T, strict=True):
                values += left[rows] * right[columns]
            return values
        rows, columns = rows.ravel(), columns.ravel()
        return self.part[rows][:, columns].toarray() + self.left[rows] @ self.right[columns].T

    def __mul__(self, factor: float) -> "SparsePlusLowRank":
        return SparsePlusLowRank(factor * self.part, factor * self.left, self.right)

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "SparsePlusLowRank":
        return self * (1 / divisor)

    def __add__(self, other: Any) -> Any:
        if not isinstance(other, SparsePlusLowRank):
            return np.asarray(self) + other
        lefts, rights = (self.left, other.left), (self.right, other.right)
        return SparsePlusLowRank(self.part + other.part, np.hstack(lefts), np.hstack(rights))

    __radd__ = __add__

    def __sub__(self, other: Any) -> Any:
        return self + -1 * other

    def __rsub__(self, other: Any) -> Any:
        return other + -1 * self

    def __matmul__(self, other: Any) -> Any:
        if not isinstance(other, SparsePlusLowRank):
            return self.part @ other + self.left @ (self.right.T @ other)
        lefts, rights = (self @ other.left, self.left), (other.right, other.part.T @ self.right)
        return SparsePlusLowRank(self.part @ other.part, np.hstack(lefts), np.hstack(rights))

    def __rmatmul__(self, other: Floats) -> Floats:
        return other @ self.part + (other @ self.left) @ self.right.T


Matrix = Floats | SparsePlusLowRank


def inner(one: Matrix, other: Matrix) -> float:
    """Return the sum of the entries' products, which is tr(A'B)."""
    if not (isinstance(one, SparsePlusLowRank) and isinstance(other, SparsePlusLowRank)):
        return float(np.vdot(one, other))
    return float(
        one.part.multiply(other.part).sum()
        + np.vdot(one.left, other.part @ one.right)
        + np.vdot(other.left, one @ other.right)
    )


def quadratic_forms(rows: Any, matrix: Matrix) -> Floats:
    """Return r'Mr for each row r of a dense or sparse array."""
    if not isinstance(matrix, SparsePlusLowRank):
        return np.asarray((rows * (rows @ matrix)).sum(axis=1))
    rows = sparse.csr_array(rows)
    low_rank = np.einsum("ij,ij->i", rows @ matrix.left, rows @ matrix.right)
    return (rows * (rows @ matrix.part)).sum(axis=1) + low_rank


def is_finite(matrix: Matrix) -> bool:
    is_dense = isinstance(matrix, np.ndarray)
    return bool(np.isfinite(matrix if is_dense else matrix.diagonal()).all())


def sparse_like(matrix: Matrix, part: Any) -> Any:
    """Return a sparse array in a form that can be added to this matrix, or multiply it."""
    return SparsePlusLowRank(part) if isinstance(matrix, SparsePlusLowRank) else part


def submatrix(matrix: Matrix, rows: Any = slice(None), columns: Any = slice(None)) -> Matrix:
    """Take rows and columns, each by a slice, a mask or an index array."""
    if isinstance(matrix, np.ndarray):
        return matrix[rows][:, columns]
    part = matrix.part[rows][:, columns]
    return SparsePlusLowRank(part, matrix.left[rows], matrix.right[columns])


def stacked(top: Matrix, bottom: Matrix) -> Matrix:
    if not (isinstance(top, SparsePlusLowRank) and isinstance(bottom, SparsePlusLowRank)):
        return np.vstack([top, bottom])
    left, right = linalg.block_diag(top.left, bottom.left), np.hstack([top.right, bottom.right])
    return SparsePlusLowRank(sparse.vstack([top.part, bottom.part]), left, right)


def column_products(one: Matrix, other: Matrix) -> Floats:
    """Return the diagonal of A'B."""
    if not (isinstance(one, SparsePlusLowRank) and isinstance(other, SparsePlusLowRank)):
        return np.einsum("ij,ij->j", one, other)
    return (
        one.part.multiply(other.part).sum(axis=0)
        + np.einsum("ij,ij->i", other.part.T @ one.left, one.right)
        + np.einsum("ij,ij->i", one.T @ other.left, other.right)
    )
