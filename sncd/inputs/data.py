"""Turn the caller's data into checked arrays, without copying or changing X."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, time, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sncd.compiled.arrays import LARGEST, SMALLEST, Floats, Ints
from sncd.inputs import storage
from sncd.inputs.frames import CONVERT, ENCODE, column_names, frame_values
from sncd.output.messages import counted

Matrix = Any  # a NumPy array of a real type, or a SciPy sparse matrix
NUMERIC_KINDS = "biuf"


@dataclass(frozen=True)
class Data:
    X: Matrix
    y: Floats  # less the offset
    weights: Floats | None
    names: tuple[Any, ...] | None
    stored: Matrix | None = None  # X as the solver should hold it, if not as given
    observed: Floats | None = None  # y itself, if there is an offset
    source: Any = None  # a `formulas.features.Source`, if it came from a formula

    @property
    def encoder(self) -> Any:
        return None if self.source is None else self.source.encoder

    @property
    def response(self) -> Floats:
        return self.y if self.observed is None else self.observed


def effective_rows(data: Data) -> float:
    """Return Kish's sample size, (Σw)²/Σw², which no common factor of the weights changes."""
    if data.weights is None:
        return float(len(data.y))
    relative = data.weights / data.weights.max()
    return float(relative.sum() ** 2 / (relative @ relative))


def take_rows(data: Data, rows: Ints) -> Data:
    """Return a sample of the checked arrays, for a fit that no user sees."""
    X = data.X.tocsr() if is_sparse(data.X) else data.X
    weights = None if data.weights is None else data.weights[rows]
    return check_data(X[rows], None, data.y[rows], weights, None, may_convert=True)


def take_columns(X: Matrix, columns: Ints) -> Matrix:
    """Copy only if some are left out."""
    if len(columns) == X.shape[1]:
        return X
    return (X.tocsc() if is_sparse(X) else X)[:, columns]


def is_sparse(X: Any) -> bool:
    # Whoever holds a sparse matrix has imported the module; nobody else should pay for it.
    return "scipy.sparse" in sys.modules and sys.modules["scipy.sparse"].issparse(X)


def as_matrix(X: Any) -> Matrix:
    """Check the shape and type of X, but not yet its values."""
    names = None
    if type(X) is not np.ndarray:
        names, X = column_names(X), frame_values(X)
    if is_sparse(X):
        if X.dtype.kind not in NUMERIC_KINDS:
            raise ValueError(f"X must hold real numbers, not {X.dtype}")
        matrix = X
    else:
        matrix = check_numbers("X", X, names)
    if matrix.ndim != 2:
        hint = "; for one feature use X.reshape(-1, 1)" if matrix.ndim == 1 else ""
        raise ValueError(
            f"X must have 2 dimensions (rows, features), not shape {matrix.shape}{hint}"
        )
    if 0 in matrix.shape:
        raise ValueError(f"X is empty: its shape is {matrix.shape}")
    return matrix


def check_matrix_values(X: Matrix, names: Sequence[Any] | None) -> None:
    if not is_sparse(X):
        check_finite("X", X, names)
        return
    if X.format in ("csr", "csc", "coo") and np.isfinite(X.data).all():
        return
    entries = X.tocoo()
    bad = np.flatnonzero(~np.isfinite(entries.data))
    if len(bad):
        first = bad[np.lexsort((entries.col[bad], entries.row[bad]))[0]]
        place = _place((entries.row[first], entries.col[first]), names)
        raise ValueError(f"X has {_describe(entries.data[first])} at {place}")


def check_data(
    X: Matrix,
    names: tuple[Any, ...] | None,
    y: Any,
    sample_weight: Any,
    offset: Any,
    may_convert: bool,
) -> Data:
    """Check everything that `as_matrix` left. X may be converted between dense and sparse."""
    n = X.shape[0]
    response = check_vector("y", y, n, "row")
    observed = None
    if offset is not None:
        response, observed = response - check_by_row("offset", offset, n), response
    largest = int(np.abs(response).argmax())
    if response[largest] != 0 and not SMALLEST <= abs(response[largest]) <= LARGEST:
        name = "y" if offset is None else "y − offset"
        raise ValueError(
            f"{name} has {response[largest]:g} at row {largest}, too large or too small to square: rescale y"
        )
    weights = check_weights(sample_weight, n)
    if is_sparse(X):
        stored = storage.from_sparse(X) if may_convert else storage.as_columns(X)
    else:
        stored = storage.from_dense(X) if may_convert else X
    check_matrix_values(stored, names)
    return Data(X, response, weights, names, stored, observed)


