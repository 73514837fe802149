"""What cross-validation returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from sncd.compiled.arrays import Floats
from sncd.inputs.checks import check_choice
from sncd.losses import Quantile
from sncd.output.messages import counted, for_console, spelled_out
from sncd.output.pickles import Versioned
from sncd.path.quantiles import uncrossed
from sncd.path.result import Path

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame, Series

CHOICES = ("min", "1se")
SAME_SCORE = 1e-10  # rounding must not choose between equal fits; the larger λ wins


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Versioned):
    """The path on all rows, and its held-out error at each of its k values of λ.

    Attributes
    ----------
    path : Path
        The fit on all rows.
    mean : ndarray of shape (k,)
        The error over all held-out rows, weighted as they are.
    se : ndarray of shape (k,)
        Its standard error, from the spread of the folds; 0 for a single fold.
    fold_scores : ndarray of shape (folds, k)
        The error on each fold.
    scoring : str
        What the error measures.
    choice_mean : ndarray of shape (k,) or None
        The curve that chooses λ: `mean`, less the constant that rows far from every prediction
        add to it. None stands for `mean`.
    choice_se : ndarray of shape (k,) or None
        The smaller of its standard error and that of the gain over a constant prediction.
        None stands for `se`.
    n_unconverged : int or None
        How many paths, on all rows or on a fold, missed `tol` at some λ. None in a pickle of 0.1.0.
    coverage : ndarray of shape (k,) or None
        For a quantile, the share of held-out rows at or below their prediction.
    """

    path: Path
    mean: Floats
    se: Floats
    fold_scores: Floats
    scoring: str
    choice_mean: Floats | None = None
    choice_se: Floats | None = None
    n_unconverged: int | None = None
    coverage: Floats | None = None

    @property
    def lambda_min(self) -> float:
        """The λ of least error."""
        return self._largest_lambda_within(self._curve()[0].min())

    @property
    def lambda_1se(self) -> float:
        """The largest λ whose error is within one standard error of the least."""
        mean, se = self._curve()
        best = self.path.index(self.lambda_min)
        return self._largest_lambda_within(mean[best] + se[best])

    def _curve(self) -> tuple[Floats, Floats]:
        if self.choice_mean is None or self.choice_se is None:
            return self.mean, self.se
        return self.choice_mean, self.choice_se

    def _chosen_lambda(self, choice: str) -> float:
        return self.lambda_min if choice == "min" else self.lambda_1se

    def _largest_lambda_within(self, error: float) -> float:
        return float(self.path.lambdas[np.argmax(self._curve()[0] <= error * (1 + SAME_SCORE))])

    def predict(
        self, X: Any, lam: float | str = "min", *, offset: Any = None, context: Any = None
    ) -> Floats:
        """Predict with the fit on all rows.

        Parameters
        ----------
        X : array-like, table or sparse matrix of shape (n, p)
            New rows, with the columns of the fit, or the variables of its formula.
        lam : {"min", "1se"} or float, default="min"
            `lambda_min`, `lambda_1se`, or a λ of the grid.
        offset : float or array-like of shape (n,), optional
            Added to the predictions, as in `Path.predict`.
        context : dict, optional
            As in `Path.predict`.

        Returns
        -------
        ndarray of shape (n,)
            The predictions.
        """
        return self.path.predict(X, self._lambda_of(lam), offset=offset, context=context)

    def _lambda_of(self, lam: float | str) -> float:
        return (
            self._chosen_lambda(check_choice("lam", lam, CHOICES)) if isinstance(lam, str) else lam
        )

    def coef(self, lam: float | str = "min") -> "Series":
        """Return the coefficients of the fit on all rows. This needs pandas.

        Parameters
        ----------
        lam : {"min", "1se"} or float, default="min"
            As in `predict`.

        Returns
        -------
        pandas.Series
            The intercept, then each coefficient by name.
        """
        return self.path.to_frame().iloc[self.path.index(self._lambda_of(lam))]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw `choice_mean` and `choice_se` against λ, marking the two choices.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        from sncd.path.plots import plot_errors

        marks = {
            name: (lam, int(self.path.n_nonzero[self.path.index(lam)]))
            for name, lam in (("min", self.lambda_min), ("1se", self.lambda_1se))
        }
        mean, se = self._curve()
        is_clipped = not np.array_equal(mean, self.mean)
        return plot_errors(ax, self.path.lambdas, mean, se, marks, self.scoring, is_clipped)

    def _summary(self) -> str:
        parts = [f"{self.path.loss}, {len(self.fold_scores)} folds"]
        for name, lam in (("lambda_min", self.lambda_min), ("lambda_1se", self.lambda_1se)):
            k = self.path.index(lam)
            parts.append(
                f"{name}={lam:.3g}: {self.scoring} {self.mean[k]:.3g} ± {self.se[k]:.2g}, "
                f"{counted(self.path.n_nonzero[k], 'feature')}"
            )
        return f"CrossValidation({'; '.join(parts)})"

    def __repr__(self) -> str:
        return for_console(self._summary())

    def __str__(self) -> str:
        return spelled_out(self._summary())


@dataclass(frozen=True, eq=False, repr=False)
class QuantileCrossValidation(Versioned):
    """What `cross_validate` returns for a list of q quantiles. ``cv[k]`` is the k-th one's `CrossValidation`.

    Attributes
    ----------
    each : tuple of CrossValidation
        One for each quantile, in the order given. All have the same folds.
    """

    each: tuple[CrossValidation, ...]

    def __getitem__(self, k: int) -> CrossValidation:
        return self.each[k]

    def __len__(self) -> int:
        return len(self.each)

    @property
    def taus(self) -> Floats:
        """The quantiles."""
        return np.array([cast(Quantile, one.path.loss).tau for one in self.each])

    @property
    def lambda_min(self) -> Floats:
        """Each quantile's λ of least error."""
        return np.array([one.lambda_min for one in self.each])

    @property
    def lambda_1se(self) -> Floats:
        """Each quantile's largest λ whose error is within one standard error of the least."""
        return np.array([one.lambda_1se for one in self.each])

    @property
    def coverage(self) -> Floats:
        """The share of held-out rows at or below each quantile's prediction, at `lambda_min`."""
        return self._held_out("min")["coverage"]

    def _choices(self, lam: Any) -> list[tuple[CrossValidation, Any]]:
        choices = list(lam) if np.ndim(lam) == 1 else [lam] * len(self)
        if len(choices) != len(self):
            raise ValueError(f"lam has {counted(len(choices), 'value')}, for {len(self)} quantiles")
        return list(zip(self.each, choices, strict=True))

    def predict(
        self, X: Any, lam: Any = "min", *, offset: Any = None, context: Any = None
    ) -> Floats:
        """Predict every quantile with the fits on all rows.

        Parameters
        ----------
        X : array-like, table or sparse matrix of shape (n, p)
            New rows, as for `Path.predict`.
        lam : {"min", "1se"} or sequence, default="min"
            Which λ to use, for all quantiles or for each.
        offset, context : optional
            As for `Path.predict`.

        Returns
        -------
        ndarray of shape (n, q)
            A column for each quantile, in the order given. Within a row they rise with τ.
        """
        columns, rows, n, offset = self.each[0].path._columns_of(X, offset, context)
        predictions = np.full((n, len(self)), np.nan)
        for k, (one, choice) in enumerate(self._choices(lam) if len(rows) else ()):
            predictions[rows, k] = one.path._predict_from_columns(
                columns, one._lambda_of(choice), offset
            )
        return uncrossed(predictions, self.taus)

    def coef(self, lam: Any = "min") -> "DataFrame":
        """Return the coefficients of the fits on all rows. This needs pandas.

        Parameters
        ----------
        lam : {"min", "1se"} or sequence, default="min"
            Which λ to use, for all quantiles or for each.

        Returns
        -------
        pandas.DataFrame
            The intercept and each coefficient by name, with a column for each τ.
        """
        import pandas as pd

        columns = [one.coef(choice) for one, choice in self._choices(lam)]
        return pd.concat(columns, axis=1, keys=self.taus, names=["tau"])

    def _held_out(self, lam: Any) -> dict[str, Floats]:
        lines = []
        for one, choice in self._choices(lam):
            k = one.path.index(one._lambda_of(choice))
            assert one.coverage is not None
            lines.append(
                (
                    one.path.lambdas[k],
                    one.path.n_nonzero[k],
                    one.mean[k],
                    one.se[k],
                    one.coverage[k],
                )
            )
        names = "lambda", "features", self.each[0].scoring, "se", "coverage"
        return dict(zip(names, map(np.array, zip(*lines, strict=True)), strict=True))

    def to_frame(self, lam: Any = "min") -> "DataFrame":
        """Tabulate how each quantile did on held-out rows. This needs pandas.

        Parameters
        ----------
        lam : {"min", "1se"} or sequence, default="min"
            Which λ to use, for all quantiles or for each.

        Returns
        -------
        pandas.DataFrame
            For each τ: its λ, its number of features, its error with a standard error, and its coverage.
        """
        import pandas as pd

        return pd.DataFrame(self._held_out(lam), pd.Index(self.taus, name="tau"))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each quantile's held-out error against λ, marking its least.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        from sncd.path.plots import plot_error_curves

        curves = [
            (one.path.lambdas, one._curve()[0], one.path.index(one.lambda_min)) for one in self.each
        ]
        return plot_error_curves(ax, self.taus, curves, self.each[0].scoring)

    def __repr__(self) -> str:
        first = self.each[0]
        lines = [
            f"Cross-validation of {counted(len(self), 'quantile')} on {len(first.fold_scores)} folds"
        ]
        lines.append(
            f"{'tau':>6} {'lambda_min':>11} {'features':>9} {'held-out ' + first.scoring:>20} {'coverage':>9}"
        )
        for tau, lam, count, mean, se, coverage in zip(
            self.taus, *self._held_out("min").values(), strict=True
        ):
            lines.append(
                f"{tau:6g} {lam:11.3g} {count:9d} {f'{mean:.3g} ({se:.2g})':>20} {coverage:9.1%}"
            )
        return "\n".join(lines)
