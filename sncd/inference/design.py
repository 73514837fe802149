"""One regression problem: the formula's matrices, its weights and clusters, and independent columns only."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sncd.compiled.arrays import Flags, Floats, Ints
from sncd.formula.checks import check_finite, check_names
from sncd.formula.coding import base_columns, column_names, least_columns, split_into_blocks
from sncd.formula.encoder import Encoder
from sncd.formula.matrices import design_matrix
from sncd.formula.model_frame import model_frame
from sncd.formula.table import Table
from sncd.inference import size
from sncd.inference.columns import TermColumns, cells_of, is_nested, lay_out, order_of_keeping
from sncd.inference.estimable import NullDirection, null_direction
from sncd.inference.geometry import Geometry
from sncd.inference.notes import Notes, listed
from sncd.inference.reporting import choose_reported, has_small_levels
from sncd.inference.sample import Sample
from sncd.inference.sampling import Dependence, Sampling, has_keys
from sncd.output.messages import counted

LARGEST_UNCENTRED_MEAN = 10.0  # deviations from zero; a column whose mean is further is centred
ROUNDING = 1e-14


@dataclass(frozen=True)
class Design:
    """X and y are less their origins, which keeps the digits of a timestamp. y is also less any offset."""

    X: Any
    y: Floats
    observed: Floats  # the response itself
    weights: Floats | None  # of the rows' losses
    row_scale: Floats  # of the residuals, under analytic weights; otherwise 1
    counts: Floats | None  # how many rows each stands for, under frequency weights
    geometry: Geometry  # of X's rows times `row_scale` and `root_counts`
    dependence: Dependence
    has_intercept: bool
    origin: Floats  # (p,)
    y_origin: float
    names: list[str]
    response: str
    terms: list[TermColumns]  # which count the formula's columns, kept or not
    is_reported: Flags  # (p,) whether it gets a standard error
    is_listed: Flags  # (p,) whether a summary shows it
    is_effect: Flags  # (p,) whether it is absorbed, so that `params` leaves it out
    dropped: list[str]
    null_direction: NullDirection | None
    index: pd.Index
    encoder: Encoder
    sample: Sample
    notes: Notes

    @property
    def n_rows(self) -> int:
        return len(self.y) if self.counts is None else int(self.counts.sum())

    @cached_property
    def root_counts(self) -> Floats:
        return np.ones(len(self.y)) if self.counts is None else np.sqrt(self.counts)

    @cached_property
    def _widest_dummies(self) -> TermColumns | None:
        dummies = (term for term in self.terms if term.is_dummies and term.term)
        return max(dummies, key=lambda term: term.n_columns, default=None)

    @cached_property
    def levels(self) -> Ints | None:
        """Each row's level, in the term of dummies that has the most."""
        return None if self._widest_dummies is None else cells_of(self._widest_dummies)

    @cached_property
    def small_levels(self) -> Ints | None:
        """Those levels, if they are many and small, as in a short panel, and the dependence keeps each whole."""
        term, levels, dependence = self._widest_dummies, self.levels, self.dependence
        if term is None or levels is None or not has_small_levels(term, self.counts):
            return None
        is_whole = any(is_nested(levels, clusters) for clusters in dependence.clusters)
        return levels if dependence.is_independent or is_whole else None

    @property
    def robust_dependence(self) -> Dependence:
        """The rows of a small level depend on each other through its effect."""
        if self.dependence.is_independent and self.small_levels is not None:
            return Dependence((self.small_levels,))
        return self.dependence

    def count(self, is_chosen: Flags) -> int:
        """Count some of the rows, with their repeats."""
        return int(is_chosen.sum() if self.counts is None else self.counts[is_chosen].sum())

    @property
    def degrees_of_freedom(self) -> int:
        if self.dependence.clusters:
            return min(self.dependence.n_clusters) - 1
        return self.n_rows - len(self.names)

    def reported_names(self, is_chosen: Any) -> list[str]:
        """`is_chosen` has a flag for each reported coefficient."""
        return [self.names[j] for j in np.flatnonzero(self.is_reported)[is_chosen]]

    def moved_back(self, changes: Floats) -> Floats:
        """Restate changes of the coefficients, along the last axis, for the columns as given."""
        if self.origin.any():
            changes = changes.copy()
            changes[..., 0] -= changes @ self.origin
        return changes

    def coefficients(self, beta: Floats) -> Floats:
        return self.moved_back(beta) + self.y_origin * (np.arange(len(self.names)) == 0)


def _note_dropped_rows(weights: Floats, n_used: int, notes: Notes) -> None:
    n_weightless = int(np.count_nonzero(weights == 0))
    if n_incomplete := len(weights) - n_used - n_weightless:
        notes.append(f"Dropped {counted(n_incomplete, 'row')} with a missing value.")
    if n_weightless:
        notes.append(f"Dropped {counted(n_weightless, 'row')} of weight 0.")


def _centre(X: Any, terms: list[TermColumns]) -> Floats:
    """Take its mean from each dense column that lies far from zero, in place. Return those means."""
    origin = np.zeros(X.shape[1])
    n = X.shape[0]
    for j in (j for term in terms[1:] if not term.is_sparse for j in term.places):
        values = X.data[X.indptr[j] : X.indptr[j + 1]] if sparse.issparse(X) else X[:, j]
        if len(values) == n and abs(mean := values.mean()) > LARGEST_UNCENTRED_MEAN * (
            deviation := values.std()
        ):
            origin[j] = mean
            values[:] = values - mean if deviation > ROUNDING * abs(mean) else 0.0
    return origin