def check_weights(sample_weight: Any, n: int) -> Floats | None:
    if sample_weight is None:
        return None
    weights = check_by_row("sample_weight", sample_weight, n)
    check_not_negative("sample_weight", weights)
    if not weights.any():
        raise ValueError("sample_weight is zero for all rows: at least one weight must be positive")
    return weights


def check_by_row(name: str, values: Any, n: int) -> Floats:
    """One number stands for all rows."""
    return check_vector(name, np.full(n, values) if isinstance(values, Real) else values, n, "row")


def check_vector(
    name: str, values: Any, length: int | None, of: str = "", finite: bool = True
) -> Floats:
    vector = check_numbers(name, values, None)
    if vector.ndim == 2 and vector.shape[1] == 1:
        vector = vector[:, 0]
    if vector.ndim != 1:
        raise ValueError(f"{name} must have 1 dimension, not shape {vector.shape}")
    if length is not None and len(vector) != length:
        raise ValueError(
            f"{name} has {counted(len(vector), 'value')}, but X has {counted(length, of)}"
        )
    vector = vector.astype(np.float64, copy=False)
    check_finite(name, vector if finite else np.where(np.isinf(vector), 0.0, vector), None)
    return vector


def check_not_negative(name: str, vector: Floats) -> None:
    if (vector < 0).any():
        first = int(np.argmax(vector < 0))
        raise ValueError(f"{name} has the negative value {vector[first]:g} at row {first}")


def check_numbers(name: str, values: Any, names: Sequence[Any] | None) -> NDArray[Any]:
    if values is None or is_sparse(values):
        raise ValueError(f"{name} must be an array of numbers, not {type(values).__name__}")
    if isinstance(values, np.ndarray) and hasattr(values, "mask") and np.any(values.mask):
        raise ValueError(
            f"{name} has a masked value at {_place(np.argwhere(values.mask)[0], names)}"
        )
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} must be rectangular, but its rows differ in length") from error
    if array.dtype.kind in NUMERIC_KINDS:
        return array
    if array.dtype.kind in "cmM":
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}")
    cells = np.asarray(values, dtype=object)  # keeps the numbers of a list that also has text
    if not all(issubclass(kind, Real | Decimal | np.bool_) for kind in set(map(type, cells.flat))):
        index, cell = next(
            item
            for item in np.ndenumerate(cells)
            if not isinstance(item[1], Real | Decimal | np.bool_)
        )
        what = f"the text {str(cell)!r}" if isinstance(cell, str) else f"the non-number {cell!r}"
        place = f" at {_place(index, names)}" if index else ""
        raise ValueError(f"{name} has {what}{place}{_remedy(cell) if name == 'X' else ''}")
    return cells.astype(np.float64)


def _remedy(cell: Any) -> str:
    if isinstance(cell, date | time | timedelta):
        return f": {CONVERT}"
    return f": if the column is categorical, {ENCODE}" if isinstance(cell, str) else ""


def check_finite(name: str, array: NDArray[Any], names: Sequence[Any] | None) -> None:
    if array.dtype.kind != "f":
        return
    if array.flags.forc and array.itemsize > 2:
        flat = array.ravel("K")
        total = np.vdot(flat, flat)  # one pass by BLAS, which raises no warning
    else:
        with np.errstate(over="ignore", invalid="ignore"):
            total = array.sum()
    if math.isfinite(total):
        return
    finite = np.isfinite(array)
    if not finite.all():
        index = np.unravel_index(np.argmin(finite), array.shape)
        raise ValueError(f"{name} has {_describe(array[index])} at {_place(index, names)}")


def _describe(value: float) -> str:
    return "NaN" if math.isnan(value) else str(float(value))


def _place(index: Any, names: Sequence[Any] | None) -> str:
    if len(index) < 2:
        return f"row {index[0]}"
    return f"row {index[0]}, column {index[1]}" + (f" ({names[index[1]]!r})" if names else "")
