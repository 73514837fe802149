"""What the results of `quantreg` and `rlm` share: estimates, predictions and tables."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sncd.compiled.arrays import Flags, Floats
from sncd.formula.encoder import Encoder
from sncd.formula.names import callers_names
from sncd.formula.table import Table
from sncd.inference import summaries
from sncd.inference.contrasts import Combinations, Errors, t_columns
from sncd.inference.covariance import Covariance
from sncd.inference.effects import Effects
from sncd.inference.estimable import NullDirection
from sncd.inference.predictions import Prediction
from sncd.inference.ranks import RankTests
from sncd.inference.sample import Sample
from sncd.inference.summaries import Summary
from sncd.inputs.checks import check_number
from sncd.output.messages import counted, warn_caller
from sncd.output.pickles import Versioned, version_of


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Versioned):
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
    _is_kept: Flags  # of the formula's columns: those that are among the terms
    _coefs: Floats
    _covariance: Covariance  # of the reported terms
    _y: Floats
    _residuals: Floats
    _index: pd.Index
    _encoder: Encoder
    _is_listed: Flags | None = field(default=None, kw_only=True)  # by default, the reported
    _null_direction: NullDirection | None = field(default=None, kw_only=True)
    _sample: Sample | None = field(default=None, kw_only=True)
    _gap: float = field(default=np.nan, kw_only=True)
    _effects: Effects | None = field(default=None, kw_only=True)
    _ranks: RankTests | None = field(default=None, kw_only=True)  # in place of a covariance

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

    def __setstate__(self, state: dict[str, Any]) -> None:
        if version_of(state) < 5:  # it held the covariance alone
            stored = state["_covariance"]
            variances = stored.diagonal() if isinstance(stored, np.ndarray) else stored._variances
            covariance = Covariance(stored, None, variances.reshape(len(state["_coefs"]), -1))
            state = state | {"_covariance": covariance}
        super().__setstate__(state)

    def _errors(self) -> Errors:
        errors = np.full(self._coefs.shape, np.nan)
        errors[:, self._is_reported] = np.sqrt(self._covariance.variances)
        df = np.full(self._coefs.shape, float(self.df_resid))
        if (degrees := self._covariance.degrees) is not None:
            df[:, self._is_reported] = degrees.by_term()
        return Errors(errors, df)

    def _require_covariance(self) -> None:
        if self._ranks is not None:
            raise ValueError(
                'se="rank" gives an interval for each coefficient, but no covariance: fit with another se'
            )

    def _combinations(self, quantiles: list[int]) -> Combinations:
        """Take those at some of the quantiles, by their places."""
        self._require_covariance()
        return Combinations(self._covariance, self._is_reported, quantiles, self.df_resid)

    def _errors_of(self, weights: Any) -> Errors:
        """Return, by quantile, the standard error of each row of `weights` times the coefficients."""
        by_quantile = [self._combinations([q]).errors(weights) for q in range(len(self._coefs))]
        errors = Errors(*np.stack(by_quantile, axis=1))
        warn_if_unknown(errors.values)
        return errors

    def _kept_sample(self, wanted: str) -> Sample:
        if self._sample is None:
            raise ValueError(
                f"this fit was stored by a version that kept too little for {wanted}: fit it again"
            )
        return self._sample

    @property
    def endog_names(self) -> str:
        """The name of the response, as in statsmodels."""
        return self._response

    @property
    def gap(self) -> float:
        """The largest certified relative gap of the fits behind the coefficients and densities."""
        return self._gap

    def _t(self) -> Floats:
        return self._errors().t(self._coefs)

    def _p(self) -> Floats:
        return self._errors().p_values(self._coefs)

    def _ends(self, alpha: float) -> tuple[Floats, Floats]:
        check_number("alpha", alpha, above=0, below=1)
        if self._ranks is not None:
            low, high = ends = np.full((2, *self._coefs.shape), np.nan)
            ends[:, :, self._is_reported] = self._ranks.ends(alpha)
            # Where the optimum is not unique, R's interpolation may stop short of this one.
            return np.minimum(low, self._coefs), np.maximum(high, self._coefs)
        half = self._errors().half_widths(alpha)
        return self._coefs - half, self._coefs + half

    @property
    def params(self) -> Any:
        """The coefficients: a Series by term, or for a list of τ a DataFrame with a column for each."""
        return self._labelled(self._coefs)

    @property
    def bse(self) -> Any:
        """The standard errors, shaped as `params`."""
        return self._labelled(self._errors().values)

    @property
    def df(self) -> Any:
        """The degrees of freedom of each t, shaped as `params`: few for an error that rests on few rows."""
        errors = self._errors()
        return self._labelled(np.where(np.isnan(errors.values), np.nan, errors.df))

    @property
    def tvalues(self) -> Any:
        """Each coefficient over its standard error."""
        return self._labelled(self._t())

    @property
    def pvalues(self) -> Any:
        """Two-sided p-values for a coefficient of 0, from the t distribution with `df`."""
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
        return pd.DataFrame(ends.T, self._terms, self._by_quantile(pd.Index([0, 1])))

    def _by_quantile(self, inner: pd.Index, name: str | None = None) -> pd.Index:
        if (outer := self._columns) is None:
            return inner
        codes = np.indices((len(outer), len(inner))).reshape(2, -1)
        return pd.MultiIndex([outer, inner], codes, names=["tau", name])

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the terms that have standard errors.

        Returns
        -------
        DataFrame
            For a list of τ it is their joint covariance, indexed by τ and term.
        """
        self._require_covariance()
        index = self._by_quantile(pd.Index(self._terms)[self._is_reported], "term")
        return pd.DataFrame(self._covariance.matrix(), index, index)

    def predict(self, new_data: Any = None, *, context: Mapping[str, Any] | None = None) -> Any:
        """Predict the response, as the formula transforms it.

        Parameters
        ----------
        new_data : DataFrame or dict, optional
            Rows with the columns that the formula's terms use. Without it, the fitted values.
        context : dict, optional
            After unpickling, any functions of the formula's that the pickle could not hold.

        Returns
        -------
        Series, or DataFrame for a list of τ
            One value for each row, which is NaN if the row lacks a value, or the data cannot determine it.
        """
        if new_data is None:
            return self.fittedvalues
        return self._predictions(new_data, callers_names(context), with_errors=False).predicted_mean

    def get_prediction(
        self, new_data: Any = None, *, context: Mapping[str, Any] | None = None
    ) -> Prediction:
        """Predict, with standard errors.

        Parameters
        ----------
        new_data : DataFrame or dict, optional
            As in `predict`. Without it, the rows that were fitted.
        context : dict, optional
            As in `predict`.

        Returns
        -------
        Prediction
            Its `summary_frame` has the intervals.
        """
        if self._effects is not None:
            raise ValueError(
                "absorbed effects have no standard errors, so predictions have none: use predict, or "
                "give the effects as terms, such as C(firm)"
            )
        if new_data is not None:
            return self._predictions(new_data, callers_names(context), with_errors=True)
        X = self._kept_sample("its own rows' intervals").design(self._encoder)
        errors = self._errors_of(X[:, np.flatnonzero(self._is_kept)])
        return self._prediction(np.array([self._y - self._residuals, *errors]), self._index)

    def _prediction(self, found: Floats, index: pd.Index) -> Prediction:
        """`found` holds the values, their errors and their degrees of freedom."""
        values, errors, df = (self._labelled(part, index) for part in self._rearranged(found))
        return Prediction(values, errors, self.df_resid if self._covariance.degrees is None else df)

    def _predictions(
        self, new_data: Any, names: Mapping[str, Any], with_errors: bool
    ) -> Prediction:
        table = Table(new_data, "new_data")
        X, offset, rows = self._encoder(table, names)
        kept = X[:, np.flatnonzero(self._is_kept)]
        found = np.full((3, len(self._coefs), len(table.index)), np.nan)
        values = found[0]
        values[:, rows] = (kept @ self._coefs.T).T + offset
        if self._effects is not None:
            values[:, rows] += self._effects.in_rows(X)
        if with_errors:
            found[1:, :, rows] = self._errors_of(kept)
        if self._null_direction and len(undetermined := rows[self._null_direction.moves(X)]):
            found[:, :, undetermined] = np.nan
            warn_caller(
                f"The prediction is NaN in {counted(len(undetermined), 'row')}, first in row "
                f"{table.index[undetermined[0]]}. It would depend on a term that the data could not "
                f"identify, such as {self._unidentified()}."
            )
        return self._prediction(found, table.index)

    def _rearranged(self, found: Floats) -> Floats:
        return found

    def _unidentified(self) -> str:
        return self.dropped_terms[-1] if self.dropped_terms else "an absorbed effect"

    def fixef(self) -> Any:
        """Return the effects that the formula absorbed after its bar.

        Returns
        -------
        Series, or DataFrame for a list of τ
            The intercept, and each level's difference from the first, as with dummies.
        """
        if self._effects is None:
            raise ValueError('the formula absorbs no effects, as "y ~ x | firm" would')
        return self._labelled(self._effects.coefs, pd.Index(self._effects.names))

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
        low, high = self._ends(alpha)
        table = self._table(self._terms, self._coefs, self._errors(), alpha)
        return table.assign(conf_low=low.ravel(), conf_high=high.ravel())

    def _table(
        self, names: list[str], estimates: Floats, errors: Errors, alpha: float, targets: Any = 0.0
    ) -> pd.DataFrame:
        """The arrays are by quantile and name."""
        check_number("alpha", alpha, above=0, below=1)
        by_quantile = t_columns(estimates, errors, alpha, targets)
        columns = {name: values.ravel() for name, values in by_quantile.items()}
        identifiers = {"term": names * len(self._coefs), **self._identifiers(len(names))}
        return pd.DataFrame(identifiers | columns)

    def _identifiers(self, n_names: int) -> dict[str, Any]:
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
        shown = np.flatnonzero(self._is_in_summary)
        arrays = self._coefs, self._errors().values, self._t(), self._p(), *self._ends(alpha)
        columns = summaries.Columns(*(values[:, shown] for values in arrays))
        names = [self._terms[j] for j in shown]
        has_errors = self._ranks is None
        if self._columns is not None and len(self._columns) > 1:
            layout = summaries.side_by_side(names, columns, self._columns, alpha, has_errors)
        else:
            layout = summaries.one_fit(names, columns, alpha, has_errors)
        header, rows, notes = layout
        return Summary(f"{self._model}: {self.formula}", header, rows, [*notes, *self.notes])

    @property
    def _is_in_summary(self) -> Flags:
        return self._is_reported if self._is_listed is None else self._is_listed

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    # The plug-in interface of maketables, which sets several fits side by side.

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        self._require_covariance()
        if len(self._coefs) > 1:
            raise ValueError("maketables takes one quantile from each fit: make a fit for each tau")
        columns = {"b": self._coefs, "se": self._errors().values, "t": self._t(), "p": self._p()}
        for level in (95, 90):
            columns[f"ci{level}l"], columns[f"ci{level}u"] = self._ends(1 - level / 100)
        table = pd.DataFrame({name: values[0] for name, values in columns.items()}, self._terms)
        return table[self._is_in_summary]

    @property
    def __maketables_depvar__(self) -> str:
        return self._response

    @property
    def __maketables_fixef_string__(self) -> str | None:
        return None if self._effects is None else "+".join(self._effects.variables)

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {"tau": "Quantile", "pseudo_r2": "Pseudo R¹"}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return list(self._statistics())

    def __maketables_stat__(self, key: str) -> Any:
        return self._statistics().get(key)

    def _statistics(self) -> dict[str, Any]:
        return {"N": self.nobs}


def warn_if_unknown(errors: Floats) -> None:
    if count := int(np.count_nonzero(np.isnan(errors))):
        warn_caller(
            f"There is no standard error for {count:,} of these {errors.size:,} estimates. They involve a "
            "coefficient that has none, or their variance is lost in rounding, as it is for a column "
            "far from zero that was not centred."
        )
