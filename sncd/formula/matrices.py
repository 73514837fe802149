"""Fill the design matrix from its blocks. The variables here have no missing values."""

from collections.abc import Iterator
from functools import reduce
from itertools import groupby
from typing import Any

import numpy as np
from scipy import sparse

from sncd.compiled.arrays import Floats
from sncd.formula.coding import Block, Variables, contrasts_of, count_columns
from sncd.formula.variables import Categories, Variable

MOST_DENSE_ENTRIES = 20_000  # up to which a sparse matrix is quicker to make from a dense one


def design_matrix(blocks: list[Block], variables: Variables, n_rows: int, is_sparse: bool) -> Any:
    counts = [count_columns(block, variables) for block in blocks]
    filled = [block for block, count in zip(blocks, counts, strict=True) if count]
    if is_sparse and n_rows * sum(counts) > MOST_DENSE_ENTRIES:
        return sparse.hstack(
            [*map(_compact, _sparse_parts(filled, variables, n_rows))], format="csc"
        )
    X = np.empty((n_rows, sum(counts)), order="F")
    start = 0
    for block, count in zip(filled, filter(None, counts), strict=True):
        X[:, start : start + count] = _dense_block(block, variables, n_rows)
        start += count
    return sparse.csc_array(X) if is_sparse else X


def _sparse_parts(blocks: list[Block], variables: Variables, n_rows: int) -> Iterator[Any]:
    """A run of blocks that hold only numbers is converted at once."""

    def holds_numbers(block: Block) -> bool:
        return not any(isinstance(variables[name], Categories) for name in block.factors)

    for is_numeric, run in groupby(blocks, holds_numbers):
        if is_numeric:
            yield _as_sparse(design_matrix(list(run), variables, n_rows, False))
        else:
            yield from (_sparse_block(block, variables, n_rows) for block in run)


def _as_sparse(by_column: Floats) -> Any:
    """SciPy's own conversion searches for the nonzeros by row, and then sorts them."""
    n, p = by_column.shape
    rows = np.tile(np.arange(n, dtype=np.int32), p)
    matrix = sparse.csc_array((by_column.ravel("F"), rows, n * np.arange(p + 1)), (n, p))
    matrix.eliminate_zeros()
    return matrix


def _compact(block: Any) -> Any:
    """Store it by column, with 32-bit indices where they are enough."""
    block = block.tocsc()
    if max(block.nnz, *block.shape) < 2**31:
        block.indices = block.indices.astype(np.int32, copy=False)
        block.indptr = block.indptr.astype(np.int32, copy=False)
    return block


def column_range(X: Any, start: int, stop: int) -> Any:
    """Return X[:, start:stop] without a copy of its values, which SciPy would make."""
    if not sparse.issparse(X) or X.format != "csc":
        return X[:, start:stop]
    entries = slice(X.indptr[start], X.indptr[stop])
    part = sparse.csc_array((X.shape[0], stop - start))  # its constructor would copy a small slice
    part.data = X.data[entries]
    part.indices = X.indices[entries]
    part.indptr = X.indptr[start : stop + 1] - X.indptr[start]
    return part


def _coding(variable: Categories, is_reduced: bool) -> Any:
    """Return each level's row of the design, and last a row of zeros."""
    n_levels = len(variable.levels)
    if variable.contrasts is None:
        return sparse.eye_array(n_levels + 1, n_levels - is_reduced, k=-is_reduced, format="csr")
    matrix = contrasts_of(variable).get_coding_matrix(variable.levels, is_reduced, sparse=True)
    coding = sparse.csr_array(matrix, dtype=np.float64)
    coding.resize((n_levels + 1, coding.shape[1]))
    return coding


def _dense_factor(variable: Variable, is_reduced: bool) -> Floats:
    if isinstance(variable, Categories) and variable.contrasts is None:
        return (np.arange(is_reduced, len(variable.levels))[:, None] == variable.codes).T * 1.0
    if isinstance(variable, Categories):
        return np.asarray(_coding(variable, is_reduced)[variable.codes].toarray())
    return variable.values[:, int(is_reduced) :]


def _dense_block(block: Block, variables: Variables, n_rows: int) -> Floats:
    if len(block.term) == len(block.factors) == 1:
        return _dense_factor(variables[block.term[0]], bool(block.reduced))
    product = np.full((n_rows, 1), block.multiplier, np.float64)
    for name in block.factors:
        columns = _dense_factor(variables[name], name in block.reduced)
        with np.errstate(invalid="ignore", over="ignore"):  # the caller looks for infinities
            outer = columns[:, :, None] * product[:, None, :]
        product = outer.reshape(n_rows, outer.shape[1] * outer.shape[2])
    return product


def _sparse_factor(variable: Variable, is_reduced: bool) -> Any:
    if isinstance(variable, Categories):
        return _coding(variable, is_reduced)[variable.codes]
    return sparse.csr_array(_dense_factor(variable, is_reduced))


def _sparse_block(block: Block, variables: Variables, n_rows: int) -> Any:
    factors = (_sparse_factor(variables[name], name in block.reduced) for name in block.factors)
    if len(block.term) == len(block.factors) == 1:
        return next(factors)
    constant = sparse.csr_array(np.full((n_rows, 1), block.multiplier, np.float64))
    return reduce(_products_by_row, factors, constant)


def _products_by_row(left: Any, right: Any) -> Any:
    rows = np.repeat(np.arange(left.shape[0]), np.diff(left.indptr))
    partners = right[rows]  # a row of `right` for each entry of `left`
    counts = np.diff(partners.indptr)
    values = partners.data * np.repeat(left.data, counts)
    columns = partners.indices * np.int64(left.shape[1]) + np.repeat(left.indices, counts)
    shape = left.shape[0], left.shape[1] * right.shape[1]
    return sparse.csr_array((values, columns, partners.indptr[left.indptr]), shape)
