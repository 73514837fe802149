"""Judge a quantile fit's standard errors, and say why any is missing or in doubt."""

from typing import NamedTuple

import numpy as np

from sncd._inference import advice, densities, exact_fits
from sncd._inference.design import Design
from sncd._inference.notes import Notes, at_quantiles, listed
from sncd._inference.support import (
    cluster_support,
    rows_behind_dummies,
    warn_of_few_clusters,
    warn_of_long_lag,
    without_support,
)
from sncd._kernels.arrays import Flags, Floats

TIED = 0.1  # of the rows, beyond those that any fit passes through


class Residuals(NamedTuple):
    tau: float
    u: Floats  # the weighted residuals, with 0 for what is rounding
    zero: Floats  # by row, the size of that rounding


def _share_tied(design: Design, fit: Residuals) -> float:
    return (design.count(fit.u == 0) - len(design.names)) / design.n_rows


def _explain_unknown(
    design: Design, fits: list[Residuals], is_unknown: Flags, se: str, notes: Notes
) -> None:
    """`is_unknown` is by quantile and reported term."""
    lacking = [fit for fit, flags in zip(fits, is_unknown, strict=True) if flags.any()]
    if not lacking:
        return
    where = at_quantiles([fit.tau for fit in lacking])
    names = listed(design.reported_names(is_unknown.any(axis=0)))
    cause = exact_fits.explain(design, lacking[0].u == 0)
    is_tied = _share_tied(design, lacking[0]) > 0
    if se == "boot":
        because = f", because {cause}" if is_tied else ""
        notes.warn(
            f"{where}, every draw gave the same value for {names}{because}. They have no standard errors."
        )
    elif is_unknown.all(axis=1).any():
        remedy = (
            ' se="boot" may give them.' if exact_fits.is_discrete(design, lacking[0].u == 0) else ""
        )
        notes.warn(
            f"{where}, there are no standard errors, since no density can be estimated: {cause}.{remedy}"
        )
    else:
        notes.warn(
            f"{where}, there are no standard errors for {names}: their rows are too few, or too "
            'often tied, to estimate a density. se="ker" or se="boot" may give them.'
        )


def warn_of_ties(design: Design, fits: list[Residuals], notes: Notes) -> None:
    if tied := [fit for fit in fits if _share_tied(design, fit) > TIED]:
        n_zero = min(design.count(fit.u == 0) for fit in tied)
        notes.warn(
            f"{at_quantiles([fit.tau for fit in tied])}, {n_zero:,} of {design.n_rows:,} rows lie exactly "
            "on the fit. These errors assume a continuous response, so trust them little."
        )


def note_flat_rows(taus: list[float], counts: list[int], n: int, notes: Notes) -> None:
    if flat := [tau for tau, count in zip(taus, counts, strict=True) if count]:
        notes.append(
            f"{at_quantiles(flat)}, the fit at tau + h is not above the fit at tau - h in "
            f"{'up to ' if len(flat) > 1 else ''}{max(counts):,} of {n:,} rows, which get density 0."
        )


def judge(
    design: Design, fits: list[Residuals], is_singular: Flags, se: str, notes: Notes
) -> Flags:
    """Say which errors are in doubt. Return, by quantile and reported term, those to withhold."""
    row_support = (
        np.full(is_singular.shape[1], np.inf) if se == "iid" else rows_behind_dummies(design)
    )
    unit_support = cluster_support(design) if design.dependence.clusters else row_support
    is_unsupported = without_support(design, unit_support, notes)
    is_unknown = is_singular | is_unsupported
    _explain_unknown(
        design,
        fits,
        is_singular & (~is_unsupported | is_singular.all(axis=1, keepdims=True)),
        se,
        notes,
    )
    if known := [fit for fit, flags in zip(fits, is_unknown, strict=True) if not flags.all()]:
        warn_of_ties(design, known, notes)
        advice.warn_of_few_rows(design, [fit.tau for fit in known], se, row_support, notes)
        furthest = min(densities.tail(fit.tau) for fit in known)
        warn_of_long_lag(design, notes, furthest)
        if design.dependence.clusters:
            warn_of_few_clusters(design, unit_support, notes, furthest)
    return is_unknown
