"""Which coefficients get standard errors, and which a summary lists."""

import numpy as np

from sncd.compiled.arrays import Flags, Floats
from sncd.inference.columns import TermColumns, clusters_per_level, rows_per_level
from sncd.inference.notes import Notes
from sncd.inference.sampling import Dependence
from sncd.output.messages import counted

LEAST_ROWS_PER_LEVEL, LEAST_CLUSTERS_PER_LEVEL = 10, 3  # for a term to have standard errors
MOST_LISTED = 20  # columns of a term that a reader would go through


def has_small_levels(term: TermColumns, counts: Floats | None) -> bool:
    """Say whether they are many, with a few rows each, as the people of a short panel are."""
    return term.n_columns > MOST_LISTED and rows_per_level(term, counts) < LEAST_ROWS_PER_LEVEL


def _why_no_errors(term: TermColumns, dependence: Dependence, counts: Floats | None) -> str | None:
    if has_small_levels(term, counts):
        return f"a typical level has only {counted(int(rows_per_level(term, counts)), 'row')}"
    for clusters in dependence.clusters:
        if (n_clusters := clusters_per_level(term, clusters, counts)) < LEAST_CLUSTERS_PER_LEVEL:
            return f"a typical level lies in only {counted(int(n_clusters), 'cluster')}"
    return None


def choose_reported(
    terms: list[TermColumns],
    dependence: Dependence,
    counts: Floats | None,
    pools_noise: bool,
    notes: Notes,
) -> tuple[Flags, Flags]:
    """Return which columns get standard errors, and which a summary lists."""
    is_reported, is_listed = np.ones((2, terms[-1].places.stop), np.bool_)
    for term in terms:
        if term.is_effect:
            is_reported[term.places] = False
        elif term.categorical and term.n_columns and not pools_noise:
            if (reason := _why_no_errors(term, dependence, counts)) is None:
                continue
            has_intercept = not (terms[0].term or terms[0].is_effect)
            has_base_level = term.is_dummies and has_intercept  # which the intercept is
            places = [0, *term.places] if has_base_level else list(term.places)
            is_reported[places] = False
            note = f"{term.name}{' and the intercept have' if has_base_level else ' has'} no standard errors, since {reason}."
            if term.n_columns > MOST_LISTED:
                is_listed[places] = False
                note += f" Its {term.n_columns:,} coefficients are in params."
            notes.append(note)
    return is_reported, is_listed
