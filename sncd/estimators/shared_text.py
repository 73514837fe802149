"""The docstring entries that several estimators share."""

import re
import textwrap
from typing import TypeVar

Class = TypeVar("Class", bound=type)

ENTRIES = {
    "quantile": """
quantile : float or list of float, default=0.5
    The quantile τ, between 0 and 1. With a list of q, each fitted attribute gains a leading axis
    of length q, and `predict` returns one column for each.
sort_predictions : bool, default=True
    Whether to rearrange each row of predictions so that the quantiles do not cross.
""",
    "gamma": """
gamma : float, optional
    The half-width of the loss's quadratic zone, in y's unit. The default is as in `Huber`.
""",
    "warm_start": """
warm_start : bool, default=False
    Whether `fit` begins at `coef_`, from the last fit or set by hand. That changes the time, never
    the objective, though with a concave `penalty` it may lead to another stationary point.
""",
    "search": """
l1_ratio : float or list of float, default=1.0
    From 0, which is ridge, to 1, the lasso. Of a list, the one of least error wins.
alphas : array-like or int, optional
    The values of λ to try. An integer above 1 is a count, as `n_alphas` is.
n_alphas : int, default=100
    Without `alphas`, the length of a geometric grid that starts at λmax.
alpha_min_ratio : float or "auto", default="auto"
    That grid's last λ, as a share of λmax. "auto" goes as deep as the data needs.
cv : int, array-like, splitter or iterable, default=5
    The folds, as in `cross_validate`.
scoring : {"loss", "mae", "mse"}, default="loss"
    The held-out error: the fitted loss, or the mean absolute or squared error.
rule : {"min", "1se"}, default="min"
    Take the λ of least error, or the largest within one standard error of it.
n_jobs : int, optional
    Fits run at once, in threads; -1 for one per core.
progress : bool, default=False
    Whether to show a progress bar for each search.
random_state : int or numpy.random.Generator, optional
    The seed for dealing folds. None is the same as 0, so results repeat.
""",
    "path": """
fit_intercept : bool, default=True
    Whether to fit an intercept, which is never penalized.
preprocess : {"none", "standardize", "rescale"}, default="none"
    Whether the penalty sees each column as given, or divided by its standard deviation or range.
penalty_factor : array-like of shape (p,), dict or Series, optional
    By column: 0 leaves it unpenalized and infinity leaves it out.
solver : str, default="auto"
    "auto" is exact; `fit_path` lists the others.
tol : float, optional
    For "auto", the relative duality gap to certify (1e-9).
max_iter : int, optional
    The most steps in one solve, as in `fit_path`.
positive : bool, default=False
    Whether to keep every coefficient from being negative, as ``lower_bounds=0`` does.
lower_bounds, upper_bounds : float, array-like of shape (p,), dict or Series, optional
    Limits on the coefficients, in the units of X. Equal ends fix one.
penalty : GroupLasso, SCAD, MCP or Adaptive, optional
    It takes the place of the L1 part. With the last three, the fit is a stationary point.
y_scale : float or "auto", default="auto"
    The size of y for the ridge term and a concave penalty, as in `fit_path`. "auto" is 1 unless
    `preprocess` scales the columns.
""",
    "fitted": """
coef_ : ndarray of shape (p,)
    The coefficients, on the scale of X.
intercept_ : float
    The intercept.
alpha_ : float
    The penalty λ of the fit.
dual_gap_ : float
    A proved bound on the objective's relative excess over the optimum.
n_iter_ : int
    The steps taken.
""",
    "gamma_": """
gamma_ : float
    The γ used.
""",
    "searched": """
l1_ratio_ : float
    The `l1_ratio` chosen.
alphas_ : ndarray of shape (k,)
    Its grid.
cv_mean_ : ndarray of shape (k,)
    The held-out error on that grid.
cv_se_ : ndarray of shape (k,)
    Its standard error.
""",
}


def with_shared_text(cls: Class) -> Class:
    """Replace each line of the docstring that holds only {name} by that entry."""
    cls.__doc__ = re.sub(
        r"^( *)\{(\w+)\}$",
        lambda line: textwrap.indent(ENTRIES[line[2]].strip(), line[1]),
        cls.__doc__ or "",
        flags=re.MULTILINE,
    )
    return cls
