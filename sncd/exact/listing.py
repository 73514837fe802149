"""The exact methods. The first active set that applies begins every small fit."""

from sncd.exact.active_set import ActiveSet
from sncd.exact.base import Method
from sncd.exact.block_descent.method import BlockDescent
from sncd.exact.coordinate_descent.method import GramDescent, RowDescent
from sncd.exact.group_newton.method import GroupNewton
from sncd.exact.interior_point.method import InteriorPoint
from sncd.exact.interior_point.portnoy_koenker import PortnoyKoenker
from sncd.exact.orthogonal import Orthogonal
from sncd.exact.pdhg.method import Pdhg
from sncd.exact.proximal_point import ProximalPoint
from sncd.exact.ridge_newton.method import RidgeNewton
from sncd.exact.row_screening.method import RowScreening
from sncd.exact.semismooth_newton.method import SemismoothNewton
from sncd.exact.sequential_lasso import SequentialLasso
from sncd.exact.simplex.method import SimplexMethod

ACTIVE_SETS: list[type[ActiveSet]] = [SimplexMethod, SemismoothNewton, GroupNewton]
OTHER_METHODS: list[type[Method]] = [
    InteriorPoint,
    PortnoyKoenker,
    RowScreening,
    GramDescent,
    RowDescent,
    BlockDescent,
    Pdhg,
    RidgeNewton,
    ProximalPoint,
    SequentialLasso,
    Orthogonal,
]
NAMES = tuple(kind.name for kind in (*ACTIVE_SETS, *OTHER_METHODS))
