"""The result of a fit."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from sncd.compiled.arrays import Floats, Ints
from sncd.inputs.checks import check_choice, check_count, check_number
from sncd.inputs.data import as_matrix, check_by_row, check_matrix_values, is_sparse
from sncd.inputs.frames import check_same_columns, column_names, matched_by_index
from sncd.losses import Loss
from sncd.output.messages import (
    counted,
    for_console,
    rounded_up,
    spelled_out,
    warn_caller,
    with_intercept,
)
from sncd.output.pickles import Versioned, version_of
from sncd.path import criteria
from sncd.path.freedom import Freedom
from sncd.penalties import GroupLasso, Penalty
from sncd.problem.objective import on_used_columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

SAME_LAMBDA = 1e-12


@dataclass(frozen=True, eq=False, repr=False)
class Path(Versioned):
    """Solutions at k values of λ, largest first, on the scale of the caller's data.

    Attributes
    ----------
    lambdas : ndarray of shape (k,)
        The values of λ.
    intercepts : ndarray of shape (k,)
        β₀ at each.
    coefs : ndarray of shape (k, p)
        β at each, with exact zeros.
    gaps : ndarray of shape (k,)
        A proved bound on (objective − optimum) / objective, for the loss that was asked for.
    converged : ndarray of shape (k,)
        Whether the solver met its own stopping rule.
    n_iter : ndarray of shape (k,)
        Newton steps, pivots or sweeps, with those on the way from the λ before.
    n_violations : ndarray of shape (k,)
        Columns that screening dropped and the KKT check brought back.
    n_scanned : ndarray of shape (k,)
        Screened-out columns that the KKT check had to read.
    loss : Quantile, Huber or Squared
        The loss, with γ filled in.
    l1_ratio : float
        As given.
    solver : str
        As given.
    feature_names : tuple or None
        The columns of X, if it was a table.
    diverged_at : float or None
        The λ at which one of the paper's solvers gave up, and the path ends.
    penalty : GroupLasso, SCAD, MCP, Adaptive or None
        As given, with its defaults filled in. With a concave one, `gaps` refers to the elastic net whose L1
        weights are the penalty's slopes at the fit: it proves a stationary point, not the optimum.
    losses : ndarray of shape (k,) or None
        The mean loss on the training rows, for `select`. With a robust loss, a residual counts for at
        most ten times y's median absolute deviation, or ten γ. None in a pickle of 0.1.0, like the next.
    n_rows : float or None
        The number of those rows. With weights it is Kish's effective number, (Σw)²/Σw².
    has_offset : bool
        Whether the fit had an offset, which `predict` then needs too.
    methods : ndarray of shape (k,) or None
        The name of the method that finished each λ, such as "simplex", "newton" or "interior". The
        paper's solvers give their own name. None in a pickle of 0.2.0 or earlier.
    y_scale : float
        The size of y that the penalty used, as in `fit_path`.

    Examples
    --------
    >>> import sncd
    >>> path = sncd.fit_path([[0], [1], [2], [3], [4]], [1, 3, 5, 700, 9], sncd.Quantile(), lambdas=[1, 0])
    >>> path.n_nonzero
    array([0, 1])
    >>> path.predict([[10]], lam=0).round(6)
    array([21.])
    """

    lambdas: Floats
    intercepts: Floats
    coefs: Floats
    gaps: Floats
    converged: NDArray[np.bool_]
    n_iter: Ints
    n_violations: Ints
    n_scanned: Ints
    loss: Loss
    l1_ratio: float
    solver: str
    feature_names: tuple[Any, ...] | None = None
    diverged_at: float | None = None
    penalty: Penalty | None = None
    losses: Floats | None = None
    n_rows: float | None = None
    has_offset: bool = False
    methods: NDArray[np.str_] | None = None
    y_scale: float = 1.0
    _freedom: Freedom | None = None
    _is_cut_by_max_features: bool = False
    _encoder: Any = None  # of a formula

    @property
    def n_nonzero(self) -> Ints:
        """The number of nonzero coefficients at each λ."""
        return np.array([np.count_nonzero(row) for row in self.coefs], dtype=np.int64)

    @property
    def selected_groups(self) -> list[tuple[Any, ...]]:
        """The labels of the groups in use at each λ. A column in no group gives its own name."""
        groups, labels = self._groups()
        return [tuple(labels[g] for g in np.unique(groups[row != 0])) for row in self.coefs]

    def _groups(self) -> tuple[Ints, tuple[Any, ...]]:
        """Return each column's group, and each group's label."""
        names = self._names()
        if not isinstance(self.penalty, GroupLasso):
            return np.arange(len(names)), names
        return self.penalty._groups(), self.penalty._group_labels(names)

    def index(self, lam: float) -> int:
        """Find a λ on the grid. Any other λ is a `ValueError`, never its neighbour.

        Parameters
        ----------
        lam : float
            One of `lambdas`.

        Returns
        -------
        int
            Its position.
        """
        distances = np.abs(self.lambdas - check_number("lam", lam, at_least=0))
        if not distances.min(initial=np.inf) <= SAME_LAMBDA * lam:
            nearest = (
                f" (the nearest is {float(self.lambdas[distances.argmin()])!r})"
                if len(distances)
                else ""
            )
            raise ValueError(
                f"lam={float(lam)!r} is not on this path{nearest}: refit with lambdas=[{float(lam)!r}]"
            )
        return int(distances.argmin())

    def criterion(self, name: str = "bic", n: float | None = None) -> Floats:
        """Compute an information criterion at each λ: log(`losses`) + b·d/n, for d degrees of freedom.

        Parameters
        ----------
        name : {"bic", "aic", "hbic"}, default="bic"
            For least squares b is log n, or 2, and for the quantile and Huber losses half of that.
            "hbic", the one for wide data, has b = log log n · log p, or BIC's b if that is more.
        n : float, optional
            The sample size, by default `n_rows`. If the weights count repeated rows, give their sum.

        Returns
        -------
        ndarray of shape (k,)
            What `select` minimizes. It is infinite for a saturated fit.

        Notes
        -----
        For the lasso, d counts the coefficients that are neither 0 nor at a bound. With a ridge part
        it is the trace of the hat matrix on those columns, for which a robust loss counts with its
        mean curvature at the fit. So it is for `GroupLasso`, where a group counts from 1, as it enters,
        up to its rank, as it grows. That trace is computed on first use, from a sample of the rows if
        the data is tall, and to about 1% if it has over 2,000 terms.

        AIC and BIC are Akaike's and Schwarz's with the scale estimated; for quantiles they are as in
        rqPen's `qic`. HBIC is that of Wang, Kim and Li (2013), as in the R package QICD's `QBIC`
        with its constant at 1. Huber's loss counts as an absolute error, which suits a small γ.

        The λ that keeps noise out of wide data shrinks the signal too much to show its gain. So from its best λ
        down, HBIC also refits each set of columns without a penalty, at the least λ that selects it, and takes
        the better score. For least squares, such a refit pays twice the b. A concave penalty needs none.

        Two guards are ours. `losses` caps far residuals, since one outlier would otherwise hide what
        any feature gains. And a fit with d above n/2, or 0.6n for ridge, counts as saturated, since
        its loss heads for zero. So does one above n / log n, unless its gain also pays for the
        number of ways to choose its columns, as in the extended BIC of Chen and Chen (2008).
        """
        check_choice("criterion", name, criteria.CRITERIA)
        if self.losses is None or self.n_rows is None:
            raise ValueError("this path was stored without its losses: fit it again to select")
        if len(self.lambdas) == 0:
            raise ValueError("this path is empty, so there is no λ to select")
        n = self.n_rows if n is None else check_number("n", n, at_least=1)
        sizes = self._degrees_of_freedom()
        p = self.coefs.shape[1]
        values = criteria.criterion_values(name, self.loss, self.losses, sizes, n, p)
        if name == "hbic" and (refitted := self._refitted_losses()) is not None:
            assert self._freedom is not None
            n_free = self._freedom.is_free(self.coefs).sum(axis=1, dtype=float)
            unshrunk = criteria.criterion_values(name, self.loss, refitted, n_free, n, p, True)
            best = values.argmin()  # a larger λ would predict worse, whatever its refit does
            values[best:] = np.minimum(values, unshrunk)[best:]
        counts = self.n_nonzero
        n_groups = p
        if isinstance(self.penalty, GroupLasso):
            counts = np.array(list(map(len, self.selected_groups)))
            n_groups = len(self._groups()[1])
        most = criteria.largest_size(values, sizes, counts, n, n_groups, self.l1_ratio == 0)
        return np.where(sizes > most, np.inf, values)

    def _refitted_losses(self) -> Floats | None:
        if (freedom := self._freedom) is None:
            return None
        if (refit := freedom.refit) is not None:
            assert self.losses is not None
            assert self.n_rows is not None
            freedom.refitted = criteria.refitted_losses(
                refit, self.loss, self.losses, self.coefs, self.n_rows
            )
            freedom.refit = None
        return freedom.refitted

    def _degrees_of_freedom(self) -> Floats:
        if self._freedom is not None:
            return self._freedom.count(self.lambdas, self.intercepts, self.coefs)
        if self.l1_ratio < 1 and self.lambdas.any():
            warn_caller(
                "This path was stored without its degrees of freedom, so its nonzeros are counted, "
                "which overstates them under a ridge part. Fit it again to select."
            )
        return self.n_nonzero.astype(np.float64)

    def select(self, criterion: str = "bic", *, n: float | None = None) -> float:
        """Choose the λ of least `criterion`, without refitting.

        Parameters
        ----------
        criterion : {"bic", "aic", "hbic"}, default="bic"
            "hbic" is the one for wide data.
        n : float, optional
            The sample size, by default `n_rows`. If the weights count repeated rows, give their sum.

        Returns
        -------
        float
            One of `lambdas`: the largest among equals.

        Warns
        -----
        GridWarning
            If the best λ is the last, so that a smaller one may be better still.
        UserWarning
            If the best λ is the last before the fits are saturated.

        Examples
        --------
        >>> import numpy as np, sncd
        >>> rng = np.random.default_rng(0)
        >>> X = rng.standard_normal((100, 500))
        >>> y = 3 * X[:, 0] - 2 * X[:, 1] + rng.standard_t(2, 100)
        >>> path = sncd.fit_path(X, y, sncd.Quantile(), penalty=sncd.MCP())
        >>> np.flatnonzero(path.coefs[path.index(path.select("hbic"))])
        array([0, 1])
        """
        values = self.criterion(criterion, n)
        size = n or self.n_rows or 1.0
        best = criteria.choose(criterion, values, self.lambdas, size, self._is_cut_by_max_features)
        return float(self.lambdas[best])

    def predict(
        self, X: Any, lam: float | None = None, *, offset: Any = None, context: Any = None
    ) -> Floats:
        """Predict at every λ, or at one.

        Parameters
        ----------
        X : array-like, table or sparse matrix of shape (n, p)
            New rows, with the columns of the fit. After a formula, a table with its variables; a row
            that lacks one gets NaN.
        lam : float, optional
            One of `lambdas`.
        offset : float or array-like of shape (n,), optional
            Added to the predictions. Leaving it out, after a fit with an offset, gives a warning.
        context : dict, optional
            After unpickling, any functions of a formula's that the pickle could not hold.

        Returns
        -------
        ndarray of shape (n, k) or (n,)
            The second shape is for one λ.
        """
        if self._encoder is None or isinstance(X, np.ndarray) or is_sparse(X):
            return self._predict_from_columns(X, lam, offset)
        columns, rows, n, offset = self._columns_of(X, offset, context)
        predictions = np.full((n, len(self.lambdas)) if lam is None else n, np.nan)
        if len(rows):
            predictions[rows] = self._predict_from_columns(columns, lam, offset)
        return predictions

    def _columns_of(self, X: Any, offset: Any, context: Any) -> tuple[Any, Ints, int, Any]:
        """Return the rows that can be predicted as columns, their places, the number of all, and their offset."""
        if self._encoder is None or isinstance(X, np.ndarray) or is_sparse(X):
            n = X.shape[0] if hasattr(X, "shape") else len(X)
            return X, np.arange(n), n, offset
        from sncd.formula.features import encode  # it loads pandas

        columns, rows, n, offset = encode(self._encoder, X, offset, context)
        if offset is None or not np.ndim(offset):
            return columns, rows, n, offset
        known = np.flatnonzero(~np.isnan(offset))
        return columns[known], rows[known], n, offset[known]

    def _predict_from_columns(self, X: Any, lam: float | None, offset: Any) -> Floats:
        matrix = as_matrix(X)
        names = column_names(X)
        if matrix.shape[1] != self.coefs.shape[1]:
            raise ValueError(
                f"X has {counted(matrix.shape[1], 'column')}, but the path was fitted on {self.coefs.shape[1]}"
            )
        check_same_columns(names, self.feature_names, "path")
        check_matrix_values(matrix, names)
        chosen = slice(None) if lam is None else self.index(lam)
        coefs = self.coefs[chosen]
        if (
            coefs.ndim == 2 or matrix.dtype != np.float64
        ):  # or picking columns costs more than it saves
            matrix, coefs = on_used_columns(matrix, coefs)
        predictions = matrix @ coefs.T
        predictions += self.intercepts[chosen]
        if offset is not None:
            (offset,) = matched_by_index(X, offset=offset)
            predictions.T[...] += check_by_row("offset", offset, len(predictions))
        elif self.has_offset:
            warn_caller(
                "The fit had an offset: pass offset= for these rows, or offset=0 to leave it out."
            )
        return predictions

    def to_frame(self) -> "DataFrame":
        """Put the path in a table.

        Returns
        -------
        pandas.DataFrame
            One row per λ, indexed by λ: the intercept, then each coefficient by name.
        """
        import pandas as pd

        names = with_intercept(self.feature_names, self.coefs.shape[1])
        values = np.column_stack([self.intercepts, self.coefs])
        return pd.DataFrame(values, pd.Index(self.lambdas, name="lambda"), names)

    def plot(self, ax: "Axes | None" = None, n_labels: int = 8) -> "Axes":
        """Draw each coefficient against λ.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        n_labels : int, default=8
            How many of the largest coefficients to name. With `GroupLasso`, it counts groups, and a
            group's lines share one colour.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        from sncd.path.plots import plot_coefficients

        check_count("n_labels", n_labels, 0)
        return plot_coefficients(ax, self.lambdas, self.coefs, *self._groups(), n_labels)

    def _names(self) -> tuple[Any, ...]:
        return self.feature_names or tuple(f"x{j}" for j in range(self.coefs.shape[1]))

    def __getstate__(self) -> dict[str, Any]:
        """Store what the criteria need as plain values, never the rows that they come from."""
        state = super().__getstate__()
        if (freedom := self._freedom) is not None:
            if freedom.trace is not None:
                self._degrees_of_freedom()
            state["_freedom"] = freedom.bounds, freedom.effective, self._refitted_losses()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        stored = state.get("_freedom")
        if stored and version_of(state) < 5:
            _, bounds, _, effective = stored
            stored = bounds, effective
        super().__setstate__(state | {"_freedom": stored and Freedom(*stored)})

    def __repr__(self) -> str:
        return for_console(self._summary())

    def __str__(self) -> str:
        return spelled_out(self._summary())

    def _summary(self) -> str:
        penalty = f"{self.penalty}, " if self.penalty else ""
        is_convex = self.penalty is None or self.penalty._is_convex
        parts = [f"{self.loss}, {penalty}l1_ratio={self.l1_ratio:g}, solver={self.solver!r}"]
        if len(self.lambdas):
            counts = self.n_nonzero
            parts.append(
                f"{len(self.lambdas)} λ from {self.lambdas[0]:.3g} to {self.lambdas[-1]:.3g}"
            )
            parts.append(
                f"{counts[0]} to {counts[-1]} of {counted(self.coefs.shape[1], 'feature')}"
            )
            parts.append(
                f"{'gap ≤' if is_convex else 'stationary to'} {rounded_up(self.gaps.max(), 1)}"
            )
        if self.methods is not None and len(self.methods) and self.solver == "auto":
            parts.append(f"by {' and '.join(dict.fromkeys(self.methods.tolist()))}")
        if not self.converged.all():
            parts.append(f"{np.count_nonzero(~self.converged)} not converged")
        if self.diverged_at is not None:
            parts.append(f"diverged at λ = {self.diverged_at:.3g}")
        return f"Path({'; '.join(parts)})"
