"""Judge a quantile fit's standard errors, and say why any is missing or in doubt."""

import numpy as np

from sncd.compiled.arrays import Flags
from sncd.inference import exact_fits
from sncd.inference.design import Design
from sncd.inference.notes import Notes, at_quantiles, listed
from sncd.inference.residuals import Residuals

TIED = 0.1  # of the rows, beyond those that any fit passes through


def _share_tied(design: Design, fit: Residuals) -> float:
    """A row's own repeats are no ties."""
    return (np.count_nonzero(fit.u == 0) - len(design.names)) / len(fit.u)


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
            "often tied, to estimate a density. The default se may give them."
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
    design: Design,
    fits: list[Residuals],
    is_singular: Flags,
    is_unsupported: Flags,
    se: str,
    notes: Notes,
) -> Flags:
    """Say why errors are missing or in doubt. Return, by quantile and reported term, those to withhold."""
    is_unknown = is_singular | is_unsupported
    is_unexplained = is_singular & (~is_unsupported | is_singular.all(axis=1, keepdims=True))
    _explain_unknown(design, fits, is_unexplained, se, notes)
    known = [fit for fit, flags in zip(fits, is_unknown, strict=True) if not flags.all()]
    warn_of_ties(design, known, notes)
    return is_unknown
