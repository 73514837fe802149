"""Refuse a model that cannot be fitted, from its counts alone, before any column is built."""

from typing import NamedTuple

from sncd.formula.model_frame import ModelFrame
from sncd.formula.spelling import readable
from sncd.formula.variables import Categories
from sncd.inference.columns import TermColumns
from sncd.inputs.memory import require_memory
from sncd.output.messages import counted

MOST_FACTORED = 12_000  # columns of a dense matrix; the work grows with their cube
# Arrays of doubles that are alive at once, by their shape.
DENSE_COPIES = 7
SPARSE_COPIES = 12
SQUARE_COPIES = 6
VECTOR_COPIES = 30
FIT_COPIES = 4


class Request(NamedTuple):
    """What is asked for, beside the model."""

    n_fits: int = 1  # quantiles
    n_draws: int = 0
    weight_power: float = 1.0  # standard errors see each row times its weight to this power
    pools_noise: bool = False  # one scale serves all rows, so even a small level has an error


def check_rows(frame: ModelFrame, n_counted: int, n_columns: int, is_exact: bool = True) -> None:
    """`n_counted` is the number of rows with their repeats."""
    n = len(frame.rows)
    if n >= n_columns and n_counted > n_columns:
        return
    sizes = {
        readable(name): len(variable.levels)
        for name, variable in frame.variables.items()
        if isinstance(variable, Categories)
    }
    largest = sorted(sizes, key=sizes.__getitem__, reverse=True)[:4]
    causes = "".join(f"; {name!r} is categorical, with {sizes[name]:,} levels" for name in largest)
    raise ValueError(
        f"standard errors need more rows than coefficients, but there are {counted(n, 'complete row')} "
        f"and {'' if is_exact else 'at least '}{counted(n_columns, 'coefficient')}{causes}"
    )


def check_terms(frame: ModelFrame) -> None:
    """Each term has a column at least, so this needs no count of them."""
    n, n_terms = len(frame.rows), len(frame.terms)
    _check_factored(n_terms, f"the formula has {n_terms:,} terms")
    require_memory(8 * DENSE_COPIES * n * n_terms, f"a fit of {n_terms:,} terms to {n:,} rows")


def _check_factored(n_columns: int, cause: str) -> None:
    if n_columns > MOST_FACTORED:
        raise ValueError(
            f"{cause}. Standard errors would need a dense matrix of {n_columns:,} × {n_columns:,}, "
            f"and the limit is {MOST_FACTORED:,}. sncd.fit_path gives the coefficients from sparse X"
        )


def check_size(n: int, terms: list[TermColumns], n_reported: int, request: Request) -> None:
    p = sum(each.n_columns for each in terms)
    blocks = [len(block) for each in terms if each.is_sparse for block in each.blocks]
    n_dense = p - sum(blocks)
    n_rest = sum(blocks) - max(blocks, default=0)
    widest = sorted(terms, key=lambda each: -each.n_columns)[:3]
    widths = ", ".join(f"{each.name} has {counted(each.n_columns, 'column')}" for each in widest)
    _check_factored(n_dense + n_rest, widths)

    model = n * (DENSE_COPIES * n_dense + SPARSE_COPIES * len(blocks) + VECTOR_COPIES)
    model += SQUARE_COPIES * (n_dense + n_rest) * max(n_dense + n_rest, n_reported)
    require_memory(8 * model, f"a fit of {p:,} columns to {n:,} rows", f"{widths}.")
    root = n * n_dense + n_rest**2 if blocks else p * p
    each_fit = FIT_COPIES * (n + p) + 2 * max(root, request.n_draws * n_reported) + request.n_fits
    draws = f", each with {request.n_draws:,} draws," if request.n_draws else ""
    require_memory(
        8 * (model + request.n_fits * each_fit),
        f"a fit of {counted(request.n_fits, 'quantile')}{draws} to {n:,} rows and {p:,} columns",
        "Ask for fewer at a time.",
    )
