"""scikit-learn estimators. As there, `alpha` is λ and columns are not standardized by default."""

from collections.abc import Sequence
from typing import Any

from sncd._estimator_base import CrossValidatedModel, FixedAlphaModel, HuberMixin, QuantileMixin


class QuantileNet(QuantileMixin, FixedAlphaModel):
    """Elastic-net quantile regression. At its defaults it solves `QuantileRegressor`'s problem.

    `quantile` may be a list: `coef_` then has one row per quantile, and `sort_predictions` undoes
    any crossing. The other arguments are those of `fit_path`. After `fit` it has `coef_`,
    `intercept_`, `dual_gap_` (relative) and `n_iter_`.
    """

    def __init__(
        self,
        quantile: float | Sequence[float] = 0.5,
        *,
        alpha: float = 1.0,
        l1_ratio: float = 1.0,
        sort_predictions: bool = False,
        fit_intercept: bool = True,
        preprocess: str = "none",
        penalty_factor: Any = None,
        solver: str = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
    ) -> None:
        self.quantile = quantile
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.sort_predictions = sort_predictions
        self.fit_intercept = fit_intercept
        self.preprocess = preprocess
        self.penalty_factor = penalty_factor
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter


class HuberNet(HuberMixin, FixedAlphaModel):
    """Elastic-net Huber regression. `gamma=None` is IQR(y)/10, and `gamma_` is the value used.

    The other arguments and attributes are those of `QuantileNet`.
    """

    def __init__(
        self,
        gamma: float | None = None,
        *,
        alpha: float = 0.01,
        l1_ratio: float = 1.0,
        fit_intercept: bool = True,
        preprocess: str = "none",
        penalty_factor: Any = None,
        solver: str = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
    ) -> None:
        self.gamma = gamma
        self.alpha = alpha
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.preprocess = preprocess
        self.penalty_factor = penalty_factor
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter


class QuantileNetCV(QuantileMixin, CrossValidatedModel):
    """`QuantileNet` with `alpha`, and `l1_ratio` if it is a list, chosen by `cross_validate`.

    The `l1_ratio` of least error wins. Then `rule` picks its `alpha`: "min", or "1se" for the
    largest within one standard error. Each quantile of a list gets its own choice. It adds
    `alpha_` and `l1_ratio_`, and that ratio's `alphas_`, `cv_mean_` and `cv_se_`.
    """

    def __init__(
        self,
        quantile: float | Sequence[float] = 0.5,
        *,
        l1_ratio: float | Sequence[float] = 1.0,
        alphas: Any = None,
        n_alphas: int = 100,
        alpha_min_ratio: float = 0.01,
        cv: Any = 5,
        scoring: str = "loss",
        rule: str = "min",
        n_jobs: int | None = None,
        random_state: Any = None,
        sort_predictions: bool = False,
        fit_intercept: bool = True,
        preprocess: str = "none",
        penalty_factor: Any = None,
        solver: str = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
    ) -> None:
        self.quantile = quantile
        self.l1_ratio = l1_ratio
        self.alphas = alphas
        self.n_alphas = n_alphas
        self.alpha_min_ratio = alpha_min_ratio
        self.cv = cv
        self.scoring = scoring
        self.rule = rule
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.sort_predictions = sort_predictions
        self.fit_intercept = fit_intercept
        self.preprocess = preprocess
        self.penalty_factor = penalty_factor
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter


class HuberNetCV(HuberMixin, CrossValidatedModel):
    """`HuberNet` with `alpha` and `l1_ratio` chosen as in `QuantileNetCV`.

    One γ, taken from all rows, serves every fold.
    """

    def __init__(
        self,
        gamma: float | None = None,
        *,
        l1_ratio: float | Sequence[float] = 1.0,
        alphas: Any = None,
        n_alphas: int = 100,
        alpha_min_ratio: float = 0.01,
        cv: Any = 5,
        scoring: str = "loss",
        rule: str = "min",
        n_jobs: int | None = None,
        random_state: Any = None,
        fit_intercept: bool = True,
        preprocess: str = "none",
        penalty_factor: Any = None,
        solver: str = "auto",
        tol: float | None = None,
        max_iter: int | None = None,
    ) -> None:
        self.gamma = gamma
        self.l1_ratio = l1_ratio
        self.alphas = alphas
        self.n_alphas = n_alphas
        self.alpha_min_ratio = alpha_min_ratio
        self.cv = cv
        self.scoring = scoring
        self.rule = rule
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.fit_intercept = fit_intercept
        self.preprocess = preprocess
        self.penalty_factor = penalty_factor
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
