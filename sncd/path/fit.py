"""`fit_path`, the function that everything else sits on."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sncd.exceptions import ConvergenceWarning
from sncd.inputs.data import Data, Matrix, as_matrix, check_data
from sncd.inputs.frames import Names, column_names, matched_by_index
from sncd.inputs.memory import check_memory, check_square
from sncd.losses import Huber, Loss, _check_loss
from sncd.output.messages import rounded_up, warn_caller
from sncd.path import running
from sncd.path.pilot import default_gamma, settled_y_scale
from sncd.path.result import Path
from sncd.path.small_fits import fit_if_small
from sncd.penalties import Penalty
from sncd.problem.options import SOLVERS, Options, check_options


def fit_path(
    X: Any,
    y: Any,
    loss: Loss,
    *,
    l1_ratio: float = Options.l1_ratio,
    lambdas: ArrayLike | None = Options.lambdas,
    n_lambdas: int = Options.n_lambdas,
    lambda_min_ratio: float | str = Options.lambda_min_ratio,
    penalty_factor: Any = Options.penalty_factor,
    sample_weight: ArrayLike | None = None,
    fit_intercept: bool = Options.fit_intercept,
    preprocess: str = Options.preprocess,
    solver: str = Options.solver,
    screening: str = Options.screening,
    tol: float | None = Options.tol,
    max_iter: int | None = Options.max_iter,
    max_features: int | None = Options.max_features,
    time_limit: float | None = Options.time_limit,
    start: Path | None = Options.start,
    progress: bool = Options.progress,
    lower_bounds: Any = Options.lower_bounds,
    upper_bounds: Any = Options.upper_bounds,
    penalty: Penalty | None = Options.penalty,
    y_scale: float | str = Options.y_scale,
    offset: ArrayLike | None = None,
    context: Mapping[str, Any] | None = None,
) -> Path:
    """Fit an elastic net at each of a sequence of λ.

    With ℓ the loss, w the sample weights, o the offset, f the penalty factors, a the `l1_ratio` and
    s the `y_scale`, it minimizes ::

        Σᵢ wᵢ ℓ(yᵢ − oᵢ − β₀ − xᵢᵀβ) / Σᵢ wᵢ  +  λ Σⱼ fⱼ (a |βⱼ| + (1 − a) βⱼ² / 2s)

    where the penalty acts on the columns as `preprocess` leaves them. Ctrl-C stops a fit.

    Parameters
    ----------
    X : array-like, table or sparse matrix of shape (n, p), or str
        The features, of any real type. A pandas, Polars or Arrow table gives its column names.
        X is never changed. Or a formula, such as "price ~ .", as in `quantreg`.
    y : array-like of shape (n,), or table
        The response, or after a formula the table that it reads. A Series with X's index in another
        order is matched by index, as are the other arguments with a value for each row.
    loss : Quantile, Huber or Squared
        The loss ℓ.
    l1_ratio : float, default=1.0
        From 0, which is ridge, to 1, the lasso.
    lambdas : array-like, optional
        The values of λ, in any order, 0 included. They come back largest first.
    n_lambdas : int, default=100
        Without `lambdas`, the length of a geometric grid that starts at λmax.
    lambda_min_ratio : float or "auto", default="auto"
        That grid's last λ, as a share of λmax. "auto" goes as deep as `Path.select` needs, in any
        units of X and y. The paper's grid ends at 0.05.
    penalty_factor : array-like of shape (p,), dict or Series, optional
        Used as given: 0 leaves a column unpenalized and infinity leaves it out. A dict or a Series
        is matched by column name, and a dict may omit the columns whose factor is 1.
    sample_weight : array-like of shape (n,), optional
        An integer weight repeats a row and 0 drops it, in the scaling, the grid and γ too.
    fit_intercept : bool, default=True
        Whether to fit β₀, which is never penalized. Without it, columns are scaled but not centred.
    preprocess : {"standardize", "rescale", "none"}, default="standardize"
        Whether the penalty sees each column divided by its population standard deviation, by its
        range, or as given. Coefficients always come back on the scale of X.
    solver : {"auto", "sncd", "sna", "sncd-printed", "sna-printed"}, default="auto"
        "auto" is exact. The "-printed" two are the paper's algorithms, from the null fit, and may
        diverge. "sncd" adds safeguards, and "sna" forms only the active block of its system. Both
        kinds of SNA are for the Huber loss only. A printed solver has its namesake's limits below.
    screening : {"adaptive", "strong", "none"}, default="adaptive"
        The rule that sets columns aside. It changes the time, not the problem. "sna" never screens.
    tol : float, optional
        For "auto", the relative duality gap to certify (1e-9). For "sncd", the largest
        curvature × step² as a share of the null loss (3e-8). For "sna", the relative error in
        the optimality equations (1e-9).
    max_iter : int, optional
        The most steps in one solve. A distant λ is reached through several solves, and `n_iter`
        counts them all, so it can exceed this. "auto" sets its own limit by size, "sncd" allows
        10,000 sweeps and "sna" 100 steps.
    max_features : int, optional
        End the path before the first λ with more nonzero coefficients than this. A λ at which
        thousands of columns would enter is judged by a fit to the most correlated of them.
    time_limit : float, optional
        Seconds after which the fit is abandoned.
    start : Path, optional
        An earlier fit with the same columns, also from other rows, τ, γ or `l1_ratio`. Its nearest λ
        is where `solver="auto"` begins. That changes the time, never the objective. Where several
        solutions share the optimum, it may change which one you get.
    progress : bool, default=False
        Whether to show a progress bar.
    lower_bounds, upper_bounds : float, array-like of shape (p,), dict or Series, optional
        Limits on the coefficients, in the units of X. ``lower_bounds=0`` keeps them all from being
        negative, and equal ends fix one. The penalty is on β, wherever its interval lies. A dict may
        omit columns.
    penalty : GroupLasso, SCAD, MCP or Adaptive, optional
        It takes the place of the L1 part. `GroupLasso` selects whole groups of columns. The others
        are concave, and shrink large coefficients less. With those the result is a stationary point,
        not a proved optimum, and may depend on the grid and on `start`, and each penalized interval
        must hold 0 or be one point.
    y_scale : float or "auto", default="auto"
        The size of y against which the ridge term and a concave penalty measure β, so that y's unit
        does not matter. "auto" is y's median absolute deviation over 0.6745. For SCAD and MCP with a
        robust loss it is that of a pilot fit's residuals, and with ``preprocess="none"`` it is 1.
        ``y_scale=1`` gives the paper's objective. A lasso does not depend on it.
    offset : array-like of shape (n,), optional
        A known part of each prediction. The fit, with its default γ, is that of y − offset.
    context : dict, optional
        Functions and values for a formula, as in `quantreg`.

    Returns
    -------
    Path
        The solutions, each with a proved bound on its distance from the optimum.

    Raises
    ------
    ValueError
        For bad input, naming the argument and, in data, the first bad row and column, from 0.
    MemoryError
        At once, with the size, if the fit needs more than this machine's memory.
    TimeoutError
        If `time_limit` passes.

    Warns
    -----
    ConvergenceWarning
        If some λ misses `tol`.

    Notes
    -----
    λmax is the least λ at which every penalized coefficient is 0, or at its interval's point nearest
    0. Ridge has none, so its grid starts at the λmax of ``l1_ratio=0.001``. If no λ would select
    anything, as with constant y, the grid starts at 1.

    With a formula, rows with a missing value are dropped, and every level of a categorical variable
    gets a dummy. `sample_weight` and `offset` may name a column, and a dict of penalty factors, bounds
    or groups may name a whole term.

    Beside an intercept, a constant column gets β = 0. Without one it is fitted, and left unscaled.

    Examples
    --------
    >>> import numpy as np, sncd
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 10))
    >>> y = 3 * X[:, 0] - 2 * X[:, 1] + rng.standard_t(2, 200)
    >>> path = sncd.fit_path(X, y, sncd.Quantile(0.5))
    >>> path.coefs.shape
    (100, 10)
    >>> np.flatnonzero(path.coefs[path.index(path.select())])
    array([0, 1])
    >>> bool(path.gaps.max() <= 1e-9)
    True
    """
    data, settled, options = check_inputs(**locals())
    path = fit_checked(data, settled, options)
    warn_if_unconverged(path, options)
    return path


def fit_checked(data: Data, loss: Loss, options: Options) -> Path:
    """Fit what `check_inputs` returned, without warning of unconverged λ.

    Parameters
    ----------
    data, loss, options
        The three results of `check_inputs`.

    Returns
    -------
    Path
        As from `fit_path`.
    """
    small = fit_if_small(data, loss, options)
    return small or running.run(data, options, lambda fitter: fitter.path(loss, options.start))


def check_inputs(
    X: Any, y: Any, loss: Loss, sample_weight: Any, **path_options: Any
) -> tuple[Data, Loss, Options]:
    """Check the arguments of `fit_path`, and settle the defaults that depend on the data.

    Parameters
    ----------
    X, y, loss, sample_weight, **path_options
        As for `fit_path`.

    Returns
    -------
    data, loss, options
        What `fit_checked` takes. γ and `y_scale` are filled in.
    """
    return _check_any(X, y, loss, sample_weight, path_options)


def _check_any(
    X: Any, y: Any, loss: Loss, sample_weight: Any, given: dict[str, Any], *by_row: Any
) -> tuple[Data, Loss, Options]:
    """`by_row` are the caller's further arguments that may name a column."""
    if isinstance(X, str):
        from sncd.formula.features import read_features  # it loads pandas

        found = read_features(X, y, sample_weight, given, by_row)
        data, loss, options = _check_problem(
            found.X, found.names, found.y, loss, found.weights, found.options
        )
        return replace(data, source=found.source), loss, options
    given = dict(given)
    if given.pop("context", None) is not None:
        raise ValueError("context is for a formula, but X is not one")
    y, sample_weight, given["offset"] = matched_by_index(
        X, y=y, sample_weight=sample_weight, offset=given.get("offset")
    )
    return _check_problem(as_matrix(X), column_names(X), y, loss, sample_weight, given)


