"""When a quantile's standard errors are too small to trust. The limits come from simulation.

`python -m reproduce coverage` checks them, and counts how often each warning fires on real tables.
"""

import math

import numpy as np

from sncd._inference.columns import rows_per_level
from sncd._inference.densities import bandwidth, tail
from sncd._inference.design import Design
from sncd._inference.notes import Notes, at_quantiles, listed
from sncd._inference.sampling import Sampling
from sncd._inference.support import NO_ERROR_BELOW
from sncd._kernels.arrays import Floats
from sncd._output.messages import counted

FROM_NEARBY_ROWS = ("nid", "iid")  # they read the density off the rows between two nearby fits
LEAST_ROWS_FOR_NEARBY = 15  # in a typical level
TAIL_ROWS, TAIL_ROWS_PER_COEFFICIENT = 8, 4  # beyond a quantile far in the tail
ROWS_BETWEEN_PER_LOG = 2.3  # for each coefficient, times log p
# Of the rows that a dummy's error rests on: those beyond the quantile, and those between the two fits.
LEAST_BEYOND_IN_LEVEL = 5
LEAST_BETWEEN_IN_LEVEL = 7


def choose_method(design: Design, se: str, notes: Notes) -> str:
    if se == "boot":
        if len(design.dependence.clusters) > 1:
            raise ValueError('se="boot" draws one way of clusters, not two: leave out se')
        return se
    if not design.dependence.is_independent:
        return "cluster" if design.dependence.clusters else "hac"
    for term in design.terms if se in FROM_NEARBY_ROWS else ():
        if (
            term.categorical
            and (n_rows := rows_per_level(term, design.counts)) < LEAST_ROWS_FOR_NEARBY
        ):
            notes.warn(
                f"A typical level of {term.name} has {counted(int(n_rows), 'row')}, which is too few "
                f'for se="{se}". These errors are from se="ker" instead.'
            )
            return "ker"
    return se


def check_method(se: str, sampling: Sampling) -> None:
    """Refuse the standard errors that do not go with how the rows were sampled."""
    if se == "rank" and sampling.cluster is not None:
        raise ValueError('se="rank" is for independent rows, so it takes no cluster')
    if se in ("rank", "boot") and sampling.hac is not None:
        raise ValueError(f'se="{se}" does not allow for a time series, so it takes no hac')
    if (
        se in ("rank", "iid")
        and sampling.weight_type == "sampling"
        and sampling.cluster is None
        and sampling.hac is None
    ):
        raise ValueError(
            f'se="{se}" does not hold under weight_type=\'sampling\': use "nid", "ker" or "boot"'
        )


def _has_few_beyond(n: int, p: int, tau: float) -> bool:
    return n * tail(tau) < (TAIL_ROWS + TAIL_ROWS_PER_COEFFICIENT * p) * (1 - 2 * tail(tau))


def _has_few_between(n: int, p: int, tau: float) -> bool:
    """One coefficient with hardly a row between the two fits spoils the rest, hence log p."""
    return 2 * bandwidth(tau, n) * n / p < ROWS_BETWEEN_PER_LOG * math.log(p)


def _rows_for_a_level(n: int, tau: float, se: str) -> float:
    """`nid` and the clustered sandwich take a level's density from its few rows near the fit."""
    if se in ("nid", "cluster", "hac"):
        return LEAST_BETWEEN_IN_LEVEL / (2 * bandwidth(tau, n))
    return LEAST_BEYOND_IN_LEVEL / tail(tau)


def warn_of_few_rows(
    design: Design, taus: list[float], se: str, support: Floats, notes: Notes
) -> None:
    """Each quantile gets at most one warning. `support` counts the rows behind each error."""
    n = design.n_rows
    p = len(design.names)
    may_draw = se in ("nid", "iid") or (se == "cluster" and len(design.dependence.clusters) == 1)
    remedy = ' se="boot" needs fewer.' if may_draw else ""
    if extreme := [tau for tau in taus if _has_few_beyond(n, p, tau)]:
        may_rank = design.dependence.is_independent and design.sample.weight_type != "sampling"
        better = ' se="rank" gives intervals that hold in small samples.' if may_rank else remedy
        notes.warn(
            f"{at_quantiles(extreme)}, too few rows lie beyond the quantile: about "
            f"{n * max(map(tail, extreme)):.0f} of {n:,}, for {counted(p, 'coefficient')}. The standard "
            f"errors are often too small there.{better}"
        )
    taus = [tau for tau in taus if tau not in extreme]
    if crowded := [tau for tau in taus if se in FROM_NEARBY_ROWS and _has_few_between(n, p, tau)]:
        notes.warn(
            f'{at_quantiles(crowded)}, with {p:,} coefficients and {n:,} rows, se="{se}" gives errors '
            'that are often too small. Use se="ker" or se="boot".'
        )
    taus = [tau for tau in taus if tau not in crowded]
    needed = np.array([_rows_for_a_level(n, tau, se) for tau in taus])
    is_weak = (support >= NO_ERROR_BELOW) & (support < needed[:, None])
    if is_weak.any():
        weak = [tau for tau, flags in zip(taus, is_weak, strict=True) if flags.any()]
        notes.warn(
            f"{at_quantiles(weak)}, the errors of {listed(design.reported_names(is_weak.any(axis=0)))} "
            f"rest on few rows, as for a rare level, and are often too small.{remedy}"
        )
