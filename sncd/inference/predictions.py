"""Predictions with standard errors."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
from scipy import special

from sncd.inputs.checks import check_number
from sncd.output.pickles import Versioned


@dataclass(frozen=True, eq=False, repr=False)
class Prediction(Versioned):
    """The result of `get_prediction`.

    Its intervals are for the fitted quantile or centre, not for a new row's response.

    Attributes
    ----------
    predicted_mean : Series, or DataFrame for a list of τ
        As from `predict`.
    se_mean : Series, or DataFrame for a list of τ
        Its standard errors.
    df : int, Series or DataFrame
        The degrees of freedom of t: one for all, or shaped as `se_mean`.
    """

    predicted_mean: Any
    se_mean: Any
    df: Any

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the predictions with their confidence intervals.

        Parameters
        ----------
        alpha : float, default=0.05
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            With mean, mean_se, mean_ci_lower and mean_ci_upper. For a list of τ,
            `summary_frame()[tau]` is such a table.
        """
        check_number("alpha", alpha, above=0, below=1)
        mean = self.predicted_mean
        half = special.stdtrit(self.df, 1 - alpha / 2) * self.se_mean
        parts = {
            "mean": mean,
            "mean_se": self.se_mean,
            "mean_ci_lower": mean - half,
            "mean_ci_upper": mean + half,
        }
        table = pd.concat(parts, axis=1)
        if isinstance(mean, pd.Series):
            return table
        return table.swaplevel(axis=1)[[(tau, name) for tau in mean.columns for name in parts]]

    def __repr__(self) -> str:
        return repr(self.summary_frame())