def _check_problem(
    matrix: Matrix,
    names: Names | None,
    y: Any,
    loss: Loss,
    sample_weight: Any,
    given: dict[str, Any],
) -> tuple[Data, Loss, Options]:
    given = dict(given)
    offset = given.pop("offset", None)
    options = check_options(matrix.shape[1], names, **given)
    check_memory(matrix, options.n_lambdas)
    if SOLVERS[options.solver].holds_square:
        check_square(options.solver, matrix.shape[1])
    data = check_data(matrix, names, y, sample_weight, offset, SOLVERS[options.solver].is_exact)
    _check_loss(loss)
    only = SOLVERS[options.solver].only_loss
    if only is not None and not isinstance(loss, only):
        raise ValueError(
            f"solver={options.solver!r} is for the {only.__name__} loss only, not {loss}"
        )
    if options.start is not None and not SOLVERS[options.solver].is_exact:
        raise ValueError(f"solver={options.solver!r} begins at λmax, so it takes no start")
    if (options.has_bounds or options.penalty) and not SOLVERS[options.solver].is_exact:
        what = "bounds" if options.has_bounds else "concave penalty or GroupLasso"
        raise ValueError(f"solver={options.solver!r} takes no {what}: use solver='auto'")
    if options.penalty is not None:
        options = replace(options, penalty=options.penalty._settled(data.y, data.weights))
    if loss == Huber():
        loss = Huber(default_gamma(data, options))
    if isinstance(options.y_scale, str):
        options = replace(options, y_scale=settled_y_scale(data, loss, options))
    return data, loss, options


