"""One regression problem: the formula's matrices, its weights and clusters, and independent columns only."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sncd._inference.formulas import Encoder, Matrices, build_matrices, read_formula
from sncd._inference.frames import Frame
from sncd._inference.geometry import Geometry
from sncd._kernels.arrays import Flags, Floats, Ints
from sncd._output.messages import counted, warn_caller

FAR = 10.0  # deviations from zero; a column whose mean is further is centred
ROUNDING = 1e-14
FEW_CLUSTERS = 10


@dataclass(frozen=True)
class Design:
    """X and y are less their origins, which keeps the digits of a timestamp."""

    X: Any
    y: Floats
    weights: Floats | None
    clusters: Ints | None
    geometry: Geometry  # of X's rows times `row_scale`
    row_scale: Floats
    has_intercept: bool
    origin: Floats  # (p,)
    y_origin: float
    names: list[str]
    response: str
    is_kept: Flags  # of the formula's columns
    dropped: list[str]
    index: pd.Index
    encoder: Encoder
    notes: list[str]

    @property
    def degrees_of_freedom(self) -> int:
        return len(self.y) - len(self.names) if self.clusters is None else int(self.clusters.max())

    def reported_names(self, is_chosen: Flags) -> list[str]:
        """`is_chosen` has a flag for each term that has a standard error."""
        return [self.names[j] for j in np.flatnonzero(self.geometry.is_reported)[is_chosen]]

    def moved_back(self, changes: Floats) -> Floats:
        """Restate changes of the reported coefficients, along the last axis, for the columns as given."""
        if self.origin.any():
            changes = changes.copy()
            changes[..., 0] -= changes @ self.origin
        return changes

    def coefficients(self, beta: Floats) -> Floats:
        return self.moved_back(beta) + self.y_origin * (np.arange(len(self.names)) == 0)


def _weights(frame: Frame, given: Any) -> Floats:
    column = frame.by_row(given, "weights")
    try:
        weights = column.to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"weights must be numbers: {error}") from None
    if (is_bad := (weights < 0) | np.isinf(weights)).any():
        place = int(np.argmax(is_bad))
        raise ValueError(
            f"weights must be finite and not negative, but row {frame.index[place]} has {weights[place]:g}"
        )
    return weights


def _check_values(found: Matrices, index: pd.Index) -> None:
    n, p = found.X.shape
    for values, names in ((found.y[:, None], [found.response]), (found.X, found.names)):
        if not np.isfinite(values.data if sparse.issparse(values) else values).all():
            entries = sparse.coo_array(values)
            first = int(np.argmin(np.isfinite(entries.data)))
            row, column = entries.row[first], entries.col[first]
            raise ValueError(f"{names[column]} is {entries.data[first]} in row {index[row]}")
    if n <= p:
        raise ValueError(
            f"standard errors need more rows than coefficients, but there are {counted(n, 'complete row')} and {counted(p, 'coefficient')}"
            + "".join(
                f"; {name!r} is a label with {len(levels)} levels"
                for name, levels in found.encoder.levels.items()
                if 2 * len(levels) > n
            )
        )


def _cluster_codes(labels: pd.Series, notes: list[str]) -> Ints:
    codes, levels = pd.factorize(labels)
    if len(levels) < 2:
        raise ValueError(
            "clustered errors need at least 2 clusters, but every row is in the same one"
        )
    if len(levels) < FEW_CLUSTERS:
        notes.append(
            f"With only {len(levels)} clusters the standard errors are unreliable, and usually too small."
        )
        warn_caller(notes[-1])
    return np.asarray(codes, np.int64)


def _centred(found: Matrices) -> tuple[Any, Floats, float]:
    X, y = found.X, found.y
    if found.wide_terms or not found.has_intercept:
        return X, np.zeros(X.shape[1]), 0.0
    X = np.array(X, order="F")
    mean, deviation = X.mean(axis=0), X.std(axis=0)
    origin = np.where(np.abs(mean) > FAR * deviation, mean, 0.0)
    origin[0] = 0.0
    for j in np.flatnonzero(origin):
        X[:, j] = (X[:, j] - origin[j]) * (deviation[j] > ROUNDING * abs(mean[j]))
    return X, origin, float(np.partition(y, len(y) // 2)[len(y) // 2])


def build_design(
    formula: str, data: Any, weights: Any, cluster: Any, namespace: Mapping[str, Any], power: float
) -> Design:
    """Standard errors see each row times its weight to this `power`."""
    frame, notes = Frame(data), []
    reading = read_formula(
        formula, frame, namespace, {name for name in (weights, cluster) if isinstance(name, str)}
    )
    w = np.ones(len(frame.index)) if weights is None else _weights(frame, weights)
    labels = None if cluster is None else frame.by_row(cluster, "cluster")
    found = build_matrices(reading, frame, (w > 0) & (labels is None or labels.notna().to_numpy()))
    index, n_weightless = frame.index[found.rows], int(np.count_nonzero(w == 0))
    for count, reason in (
        (len(w) - len(index) - n_weightless, "with a missing value"),
        (n_weightless, "of weight 0"),
    ):
        if count:
            notes.append(f"Dropped {counted(count, 'row')} {reason}.")
    _check_values(found, index)
    clusters = None if labels is None else _cluster_codes(labels.iloc[found.rows], notes)

    (X, origin, y_origin), w = _centred(found), w[found.rows]
    row_scale = w**power
    geometry = Geometry(X, row_scale, found.has_intercept, list(found.wide_terms.values()))
    is_kept = geometry.is_kept
    if not geometry.is_reported.any() and not found.wide_terms:
        raise ValueError("every column of the formula is zero")
    names, dropped = (
        [name for name, kept in zip(found.names, is_kept, strict=True) if kept == wanted]
        for wanted in (True, False)
    )
    if dropped:
        shown = ", ".join(dropped[:8]) + f" and {len(dropped) - 8} more" * (len(dropped) > 8)
        notes.append(f"Dropped as constant or a combination of other columns: {shown}.")
        warn_caller(notes[-1])
    notes += [
        f"{term} has {len(columns):,} columns. They and the intercept are in params, with no standard errors."
        for term, columns in found.wide_terms.items()
    ]
    return Design(
        X=X[:, np.flatnonzero(is_kept)] if dropped else X,
        y=found.y - y_origin,
        weights=None if weights is None else w,
        clusters=clusters,
        geometry=geometry,
        row_scale=row_scale,
        has_intercept=found.has_intercept and bool(is_kept[0]),
        origin=origin[is_kept],
        y_origin=y_origin,
        names=names,
        response=found.response,
        is_kept=is_kept,
        dropped=dropped,
        index=index,
        encoder=found.encoder,
        notes=notes,
    )
