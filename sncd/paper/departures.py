"""Where the paper's algorithms begin, and where ours depart from its text."""

from typing import NamedTuple

from sncd.compiled.arrays import Floats


class Departures(NamedTuple):
    """Each is False in the paper as printed. docs/algorithms.md says why "sncd" and "sna" make it."""

    repeated_update: bool  # (a) and (b) are repeated on one quadratic model: soft-thresholding
    null_gamma: bool  # the first γ comes from the residuals at λmax, not from y
    capped_multiplier: bool  # the adaptive rule's M is at most 3
    exact_start: bool  # the path begins at the exact null fit, not at zero
    step_halving: bool  # a step that raises the objective is halved
    borrowed_curvature: bool  # rows outside the quadratic zone lend some when few are inside
    entry_order: bool  # columns are swept in the order that they joined the working set
    active_block: bool  # SNA forms only the active block of XᵀΨX


ALL_DEPARTURES = Departures(*[True] * len(Departures._fields))
AS_PRINTED = Departures(*[False] * len(Departures._fields))


class PaperSetup(NamedTuple):
    r: Floats  # (n,) residuals at the start
    gamma_r: Floats  # (n,) those that set the first γ
    null_loss: float  # the scale of the stopping rule
    free_basis: Floats  # orthonormal rows of length n that span the unpenalized columns
    full_basis: Floats  # and all columns, for λ = 0
    departures: Departures
    work: Floats  # (2,) values of X that SNCD has visited, and the most that it may