def warn_if_unconverged(
    path: Path, options: Options, where: str = "", *, category: type[Warning] = ConvergenceWarning
) -> None:
    """Give the warnings of `fit_path` for a path that diverged or missed its tolerance.

    Parameters
    ----------
    path : Path
        The fit.
    options : Options
        Its options, from `check_inputs`.
    where : str, default=""
        Words that place the fit in the message, such as " in fold 2".
    category : type, default=ConvergenceWarning
        The class of the warning.
    """
    if path.diverged_at is not None:
        message = (
            f"solver={path.solver!r} diverged at λ = {path.diverged_at:.6g}{where}; the path holds the "
            f"{len(path.lambdas)} values before it. A Newton step there divided by zero, was "
            "singular or did not settle. Use a denser grid or solver='auto'."
        )
        warn_caller(message, category)
    if not path.converged.all():
        worst = int(np.argmax(np.where(path.converged, -1.0, path.gaps)))
        message = (
            f"solver={path.solver!r} did not converge at {np.count_nonzero(~path.converged)} of "
            f"{len(path.lambdas)} values of λ{where} (tol {options.tol:g}). The worst is "
            f"λ = {path.lambdas[worst]:.6g}, with a relative gap of {rounded_up(path.gaps[worst], 3)}."
        )
        if not options.is_convex:
            message += f" The weights of {path.penalty} may not have settled there."
        warn_caller(message, category)
