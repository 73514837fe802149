"""A few rows that stand exactly for many, while each of those stays on one piece of its loss.

On a linear piece the rows act through their weighted mean, and in the quadratic zone through their
Gram matrix. So the smaller problem has the same objective, the same Xᵀu and the same certificate.
"""

import math
from typing import NamedTuple

import numpy as np

from sncd.compiled.arrays import EPSILON, Floats
from sncd.exact.row_screening.margins import N_PIECES, ZONE, Pieces, find_pieces
from sncd.problem.blocks import correlations, gram_matrix, take_rows
from sncd.problem.model import Problem

GRAM_ROUNDING = 8 * EPSILON  # of its entries, as a share of the columns' norms
ZONE_CHUNK_VALUES = 2**18  # of X, copied at a time


class Aggregates(NamedTuple):
    counts: Floats  # (pieces,) of rows
    sums: Floats  # (pieces, p + 2) of √w · [x, y, √w]
    gram: Floats  # (p + 1, p + 1) of [x, y] in the zone

    def plus(self, other: "Aggregates", sign: float = 1.0) -> "Aggregates":
        return Aggregates(*(own + sign * theirs for own, theirs in zip(self, other, strict=True)))

    def as_rows(self) -> Floats:
        """Return them as [x, y, √w]."""
        rows = [
            self.sums[piece] / math.sqrt(self.sums[piece, -1])
            for piece in np.flatnonzero((self.counts > 0) & (self.sums[:, -1] > 0))
            if piece != ZONE
        ]
        if self.counts[ZONE]:
            norms = np.sqrt(np.maximum(self.gram.diagonal(), 0.0))
            norms = np.append(np.full(len(norms) - 1, norms[:-1].max() or 1.0), norms[-1] or 1.0)
            values, vectors = np.linalg.eigh(self.gram / norms / norms[:, None])
            factor = (vectors * np.sqrt(np.maximum(values, 0.0))).T * norms
            # No residual of theirs is longer than all in the zone together, so this weight clips none.
            weight = 2 * math.sqrt(max(self.sums[ZONE, -1], 1.0))
            rows += list(np.column_stack([factor, np.full(len(factor), weight)]))
        return np.reshape(rows, (-1, self.sums.shape[1]))

    def correlations(self, problem: Problem, beta: Floats) -> Floats:
        """Return Xᵀu over these rows."""
        p = len(beta)
        c = problem.lower * self.sums[:ZONE, :p].sum(axis=0)
        c += problem.upper * self.sums[ZONE + 1 :, :p].sum(axis=0)
        if self.counts[ZONE]:
            c += (self.gram[:p, p] - self.gram[:p, :p] @ beta) / problem.gamma
        return c

    def rounding(self, beta: Floats, gamma: float) -> float:
        """Bound what the rounding of the Gram matrix can do to the objective."""
        if not self.counts[ZONE]:
            return 0.0
        norms = np.sqrt(np.abs(self.gram.diagonal()))
        return GRAM_ROUNDING * float(norms[:-1].max() * np.abs(beta).sum() + norms[-1]) ** 2 / gamma


def pieces_of(problem: Problem, r: Floats) -> Pieces:
    pieces = np.empty(len(r), np.int8)
    find_pieces(problem, r, pieces)
    return pieces


def aggregate(problem: Problem, pieces: Pieces) -> Aggregates:
    p = len(problem.l1)
    found = Aggregates(np.zeros(N_PIECES), np.zeros((N_PIECES, p + 2)), np.zeros((p + 1, p + 1)))
    for piece in range(N_PIECES):
        is_in = pieces == piece
        found.counts[piece] = np.count_nonzero(is_in)
        if found.counts[piece]:
            weights = problem.root_weight * is_in
            found.sums[piece, p:] = weights @ problem.y, weights @ weights
            if piece != ZONE:
                found.sums[piece, :p] = correlations(problem, weights)
    zone = np.flatnonzero(pieces == ZONE)
    size = max(p, ZONE_CHUNK_VALUES * len(pieces) // max(1, len(problem.X.values)))
    for first in range(0, len(zone), size):
        part = take_rows(problem, zone[first : first + size])
        found.gram[:p, :p] += gram_matrix(part)
        found.gram[p] += np.append(correlations(part, part.y), part.y @ part.y)
    found.gram[:p, p] = found.gram[p, :p]
    return found
