"""A formula's columns for a penalized fit. Every level gets a dummy, so that no base level matters."""

from collections.abc import Collection, Mapping
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from sncd.compiled.arrays import Floats, Ints
from sncd.formula.checks import check_finite, check_names, read_numbers, read_weights
from sncd.formula.coding import Block, Variables, column_names, count_columns, term_name
from sncd.formula.encoder import Encoder
from sncd.formula.matrices import design_matrix
from sncd.formula.model_frame import ModelFrame, model_frame
from sncd.formula.names import callers_names
from sncd.formula.table import Table
from sncd.formula.terms import Term, factors_of, is_number
from sncd.formula.variables import Categories
from sncd.inputs.memory import require_memory
from sncd.output.messages import warn_caller
from sncd.penalties import GroupLasso

MOST_DENSE_DUMMIES = 50  # in one term
BYTES_PER_VALUE, BYTES_PER_NAME = 24, 200  # while the columns are made
_TWO_OFFSETS = "the formula has an offset(), so offset= must not be given too"
BY_TERM = ("penalty_factor", "lower_bounds", "upper_bounds")


class Source(NamedTuple):
    """The table that a fit's rows came from."""

    table: Table
    rows: Ints  # those that were complete
    encoder: Encoder

    def by_row(self, given: Any, argument: str) -> Any:
        """Take the fitted rows of a column that is named or given."""
        return self.table.by_row(given, argument).iloc[self.rows].to_numpy()

    def among_fitted(self, rows: Ints) -> Ints:
        return np.searchsorted(self.rows, rows[np.isin(rows, self.rows)])


class Features(NamedTuple):
    X: Any
    names: tuple[str, ...]
    y: Floats
    weights: Floats | None
    options: dict[str, Any]  # of `fit_path`, by column and by fitted row
    source: Source


def read_features(
    formula: str, data: Any, sample_weight: Any, given: dict[str, Any], others: tuple[Any, ...]
) -> Features:
    """`others` are further arguments that may name a column, which a lone dot then leaves out."""
    table, options = Table(data), dict(given)
    offset = options.get("offset")
    spared = {name for name in (sample_weight, offset, *others) if isinstance(name, str)}
    is_wanted = np.ones(len(table.index), np.bool_)
    weights = None
    if sample_weight is not None and not isinstance(sample_weight, Real):
        weights = read_weights(table, sample_weight, "sample_weight")
        is_wanted &= weights > 0
    if offset is not None and not isinstance(offset, Real):
        offset = read_numbers(table, offset, "offset")
        is_wanted &= ~np.isnan(offset)
    names_in_view = callers_names(options.pop("context", None))
    frame = model_frame(formula, table, names_in_view, is_wanted, spared)
    _warn_of_missing(frame, int(is_wanted.sum()))

    blocks = _full_blocks(frame)
    is_sparse = _check_size(blocks, frame.variables, len(frame.rows))
    by_term = {term_name(block.term): column_names(block, frame.variables) for block in blocks}
    names = [name for columns in by_term.values() for name in columns]
    check_names(names)
    X = design_matrix(blocks, frame.variables, len(frame.rows), is_sparse)
    index = table.index[frame.rows]
    check_finite(frame.y[:, None], [frame.response], index)
    check_finite(X, names, index)

    encoder = frame.encoder(blocks, is_sparse)
    if isinstance(given.get("offset"), str):
        encoder.offset_column = given["offset"]
    if isinstance(offset, np.ndarray):
        options["offset"] = offset[frame.rows]
    if encoder.offsets:
        if offset is not None:
            raise ValueError(_TWO_OFFSETS)
        options["offset"] = frame.offset
    if () not in frame.terms:
        options["fit_intercept"] = False
    spelled = partial(_as_named, frame.terms, {*names, *by_term}, table.names)
    for name in BY_TERM:
        if isinstance(options.get(name), Mapping):
            options[name] = _by_column(spelled(options[name]), by_term)
    if isinstance(penalty := options.get("penalty"), GroupLasso):
        if isinstance(penalty.labels, Mapping):
            penalty = GroupLasso(spelled(penalty.labels))
        options["penalty"] = _with_terms_as_groups(penalty, by_term)
    kept_weights = sample_weight if weights is None else weights[frame.rows]
    source = Source(table, frame.rows, encoder)
    return Features(X, tuple(names), frame.y, kept_weights, options, source)


