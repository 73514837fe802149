"""What `quantreg` and `rlm` return."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from sncd.compiled.arrays import Flags, Floats
from sncd.inference.contrasts import FTest, t_columns
from sncd.inference.fit import Fit, warn_if_unknown
from sncd.inference.hypotheses import read_hypotheses
from sncd.inference.solving import UnpenalizedFitter
from sncd.inference.taus import TauIndex, check_taus
from sncd.inputs.checks import check_flag, check_number
from sncd.losses import Quantile, Squared

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PANELS = 24


@dataclass(frozen=True)
class WaldTest:
    """The result of `wald_test` or `test_equal_slopes`.

    Attributes
    ----------
    statistic : float
        F: the Wald statistic over the number q of restrictions. With G clusters it is Hotelling's,
        which is less by the factor (G − q)/(G − 1).
    pvalue : float
        The chance of a larger F, were the hypotheses true.
    df : tuple of (int, float)
        The degrees of freedom of F's numerator and denominator.
    """

    statistic: float
    pvalue: float
    df: tuple[int, float]


def _reported(test: FTest) -> WaldTest:
    return WaldTest(test.statistic, test.pvalue, test.df)


@dataclass(frozen=True, repr=False, eq=False)
class _TestedFit(Fit):
    def _place_of(self, tau: float | None) -> int:
        if tau is not None:
            raise ValueError("tau is for a quantile regression")
        return 0

    def wald_test(self, hypotheses: Any, *, tau: float | None = None) -> WaldTest:
        """Test linear hypotheses jointly.

        Parameters
        ----------
        hypotheses : str, list of str, array-like or tuple
            Such as "a = b, c = 0", in the names of `params`. Or a matrix R with a column for each of
            them, for Rβ = 0, or the pair (R, r).
        tau : float, optional
            Which quantile, if the fit has several.

        Returns
        -------
        WaldTest
            F, with its p-value.
        """
        _, weights, targets = read_hypotheses(hypotheses, self._terms, self.dropped_terms)
        place = self._place_of(tau)
        combinations = self._combinations([place])
        if (is_lacking := weights.any(axis=0) & ~combinations.is_known).any():
            raise ValueError(
                f"{self._terms[np.argmax(is_lacking)]} has no standard error to test with"
            )
        test = combinations.f_test(weights, weights @ self._coefs[place] - targets)
        if np.isnan(test.statistic):
            raise ValueError(
                f"the covariance of these {len(weights)} hypotheses is singular. One follows from the "
                "others, or there are too few clusters or bootstrap draws"
            )
        return _reported(test)

    def wald_test_terms(self, *, tau: float | None = None) -> pd.DataFrame:
        """Test, for each term of the formula, whether all of its coefficients are 0.

        Parameters
        ----------
        tau : float, optional
            Which quantile. By default a list of τ gives rows by τ and term.

        Returns
        -------
        DataFrame
            By term, with F as statistic, pvalue, and df, the number of its coefficients. A term
            without standard errors gets NaN.
        """
        terms = self._kept_sample("wald_test_terms").term_columns
        index = pd.Index(list(terms), name="term")
        is_all = tau is None
        rows = []
        for q in range(len(self._coefs)) if is_all else [self._place_of(tau)]:
            combinations = self._combinations([q])
            for places in terms.values():
                test = FTest(np.nan, (len(places), np.nan))
                if combinations.is_known[places].all():
                    weights = np.equal.outer(places, np.arange(len(self._terms))).astype(np.float64)
                    test = combinations.f_test(weights, self._coefs[q, places])
                rows.append((test.statistic, test.pvalue, len(places)))
        index = self._by_quantile(index, "term") if is_all else index
        return pd.DataFrame(rows, index, ["statistic", "pvalue", "df"])

    def t_test(self, hypotheses: Any, alpha: float = 0.05) -> pd.DataFrame:
        """Estimate linear combinations of the coefficients, and test each by itself.

        Parameters
        ----------
        hypotheses : str, list of str, array-like or tuple
            As in `wald_test`, such as "a - b". Constants go to the right side, which is tested.
        alpha : float, default=0.05
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            With the columns of `tidy`, and a row for each combination and τ.
        """
        names, weights, targets = read_hypotheses(hypotheses, self._terms, self.dropped_terms)
        return self._table(names, self._coefs @ weights.T, self._errors_of(weights), alpha, targets)

    def slopes(self, variable: str, alpha: float = 0.05) -> pd.DataFrame:
        """Estimate a variable's average marginal effect, through every term that holds it.

        Parameters
        ----------
        variable : str
            A column of the data. For a number the effect is the derivative of the prediction, and for a
            categorical variable the change from its first level to each other.
        alpha : float, default=0.05
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            With the columns of `tidy`. Each effect is a mean over the rows that were fitted.
        """
        changes = self._kept_sample("slopes").mean_changes(self._encoder, variable)
        table = np.array(list(changes.values())).reshape(-1, len(self._is_kept) + 1)
        weights = table[:, :-1]
        of_offset = table[:, -1]
        if self._effects is not None and weights[:, self._effects.places[1:]].any():
            raise ValueError(f"the effects of {variable} are absorbed: fixef() has them")
        if self._null_direction and self._null_direction.moves(weights).any():
            raise ValueError(
                f"the effect of {variable} depends on a term that the data could not identify, such as "
                f"{self._unidentified()}"
            )
        weights = weights[:, self._is_kept]
        return self._table(
            list(changes), self._coefs @ weights.T + of_offset, self._errors_of(weights), alpha
        )


@dataclass(frozen=True, repr=False, eq=False)
class QuantileFit(_TestedFit):
    """The result of `quantreg`.

    Attributes
    ----------
    formula : str
        As it was given.
    nobs : int
        The number of rows used, with their repeats under frequency weights.
    df_resid : int
        Rows less coefficients, or clusters less 1. No t has more degrees of freedom.
    dropped_terms : list of str
        Columns that were dropped because the others explain them.
    notes : list of str
        The lines under the summary.
    tau : float or tuple of float
        The quantile, or several.
    se : str
        How the standard errors were estimated.
    n_clusters : int or None
        The number of clusters, if any were given. Of two ways, the smaller.
    """

    tau: float | tuple[float, ...]
    se: str
    n_clusters: int | None
    _is_noncrossing: bool = field(default=False, kw_only=True)
    _has_rounded_taus: bool = field(default=False, kw_only=True)
    _draws: Floats | None = field(default=None, kw_only=True)  # by quantile, draw and reported term

    @property
    def _columns(self) -> pd.Index | None:
        if not isinstance(self.tau, tuple):
            return None
        return TauIndex.of(self.tau) if self._has_rounded_taus else pd.Index(self.tau, name="tau")

    def _rearranged(self, found: Floats) -> Floats:
        if not self._is_noncrossing:
            return found
        sources = np.argsort(found[0], axis=0)[np.argsort(np.argsort(np.atleast_1d(self.tau)))]
        return np.take_along_axis(found, sources[None], 1)

    def _identifiers(self, n_names: int) -> dict[str, Any]:
        return {"tau": np.repeat(self.tau, n_names)}

    def _place_of(self, tau: float | None) -> int:
        taus = np.atleast_1d(self.tau).tolist()
        if tau is None and len(taus) == 1:
            return 0
        if tau is None or (wanted := check_taus([tau])[0]) not in taus:
            raise ValueError(f"tau must be one of the fit's quantiles, {taus}, not {tau!r}")
        return taus.index(wanted)

    def _by_tau(self, values: Floats) -> Any:
        return float(values[0]) if self._columns is None else pd.Series(values, self._columns)

    def _losses(self, wanted: str) -> tuple[Floats, Floats]:
        """Return the weighted sum of losses at each quantile, and that of an intercept alone."""
        sample = self._kept_sample(wanted)
        y = self._y if sample.offset is None else self._y - sample.offset
        weights = np.ones(len(y)) if sample.weights is None else sample.weights
        if sample.weight_type != "frequency":
            weights = weights / weights.mean()
        order = np.argsort(y)
        totals = np.cumsum(weights[order])
        sums = []
        for tau, residuals in zip(np.atleast_1d(self.tau), self._residuals, strict=True):
            intercept = y[order[np.searchsorted(totals, tau * totals[-1])]]
            sums.append([weights @ Quantile(tau)(r) for r in (residuals, y - intercept)])
        fitted, null = np.transpose(sums)
        return fitted, null

    @property
    def prsquared(self) -> Any:
        """Koenker and Machado's R¹: the share of an intercept's loss that the fit removes, by τ."""
        fitted, null = self._losses("prsquared")
        return self._by_tau(1 - fitted / np.where(null > 0, null, np.nan))

    @property
    def aic(self) -> Any:
        """Akaike's criterion under the asymmetric Laplace likelihood, by τ, as in R's quantreg."""
        taus = np.atleast_1d(self.tau)
        mean_loss = self._losses("aic")[0] / self.nobs
        with np.errstate(divide="ignore"):
            log_likelihood = self.nobs * (np.log(taus * (1 - taus)) - 1 - np.log(mean_loss))
        p = len(self._terms) + (0 if self._effects is None else len(self._effects.names))
        return self._by_tau(2 * (p - log_likelihood))

    @property
    def draws(self) -> pd.DataFrame | None:
        """The bootstrap's coefficients, with a row for each draw and the columns of `cov_params`."""
        if self._draws is None:
            return None
        columns = self._by_quantile(pd.Index(self._terms)[self._is_reported], "term")
        return pd.DataFrame(np.hstack(list(self._draws)), columns=columns)

    def _statistics(self) -> dict[str, Any]:
        found = super()._statistics() | {"tau": np.ravel(self.tau)[0]}
        return found if self._sample is None else found | {"pseudo_r2": np.ravel(self.prsquared)[0]}

    def between(self, first: float, second: float, alpha: float = 0.05) -> pd.DataFrame:
        """Compare two of the fit's quantiles, by their joint covariance.

        Parameters
        ----------
        first, second : float
            The quantiles.
        alpha : float, default=0.05
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            The second's coefficients less the first's, with the columns of `tidy`. Its tau is NaN.
        """
        check_number("alpha", alpha, above=0, below=1)
        places = [self._place_of(tau) for tau in (first, second)]
        if places[0] == places[1]:
            raise ValueError(f"between needs two different quantiles, but both are {first:g}")
        p = len(self._terms)
        differences = sparse.csr_array(sparse.eye_array(p, 2 * p, k=p) - sparse.eye_array(p, 2 * p))
        errors = self._combinations(places).errors(differences)
        warn_if_unknown(errors.values[np.isfinite(self._errors().values[places]).all(axis=0)])
        columns = t_columns(differences @ self._coefs[places].ravel(), errors, alpha)
        return pd.DataFrame({"term": self._terms, "tau": np.nan, **columns})

    def _is_slope(self) -> Flags:
        has_errors = np.isfinite(self._errors().values).all(axis=0)
        return has_errors & (np.arange(len(self._terms)) >= self._has_intercept)

    def test_equal_slopes(self) -> WaldTest:
        """Test whether every term but the intercept has the same coefficient at all the quantiles.

        A term without a standard error, such as a person's effect in a short panel, is left out.

        Returns
        -------
        WaldTest
            From the joint covariance. With `se="nid"` it is what R's `anova` gives.
        """
        self._require_covariance()
        m = len(self._coefs)
        is_slope = self._is_slope()
        if m < 2 or not is_slope.any():
            raise ValueError(
                "test_equal_slopes needs a standard error beside the intercept's, and a fit at several quantiles, such as tau=[0.25, 0.75]"
            )
        weights: Any = np.kron(np.diff(np.eye(m), axis=0), np.eye(len(is_slope))[is_slope])
        q = len(weights)
        test = self._combinations(list(range(m))).f_test(weights, weights @ self._coefs.ravel())
        if np.isnan(test.statistic):
            raise ValueError(
                f"the covariance of the {q} differences of slopes is singular. There "
                f"must be more than {q} clusters or bootstrap draws"
            )
        if self._covariance.degrees is None and self.n_clusters is None:  # as in R
            test = test._replace(df=(q, self.nobs * m - q))
        return _reported(test)

    def plot(
        self,
        terms: str | Sequence[str] | None = None,
        alpha: float = 0.05,
        *,
        least_squares: bool = False,
    ) -> "Figure":
        """Draw each coefficient against τ, with its band.

        Parameters
        ----------
        terms : str or list of str, optional
            The terms to draw. By default all are, if they are at most 24.
        alpha : float, default=0.05
            One minus the level of the band.
        least_squares : bool, default=False
            Whether to add each least-squares coefficient, as a dashed line.

        Returns
        -------
        matplotlib.figure.Figure
            With a panel for each term.
        """
        from sncd.inference.plots import plot_by_quantile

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
        means = (
            self._least_squares()[columns] if check_flag("least_squares", least_squares) else None
        )
        return plot_by_quantile(np.atleast_1d(self.tau), names, estimates, low, high, alpha, means)

    def _least_squares(self) -> Floats:
        sample = self._kept_sample("least_squares")
        places = np.flatnonzero(self._is_kept)
        if self._effects is not None:  # whose intercept must come first
            places = np.append(self._effects.places, places)
        X = sample.design(self._encoder)[:, places]
        y = self._y if sample.offset is None else self._y - sample.offset
        has_intercept = self._has_intercept or self._effects is not None
        return UnpenalizedFitter(X, y, has_intercept, sample.weights)(Squared())[
            -len(self._terms) :
        ]


@dataclass(frozen=True, repr=False, eq=False)
class HuberFit(_TestedFit):
    """The result of `rlm`.

    Attributes
    ----------
    formula : str
        As it was given.
    nobs : int
        The number of rows used, with their repeats under frequency weights.
    df_resid : int
        Rows less coefficients, or clusters less 1. No t has more degrees of freedom.
    dropped_terms : list of str
        Columns that were dropped because the others explain them.
    notes : list of str
        The lines under the summary.
    k : float
        Residuals beyond k times the scale are downweighted.
    scale : float
        The median absolute residual over 0.6745.
    se : str or None
        How the standard errors were estimated. None in a pickle of 0.4.0 or earlier.
    """

    k: float
    scale: float
    se: str | None = field(default=None, kw_only=True)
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
        from sncd.inference.plots import plot_downweighting

        residuals = self._residuals[0]
        return plot_downweighting(
            self._y - residuals, residuals, self._weights, self._index, self._response
        )
