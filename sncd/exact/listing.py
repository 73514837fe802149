"""The exact methods. The first active set that applies begins every small fit."""

from sncd.exact.active_set.method import ActiveSet
from sncd.exact.base import Method
from sncd.exact.block_descent.method import GroupSweeps
from sncd.exact.coordinate_descent.method import GramSweeps, RowSweeps
from sncd.exact.group_newton.method import GroupNewton
from sncd.exact.interior_point.method import Interior
from sncd.exact.interior_point.portnoy_koenker import Band
from sncd.exact.orthogonal import Orthogonal
from sncd.exact.pdhg.method import PrimalDual
from sncd.exact.proximal_point import Proximal
from sncd.exact.ridge_newton.method import RidgeNewton
from sncd.exact.row_screening.method import RowScreening
from sncd.exact.sequential_lasso import SequentialLasso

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
