"""What `quantreg` and `rlm` return."""

import sys
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from sncd._inference import tables
from sncd._inference.frames import Frame
from sncd._input.checks import check_number
from sncd._kernels.arrays import Flags, Floats
from sncd._output.pickles import Versioned
from sncd.summaries import Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from sncd._inference.formulas import Encoder

_MOST_PANELS = 24
_SINGULAR = 1e-10  # the least eigenvalue of a correlation matrix


def _callers_names() -> Mapping[str, Any]:
    """Return the names seen by whoever called the function that calls this."""
    frame = sys._getframe(2)
    return ChainMap(dict(frame.f_locals), frame.f_globals)


@dataclass(frozen=True, repr=False, eq=False)
class _Fit(Versioned):
    """Arrays are by quantile first. A fit with one set of coefficients has one such row."""

    formula: str
    nobs: int
    df_resid: int
    dropped_terms: list[str]
    notes: list[str]
    _model: str
    _response: str
    _terms: list[str]
    _has_intercept: bool
    _is_reported: Flags  # of the terms: those with standard errors
    _is_kept: Flags  # of the formula's columns
    _coefs: Floats
    _covariance: Floats  # of the reported terms
    _y: Floats
    _residuals: Floats
    _index: pd.Index
    _encoder: "Encoder"

    @property
    def _columns(self) -> pd.Index | None:
        return None

    def _labelled(self, values: Floats, index: Any = None) -> Any:
        index = pd.Index(self._terms) if index is None else index
        return (
            pd.Series(values[0], index, copy=True)
            if self._columns is None
            else pd.DataFrame(values.T, index, self._columns, copy=True)
        )

    def _errors(self) -> Floats:
        errors = np.full(self._coefs.shape, np.nan)
        errors[:, self._is_reported] = np.sqrt(self._covariance.diagonal()).reshape(len(errors), -1)
        return errors

    def _t(self) -> Floats:
        errors = self._errors()
        return self._coefs / np.where(errors > 0, errors, np.nan)

    def _p(self) -> Floats:
        return np.asarray(2 * special.stdtr(self.df_resid, -np.abs(self._t())))

    def _ends(self, alpha: float) -> tuple[Floats, Floats]:
        check_number("alpha", alpha, above=0, below=1)
        half = special.stdtrit(self.df_resid, 1 - alpha / 2) * self._errors()
        return self._coefs - half, self._coefs + half

    @property
    def params(self) -> Any:
        """The coefficients: a Series by term, or for a list of τ a DataFrame with a column for each."""
        return self._labelled(self._coefs)

    @property
    def bse(self) -> Any:
        """The standard errors, shaped as `params`."""
        return self._labelled(self._errors())

    @property
    def tvalues(self) -> Any:
        """Each coefficient over its standard error."""
        return self._labelled(self._t())

    @property
    def pvalues(self) -> Any:
        """Two-sided p-values for a coefficient of 0, from the t distribution with `df_resid`."""
        return self._labelled(self._p())

    @property
    def resid(self) -> Any:
        """The response less its fitted value, by the data's index, for the rows that were used."""
        return self._labelled(self._residuals, self._index)

    @property
    def fittedvalues(self) -> Any:
        """The fitted values, shaped as `resid`."""
        return self._labelled(self._y - self._residuals, self._index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return confidence intervals.

        Parameters
        ----------
        alpha : float, default=0.05
            One minus their level.

        Returns
        -------
        DataFrame
            By term, with the lower end in column 0 and the upper in column 1. For a list of τ,
            `conf_int()[tau]` is such a table.
        """
        ends = np.stack(self._ends(alpha), axis=1).reshape(-1, len(self._terms))
        columns = (
            [0, 1] if self._columns is None else pd.MultiIndex.from_product([self._columns, [0, 1]])
        )
        return pd.DataFrame(ends.T, self._terms, columns)

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the terms that have standard errors.

        Returns
        -------
        DataFrame
            For a list of τ it is their joint covariance, indexed by τ and term.
        """
        index = pd.Index(self._terms)[self._is_reported]
        if self._columns is not None:
            index = pd.MultiIndex.from_product([self._columns, index.rename("term")])
        return pd.DataFrame(self._covariance, index, index, copy=True)

    def predict(self, new_data: Any = None) -> Any:
        """Predict the response, as the formula transforms it.

        Parameters
        ----------
        new_data : DataFrame or dict, optional
            Rows with the columns that the formula's terms use. Without it, the fitted values.

        Returns
        -------
        Series, or DataFrame for a list of τ
            One value for each row, which is NaN if the row lacks a value.
        """
        if new_data is None:
            return self.fittedvalues
        frame = Frame(new_data, "new_data")
        X, rows = self._encoder(frame, _callers_names())
        values = np.full((len(self._coefs), len(frame.index)), np.nan)
        values[:, rows] = (X[:, np.flatnonzero(self._is_kept)] @ self._coefs.T).T
        return self._labelled(values, frame.index)

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return a row for each term, and for quantile regression each τ.

        Parameters
        ----------
        alpha : float, default=0.05
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            With term, tau, estimate, std_error, statistic, p_value, conf_low and conf_high.
        """
        names = "estimate", "std_error", "statistic", "p_value", "conf_low", "conf_high"
        values = self._coefs, self._errors(), self._t(), self._p(), *self._ends(alpha)
        columns = {name: value.ravel() for name, value in zip(names, values, strict=True)}
        return pd.DataFrame(
            {"term": self._terms * len(self._coefs), **self._identifiers(), **columns}
        )

    def _identifiers(self) -> dict[str, Floats]:
        return {}

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return the table of estimates. For a list of τ it has a column for each.

        Parameters
        ----------
        alpha : float, default=0.05
            One minus the level of the intervals.

        Returns
        -------
        Summary
            It prints as text, shows as HTML in a notebook, and has `as_latex`.
        """
        (low, high), errors, t, p = self._ends(alpha), self._errors(), self._t(), self._p()
        rows, notes = [], list(self.notes)
        for j in np.flatnonzero(self._is_reported):
            estimates, their_errors = (
                list(map(tables.figure, values[:, j])) for values in (self._coefs, errors)
            )
            if len(self._coefs) == 1:
                test, ends = (
                    (tables.statistic(t[0, j]), tables.probability(p[0, j])),
                    map(tables.figure, (low[0, j], high[0, j])),
                )
                rows.append([self._terms[j], *estimates, *their_errors, *test, *ends])
            else:
                rows += [
                    [self._terms[j], *estimates],
                    ["", *(f"({error})" for error in their_errors)],
                ]
        header = ["Estimate", "Std. error", "t", "p", f"{50 * alpha:g}%", f"{100 - 50 * alpha:g}%"]
        if self._columns is not None and len(self._columns) > 1:
            header = [f"τ = {tau:g}" for tau in self._columns]
            notes.insert(0, "Standard errors are in parentheses.")
        return Summary(f"{self._model}: {self.formula}", ["", *header], rows, notes)

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()


@dataclass(frozen=True)
class WaldTest:
    """The result of `QuantileFit.test_equal_slopes`.

    Attributes
    ----------
    statistic : float
        F: the Wald statistic over the number of restrictions.
    pvalue : float
        The chance of a larger F, were the slopes equal.
    df : tuple of int
        The degrees of freedom of F's numerator and denominator.
    """

    statistic: float
    pvalue: float
    df: tuple[int, int]


@dataclass(frozen=True, repr=False, eq=False)
class QuantileFit(_Fit):
    """The result of `quantreg`.

    Attributes
    ----------
    formula : str
        As it was given.
    nobs : int
        The number of rows used.
    df_resid : int
        The degrees of freedom of t: rows less coefficients, or clusters less 1.
    dropped_terms : list of str
        Columns that were dropped because the others explain them.
    notes : list of str
        The lines under the summary.
    tau : float or tuple of float
        The quantile, or several.
    se : str
        How the standard errors were estimated.
    n_clusters : int or None
        The number of clusters, if any were given.
    """

    tau: float | tuple[float, ...]
    se: str
    n_clusters: int | None

    @property
    def _columns(self) -> pd.Index | None:
        return pd.Index(self.tau, name="tau") if isinstance(self.tau, tuple) else None

    def _identifiers(self) -> dict[str, Floats]:
        return {"tau": np.repeat(self.tau, len(self._terms))}

    def _is_slope(self) -> Flags:
        return self._is_reported & (np.arange(len(self._terms)) >= self._has_intercept)

    def test_equal_slopes(self) -> WaldTest:
        """Test whether every term but the intercept has the same coefficient at all the quantiles.

        Returns
        -------
        WaldTest
            From the joint covariance. With `se="nid"` it is what R's `anova` gives.
        """
        m, is_slope = len(self._coefs), self._is_slope()
        if m < 2 or not is_slope.any():
            raise ValueError(
                "test_equal_slopes needs a term beside the intercept, and a fit at several quantiles, such as tau=[0.25, 0.75]"
            )
        is_tested = np.tile(is_slope[self._is_reported], m)
        contrasts = np.kron(np.diff(np.eye(m), axis=0), np.eye(is_slope.sum()))
        covariance = contrasts @ self._covariance[np.ix_(is_tested, is_tested)] @ contrasts.T
        errors, q = np.sqrt(np.abs(covariance.diagonal())), len(contrasts)
        if (
            not (errors > 0).all()
            or np.linalg.eigvalsh(correlation := covariance / errors / errors[:, None])[0]
            < _SINGULAR
        ):
            raise ValueError(
                f"the covariance of the {q} differences of slopes is singular. Each slope needs a standard error, and there "
                f"must be more than {q} clusters or bootstrap draws"
            )
        z = contrasts @ self._coefs[:, is_slope].ravel() / errors
        statistic = float(z @ np.linalg.solve(correlation, z)) / q
        df = q, self.nobs * m - q if self.n_clusters is None else self.df_resid
        return WaldTest(statistic, float(special.fdtrc(*df, statistic)), df)

    def plot(self, terms: str | Sequence[str] | None = None, alpha: float = 0.05) -> "Figure":
        """Draw each coefficient against τ, with its band.

        Parameters
        ----------
        terms : str or list of str, optional
            The terms to draw. By default all are, if they are at most 24.
        alpha : float, default=0.05
            One minus the level of the band.

        Returns
        -------
        matplotlib.figure.Figure
            With a panel for each term.
        """
        from sncd._inference.plots import plot_by_quantile

        reported = [name for name, flag in zip(self._terms, self._is_reported, strict=True) if flag]
        if terms is None and len(reported) > _MOST_PANELS:
            raise ValueError(
                f"{len(reported)} terms are too many for one figure: name some in terms="
            )
        names = reported if terms is None else [terms] if isinstance(terms, str) else list(terms)
        if not names or not set(names) <= set(self._terms):
            raise ValueError(f"terms must be among {reported[:_MOST_PANELS]}, but got {names}")
        columns = [self._terms.index(name) for name in names]
        estimates, low, high = (values[:, columns] for values in (self._coefs, *self._ends(alpha)))
        return plot_by_quantile(np.atleast_1d(self.tau), names, estimates, low, high, alpha)


@dataclass(frozen=True, repr=False, eq=False)
class HuberFit(_Fit):
    """The result of `rlm`.

    Attributes
    ----------
    formula : str
        As it was given.
    nobs : int
        The number of rows used.
    df_resid : int
        The degrees of freedom of t: rows less coefficients, or clusters less 1.
    dropped_terms : list of str
        Columns that were dropped because the others explain them.
    notes : list of str
        The lines under the summary.
    k : float
        Residuals beyond k times the scale are downweighted.
    scale : float
        The median absolute residual over 0.6745.
    """

    k: float
    scale: float
    _weights: Floats

    @property
    def weights(self) -> pd.Series:
        """Each row's robustness weight: 1 within k times the scale, and less for an outlier."""
        return self._labelled(self._weights[None], self._index)

    def plot(self) -> "Figure":
        """Draw the residuals against the fit, and each row's weight.

        Returns
        -------
        matplotlib.figure.Figure
            The rows of least weight are named by the data's index.
        """
        from sncd._inference.plots import plot_downweighting

        residuals = self._residuals[0]
        return plot_downweighting(
            self._y - residuals, residuals, self._weights, self._index, self._response
        )
