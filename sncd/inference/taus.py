"""The quantiles of a fit, and the index that finds them."""

from typing import Any

import numpy as np
import pandas as pd

from sncd.losses import Quantile

DIGITS = 12  # np.arange(0.1, 1, 0.1) holds 0.30000000000000004


def _rounded(tau: Any) -> Any:
    return float(f"{tau:.{DIGITS}g}") if isinstance(tau, float) else tau


def check_taus(tau: Any) -> list[float]:
    given = list(tau) if np.ndim(tau) > 0 else [tau]
    taus = [_rounded(float(Quantile(each).tau)) for each in given]
    if not taus or len(set(taus)) < len(taus):
        raise ValueError(f"tau must hold one quantile or more, each once, but got {taus}")
    if not 10.0**-DIGITS <= min(taus) <= max(taus) < 1:
        raise ValueError(f"tau must be at least 1e-{DIGITS} from 0 and from 1")
    return taus


class TauIndex(pd.Index):
    """Its labels are rounded, and so is a key, so that both 0.3 and 0.1 + 0.2 find that column."""

    @classmethod
    def of(cls, taus: tuple[float, ...]) -> pd.Index:
        index = pd.Index(taus, name="tau")
        index.__class__ = cls  # the constructor picks a class by the values
        return index

    def __contains__(self, key: Any) -> bool:
        return bool(super().__contains__(_rounded(key)))

    def get_loc(self, key: Any) -> Any:
        return super().get_loc(_rounded(key))

    def get_indexer_for(self, target: Any) -> Any:
        return super().get_indexer_for([_rounded(key) for key in target])
