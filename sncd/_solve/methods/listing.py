"""The exact methods. The first active set that applies begins every small fit."""

from sncd._solve.methods.active_set import ActiveSet
from sncd._solve.methods.band import Band
from sncd._solve.methods.base import Method
from sncd._solve.methods.group_sweeps import GroupSweeps
from sncd._solve.methods.groups import GroupNewton
from sncd._solve.methods.interior import Interior
from sncd._solve.methods.orthogonal import Orthogonal
from sncd._solve.methods.primal_dual import PrimalDual
from sncd._solve.methods.proximal import Proximal
from sncd._solve.methods.ridge import RidgeNewton
from sncd._solve.methods.row_screening import RowScreening
from sncd._solve.methods.sequential import SequentialLasso
from sncd._solve.methods.sweeps import GramSweeps, RowSweeps

ACTIVE_SETS = (ActiveSet, GroupNewton)
OTHER_METHODS: list[type[Method]] = [
    Interior,
    Band,
    RowScreening,
    GramSweeps,
    RowSweeps,
    GroupSweeps,
    PrimalDual,
    RidgeNewton,
    Proximal,
    SequentialLasso,
    Orthogonal,
]
NAMES = ("simplex", "newton", "group newton", *(kind.name for kind in OTHER_METHODS))
