"""What the pipeline hands to a solver: the λ that are left to it, and the exact null fit."""

from typing import NamedTuple

from sncd._kernels.arrays import Floats
from sncd._kernels.driver import Solutions
from sncd._kernels.model import Control
from sncd._solve.route.exact import ExactSolver


class Start(NamedTuple):
    """Coefficients from an earlier fit, in the kernels' units."""

    beta: Floats
    level: float

    def is_nearer(self, level: float, null_level: float) -> bool:
        """Say whether it is a better start for `level` than the null fit, on a log scale."""
        return self.level < null_level and (level == 0 or self.level * null_level >= level**2)


class Task(NamedTuple):
    exact: ExactSolver  # at the null fit
    null_level: float  # the least level at which that fit is optimal
    levels: Floats
    first_slot: int  # of `out`, for levels[0]
    max_features: int
    control: Control
    out: Solutions
    start: Start | None
    y_origin: float  # what scaling took from y