def _absorbed_blocks(terms: list[TermColumns]) -> list[Ints]:
    blocks = [block for term in terms if term.is_sparse for block in term.blocks]
    if blocks and not terms[0].term:
        blocks.insert(0, terms[0].places)
    return [np.arange(block.start, block.stop) for block in blocks]


def _kept_places(terms: list[TermColumns], is_kept: Flags) -> dict[str, list[int]]:
    places = np.cumsum(is_kept) - 1
    by_term = {
        term.name: [int(places[j]) for j in term.places if is_kept[j]]
        for term in terms
        if not term.is_effect
    }
    return {name: own for name, own in by_term.items() if own}


def _dropped_names(
    terms: list[TermColumns], names: list[str], is_dropped: Flags, notes: Notes
) -> list[str]:
    dropped = [term.name for term in terms if not (term.n_columns or term.is_effect)]
    dropped += [names[j] for j in np.flatnonzero(is_dropped)]
    if dropped:
        notes.warn(
            "Dropped as not identified, being constant or a combination of other columns: "
            f"{listed(dropped)}."
        )
    return dropped


def _note_effects(terms: list[TermColumns], notes: Notes) -> None:
    if effects := [term for term in terms if term.is_effect and term.term]:
        described = (
            f"{term.name}, with {counted(len(term.categorical[0].levels), 'level')}"
            for term in effects
        )
        notes.append(f"Absorbed effects: {'; '.join(described)}.")


def build_design(
    formula: str, data: Any, sampling: Sampling, namespace: Mapping[str, Any], request: size.Request
) -> Design:
    table = Table(data)
    notes = Notes()
    all_weights = sampling.read_weights(table)
    keys = sampling.read_clusters(table)
    is_wanted = (all_weights > 0) & has_keys(keys, len(all_weights))
    repeats = np.nan_to_num(all_weights) if sampling.weight_type == "frequency" else None
    frame = model_frame(formula, table, namespace, is_wanted, sampling.named_columns(), repeats)
    n = len(frame.rows)
    index = table.index[frame.rows]
    sampling.check_order(index)
    _note_dropped_rows(all_weights, n, notes)
    dependence = Dependence.of(keys, sampling.hac, frame.rows)
    weights = all_weights[frame.rows]
    counts = weights if sampling.weight_type == "frequency" else None

    n_rows = n if counts is None else int(counts.sum())
    size.check_rows(frame, n_rows, least_columns(frame.terms, frame.variables), is_exact=False)
    size.check_terms(frame)
    blocks = split_into_blocks(frame.terms, frame.variables)
    terms = lay_out(blocks, frame.variables, frame.effects)
    size.check_rows(frame, n_rows, terms[-1].places.stop)
    _note_effects(terms, notes)
    is_reported, is_listed = choose_reported(terms, dependence, counts, request.pools_noise, notes)
    size.check_size(n, terms, int(is_reported.sum()), request)

    names = [name for block in blocks for name in column_names(block, frame.variables)]
    check_names(names)
    absorbed = _absorbed_blocks(terms)
    has_intercept = () in frame.terms
    X = design_matrix(blocks, frame.variables, n, is_sparse=bool(absorbed))
    check_finite(frame.y[:, None], [frame.response], index)
    check_finite(X, names, index)
    origin = _centre(X, terms) if has_intercept else np.zeros(len(names))
    y = frame.y - frame.offset
    y_origin = float(np.median(y)) if has_intercept else 0.0

    row_scale = weights**request.weight_power if counts is None else np.ones(n)
    whole_scale = row_scale if counts is None else np.sqrt(counts)
    is_base = np.concatenate([base_columns(block, frame.variables) for block in blocks])
    order = order_of_keeping(terms, is_base)
    geometry = Geometry(X, whole_scale, order, absorbed, origin if has_intercept else None)
    is_kept = geometry.is_kept
    is_effect = np.repeat([term.is_effect for term in terms], [term.n_columns for term in terms])
    if not (is_shown := is_kept & ~is_effect).any():
        raise ValueError(
            "no term is left beside the absorbed effects"
            if frame.effects
            else "every column of the formula is zero"
        )
    dropped = _dropped_names(terms, names, ~is_kept & ~is_effect, notes)
    encoder = frame.encoder(blocks, bool(absorbed))
    used = pd.DataFrame(
        {name: table.column(name).array for name in encoder.types}, table.index, copy=True
    )
    kept_weights = None if sampling.weights is None else weights
    offset = frame.offset if encoder.offsets else None
    sample = Sample(
        used, frame.rows, kept_weights, sampling.weight_type, offset, _kept_places(terms, is_shown)
    )
    return Design(
        X=X if is_kept.all() else X[:, np.flatnonzero(is_kept)],
        y=y - y_origin,
        observed=frame.y,
        weights=kept_weights,
        row_scale=row_scale,
        counts=counts,
        geometry=geometry,
        dependence=dependence,
        has_intercept=has_intercept,
        origin=origin[is_kept],
        y_origin=y_origin,
        names=[names[j] for j in np.flatnonzero(is_kept)],
        response=frame.response,
        terms=terms,
        is_reported=is_reported[is_kept],
        is_listed=is_listed[is_kept],
        is_effect=is_effect[is_kept],
        dropped=dropped,
        null_direction=None if is_kept.all() else null_direction(X, whole_scale, origin, geometry),
        index=index,
        encoder=encoder,
        sample=sample,
        notes=notes,
    )
