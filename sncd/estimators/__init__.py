"""scikit-learn estimators. As there, `alpha` is λ and columns are not standardized by default."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from sncd.compiled.arrays import Floats
from sncd.estimators.base import (
    CrossValidatedModel,
    FixedAlphaModel,
    HuberMixin,
    PathParameters,
    QuantileMixin,
)
from sncd.estimators.noncrossing import check_joint, refit_jointly
from sncd.estimators.shared_text import with_shared_text
from sncd.estimators.vertex import refine_vertex
from sncd.inputs.checks import check_choice, check_flag, check_number
from sncd.inputs.data import Data
from sncd.losses import Loss, Quantile
from sncd.problem.options import AUTO, Options

LINPROG_METHODS = ("highs", "highs-ds", "highs-ipm", "revised simplex")


@with_shared_text
@dataclass(eq=False, repr=False)
class QuantileNet(QuantileMixin, FixedAlphaModel, PathParameters):
    """Elastic-net quantile regression at one penalty, solved exactly.

    It minimizes the mean check loss plus ``alpha · Σ (a |βⱼ| + (1 − a) βⱼ²/2s)``, where a is
    `l1_ratio` and s is `y_scale`. Given an `alpha`, its defaults state the problem of scikit-learn's `QuantileRegressor`.

    Parameters
    ----------
    {quantile}
    alpha : float, list of float or "auto", default="auto"
        The penalty λ, or one for each quantile, such as the `alpha_` of `QuantileNetCV`. "auto" is a
        light penalty for the size and the units of the data, and is kept in `alpha_`.
    l1_ratio : float or list of float, default=1.0
        From 0, which is ridge, to 1, the lasso. A list has one for each quantile.
    noncrossing : bool, default=False
        Whether to fit a list of quantiles jointly, so that they are in order on every training row.
        The objective is then the sum of theirs. It takes one `l1_ratio`, and no `penalty`.
    {warm_start}
    {path}

    Attributes
    ----------
    {fitted}

    Examples
    --------
    >>> from sncd import QuantileNet
    >>> X, y = [[0], [0], [0], [1], [1], [1]], [1, 2, 3, 10, 20, 30]
    >>> QuantileNet([0.1, 0.5, 0.9], alpha=0).fit(X, y).predict([[1]]).round(6)
    array([[10., 20., 30.]])
    """

    quantile: float | Sequence[float] = Quantile.tau
    _: KW_ONLY
    alpha: float | Sequence[float] | str = AUTO
    l1_ratio: float | Sequence[float] = Options.l1_ratio
    warm_start: bool = False
    sort_predictions: bool = True
    noncrossing: bool = False

    def _check_together(self, options: Options) -> None:
        if check_flag("noncrossing", self.noncrossing):
            check_joint(options, self._per_loss("l1_ratio"))

    def _finish(self, data: Data, options: Options) -> None:
        if self.noncrossing and len(self._losses()[0]) > 1:
            refit_jointly(self, data, options)


@with_shared_text
@dataclass(eq=False, repr=False)
class HuberNet(HuberMixin, FixedAlphaModel, PathParameters):
    """Elastic-net Huber regression at one penalty, solved exactly.

    It minimizes the mean `Huber` loss plus ``alpha · Σ (a |βⱼ| + (1 − a) βⱼ²/2s)``, where a is
    `l1_ratio` and s is `y_scale`.

    Parameters
    ----------
    {gamma}
    alpha : float or "auto", default="auto"
        The penalty λ. "auto" is a light one for the size and the units of the data, and is kept in
        `alpha_`.
    l1_ratio : float, default=1.0
        From 0, which is ridge, to 1, the lasso.
    {warm_start}
    {path}

    Attributes
    ----------
    {fitted}
    {gamma_}

    Examples
    --------
    >>> from sncd import HuberNet
    >>> HuberNet(gamma=0.01).fit([[0], [1], [2], [3], [4]], [1, 3, 5, 700, 9]).coef_.round(1)
    array([2.])
    """

    gamma: float | None = None
    _: KW_ONLY
    alpha: float | str = AUTO
    l1_ratio: float = Options.l1_ratio
    warm_start: bool = False


@with_shared_text
@dataclass(eq=False, repr=False)
class QuantileNetCV(QuantileMixin, CrossValidatedModel):
    """`QuantileNet` with its penalty chosen by `cross_validate`.

    Parameters
    ----------
    {quantile}
    shared_alpha : bool, default=False
        Whether one penalty serves all the quantiles, chosen on one grid by their mean held-out
        error. Otherwise each gets its own, and where those differ much the predictions cross more.
    {search}
    {warm_start}
    {path}

    Attributes
    ----------
    {fitted}
    {searched}

    Examples
    --------
    >>> import numpy as np, sncd
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((400, 5))
    >>> y = 3 * X[:, 0] + rng.standard_normal(400)
    >>> low, high = sncd.QuantileNetCV([0.1, 0.9]).fit(X, y).predict(X).T
    >>> print(np.mean((low < y) & (y < high)).round(1))
    0.8
    """

    quantile: float | Sequence[float] = Quantile.tau
    _: KW_ONLY
    sort_predictions: bool = True
    shared_alpha: bool = False

    def _shares_alpha(self) -> bool:
        return check_flag("shared_alpha", self.shared_alpha)


@with_shared_text
@dataclass(eq=False, repr=False)
class HuberNetCV(HuberMixin, CrossValidatedModel):
    """`HuberNet` with its penalty chosen by `cross_validate`. One γ serves every fold.

    Parameters
    ----------
    {gamma}
    {search}
    {warm_start}
    {path}

    Attributes
    ----------
    {fitted}
    {gamma_}
    {searched}

    Examples
    --------
    >>> import numpy as np, sncd
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((400, 5))
    >>> y = 3 * X[:, 0] + rng.standard_cauchy(400)
    >>> np.flatnonzero(sncd.HuberNetCV(rule="1se").fit(X, y).coef_)
    array([0])
    """

    gamma: float | None = None


class QuantileRegressor(FixedAlphaModel):
    """scikit-learn's class of this name, on the exact solver: change the import and nothing else.

    It minimizes the mean pinball loss plus `alpha` times the L1 norm of the coefficients.

    Parameters
    ----------
    quantile : float, default=0.5
        The quantile τ, between 0 and 1.
    alpha : float, default=1.0
        The penalty λ, on columns as given.
    fit_intercept : bool, default=True
        Whether to fit an intercept, which is never penalized.
    solver : {"highs", "highs-ds", "highs-ipm", "revised simplex"}, default="highs"
        Accepted and otherwise unused, since every one of them finds the same optimum.
    solver_options : dict, optional
        Accepted and unused: they tune a linear programming solver that is not run.

    Attributes
    ----------
    coef_ : ndarray of shape (p,)
        The coefficients.
    intercept_ : float
        The intercept.
    n_iter_ : int
        The steps taken.
    dual_gap_ : float
        A proved bound on the objective's relative excess over the optimum.

    Examples
    --------
    >>> from sncd import QuantileRegressor
    >>> model = QuantileRegressor(alpha=0).fit([[0], [1], [2], [3], [4]], [1, 3, 5, 700, 9])
    >>> model.coef_.round(6), round(model.intercept_, 6)
    (array([2.]), 1.0)
    """

    l1_ratio = 1.0
    _takes_auto = False
    coef_: Floats
    intercept_: float

    def __init__(
        self,
        *,
        quantile: float = 0.5,
        alpha: float = 1.0,
        fit_intercept: bool = True,
        solver: str = "highs",
        solver_options: dict[str, Any] | None = None,
    ) -> None:
        self.quantile = quantile
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.solver = solver
        self.solver_options = solver_options

    def _losses(self) -> tuple[list[Loss], bool]:
        return [Quantile(check_number("quantile", self.quantile, above=0, below=1))], False

    def _finish(self, data: Data, options: Options) -> None:
        self.intercept_, self.coef_ = refine_vertex(
            data.X, data.y, self.intercept_, self.coef_, self.fit_intercept
        )

    def _path_options(self) -> dict[str, Any]:
        if self.solver == "interior-point":  # callers match scikit-learn's wording of this refusal
            raise ValueError(
                f"Solver {self.solver} is not anymore available in SciPy >= 1.11.0. Use 'highs'."
            )
        check_choice("solver", self.solver, LINPROG_METHODS)
        if not isinstance(self.solver_options, dict | None):
            raise ValueError(f"solver_options must be a dict or None, not {self.solver_options!r}")
        return {"fit_intercept": self.fit_intercept, "preprocess": "none"}