def _warn_of_missing(frame: ModelFrame, n_wanted: int) -> None:
    if 2 * len(frame.rows) < n_wanted:
        warn_caller(
            f"Only {len(frame.rows):,} of {n_wanted:,} rows have a value for every term, and the others "
            f"are dropped. Leave out the columns with many missing values, such as {frame.most_missing}, or fill them."
        )


def _full_blocks(frame: ModelFrame) -> list[Block]:
    factors = {term: tuple(name for name in term if not is_number(name)) for term in frame.terms}
    if frame.effects:
        raise ValueError(
            "a penalized fit absorbs no effects after a bar: add them as terms, such as C(firm), "
            'with penalty_factor={"C(firm)": 0}'
        )
    if not any(factors.values()):
        raise ValueError("a penalized fit needs a term beside the intercept")
    unreduced = frozenset[str]()
    return [Block(term, own, unreduced) for term, own in factors.items() if own]


def _check_size(blocks: list[Block], variables: Variables, n: int) -> bool:
    """Refuse what would not fit in memory, from the counts alone. Return whether to store it sparse."""
    counts = [count_columns(block, variables) for block in blocks]
    stored = [
        count if count == 1 else count_columns(_numbers_of(block, variables), variables)
        for block, count in zip(blocks, counts, strict=True)
    ]
    is_sparse = any(
        count > MOST_DENSE_DUMMIES * own for count, own in zip(counts, stored, strict=True)
    )
    needed = BYTES_PER_VALUE * n * sum(stored if is_sparse else counts) + BYTES_PER_NAME * sum(
        counts
    )
    widest = term_name(blocks[counts.index(max(counts))].term)
    subject = f"a fit of {sum(counts):,} columns to {n:,} rows"
    require_memory(needed, subject, f"{widest} has {max(counts):,} of them.")
    return is_sparse


def _numbers_of(block: Block, variables: Variables) -> Block:
    numbers = (name for name in block.factors if not isinstance(variables[name], Categories))
    return block._replace(factors=tuple(numbers))


def _as_named(
    terms: list[Term], known: set[str], columns: Collection[str], values: Mapping[Any, Any]
) -> dict[Any, Any]:
    """A key may spell a term in any way that the formula could, such as I(x^2) or b:a."""
    names = {frozenset(term): term_name(term) for term in terms if term}

    def named(key: Any) -> Any:
        is_spelled = isinstance(key, str) and key not in known
        return names.get(factors_of(key, columns), key) if is_spelled else key

    return {named(key): value for key, value in values.items()}


def _by_column(values: Mapping[Any, Any], by_term: dict[str, list[str]]) -> dict[Any, Any]:
    """A column's own entry overrides its term's."""
    of_terms = {name: value for term, value in values.items() for name in by_term.get(term, ())}
    return of_terms | {key: value for key, value in values.items() if key not in by_term}


def _with_terms_as_groups(penalty: GroupLasso, by_term: dict[str, list[str]]) -> GroupLasso:
    if penalty.labels is not None and not isinstance(penalty.labels, Mapping):
        return penalty
    terms = {name: term for term, columns in by_term.items() for name in columns}
    return GroupLasso(terms | _by_column(penalty.labels or {}, by_term))


def encode(encoder: Encoder, data: Any, offset: Any, context: Any) -> tuple[Any, Ints, int, Any]:
    """Return the columns of the complete rows, their places, the number of all, and the offset by row."""
    table = Table(data, "X")
    if offset is None and encoder.offset_column in table.names:
        offset = encoder.offset_column
    if offset is not None and not isinstance(offset, Real):
        offset = read_numbers(table, offset, "offset")
    if encoder.offsets and offset is not None:
        raise ValueError(_TWO_OFFSETS)
    X, own_offset, rows = encoder(table, callers_names(context), skips_unseen=True)
    offset = offset[rows] if isinstance(offset, np.ndarray) else offset
    return X, rows, len(table.index), own_offset if encoder.offsets else offset
