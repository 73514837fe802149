"""Unpenalized quantile and Huber regression from a formula, with standard errors."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sncd._inference import huber, quantiles, tables
from sncd._inference.bootstrap import Draws
from sncd._inference.design import Design, build_design
from sncd._input.checks import check_choice, check_count, check_flag, check_number
from sncd._kernels.arrays import Floats
from sncd._output.messages import counted
from sncd.losses import Quantile
from sncd.results import HuberFit, QuantileFit, _callers_names

_DESCRIBED = {
    "nid": "nid, a sandwich with a density for each row",
    "iid": "iid, which takes the noise to be alike in all rows",
    "ker": "ker, a sandwich with Powell's kernel",
    "cluster": "the clustered sandwich",
    "boot": "a bootstrap of the {}, with {} draws and seed {}",
}


def _shared_fields(
    formula: str,
    design: Design,
    how: str,
    betas: Floats,
    residuals: Floats,
    covariance: Floats,
    notes: list[str],
) -> dict[str, Any]:
    rows = f"{len(design.y):,} {'rows' if design.weights is None else 'weighted rows'}"
    if design.clusters is not None:
        rows += f" in {design.clusters.max() + 1:,} clusters"
    return {
        "formula": formula,
        "nobs": len(design.y),
        "df_resid": design.degrees_of_freedom,
        "dropped_terms": design.dropped,
        "notes": [f"{rows}. Standard errors: {how}.", *design.notes, *notes],
        "_response": design.response,
        "_terms": design.names,
        "_has_intercept": design.has_intercept,
        "_is_reported": design.geometry.is_reported,
        "_is_kept": design.is_kept,
        "_coefs": design.coefficients(betas),
        "_covariance": covariance,
        "_y": design.y + design.y_origin,
        "_residuals": residuals,
        "_index": design.index,
        "_encoder": design.encoder,
    }


def quantreg(
    formula: str,
    data: Any,
    tau: float | Sequence[float] = 0.5,
    weights: Any = None,
    se: str = "nid",
    cluster: Any = None,
    n_boot: int = 200,
    seed: int = 0,
    *,
    n_jobs: int | None = None,
    progress: bool = False,
) -> QuantileFit:
    """Fit a quantile regression exactly, and estimate its standard errors.

    Rows with a missing value are dropped, and so is a column that the earlier ones explain. The
    summary reports both.

    Parameters
    ----------
    formula : str
        Such as "log(wage) ~ education * region + bs(age, df=4)", in formulaic's syntax. As in R,
        `^` is a power and `factor` makes a label.
    data : DataFrame or dict
        From pandas, Polars or another library that Narwhals reads.
    tau : float or list of float, default=0.5
        The quantile. A list gives a column for each, and their joint covariance.
    weights : str or array-like, optional
        A column, or a number for each row, that multiplies its loss. As in R they are not counts:
        a weight of 2 gives the coefficients of a repeated row, but not its standard errors.
    se : {"nid", "iid", "ker", "boot"}, default="nid"
        "nid" and "ker" allow the noise to differ between rows, "iid" does not, and "boot" is a
        weighted bootstrap. The first three are as in R's quantreg.
    cluster : str or array-like, optional
        A column, or a label for each row. The bootstrap then draws one weight for each cluster,
        and any other `se` gives the clustered sandwich of Parente and Santos Silva.
    n_boot : int, default=200
        The number of bootstrap draws.
    seed : int, default=0
        The seed of those draws.
    n_jobs : int, optional
        Threads for the bootstrap; -1 for one per core. The draws stay the same.
    progress : bool, default=False
        Whether the bootstrap shows a progress bar.

    Returns
    -------
    QuantileFit
        Print it for the table.

    Examples
    --------
    >>> import numpy as np, sncd
    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(1, 3, 500)
    >>> fit = sncd.quantreg("y ~ x", {"x": x, "y": x * rng.exponential(size=500)}, tau=[0.25, 0.75])
    >>> fit.params.shape
    (2, 2)
    >>> fit.test_equal_slopes().pvalue < 0.01
    True
    """
    is_list = np.ndim(tau) > 0
    taus = [float(Quantile(each).tau) for each in (list(tau) if is_list else [tau])]  # type: ignore[arg-type]
    if not taus or len(set(taus)) < len(taus):
        raise ValueError(f"tau must hold one quantile or more, each once, but got {taus}")
    check_choice("se", se, quantiles.METHODS)
    if n_jobs not in (None, -1):
        check_count("n_jobs", n_jobs, 1)
    draws = Draws(
        check_count("n_boot", n_boot, 2),
        check_count("seed", seed, 0),
        n_jobs,
        check_flag("progress", progress),
    )
    design = build_design(formula, data, weights, cluster, _callers_names(), 1.0)
    se, said = quantiles.settle_method(design, taus, se)
    betas, residuals, covariance, notes = quantiles.estimate(design, taus, se, draws)
    is_clustered = design.clusters is not None
    how = _DESCRIBED[se].format("clusters" if is_clustered else "rows", n_boot, seed)
    return QuantileFit(
        **_shared_fields(formula, design, how, betas, residuals, covariance, said + notes),
        _model="Quantile regression" + f" at τ = {taus[0]:g}" * (len(taus) == 1),
        tau=tuple(taus) if is_list else taus[0],
        se=se,
        n_clusters=design.degrees_of_freedom + 1 if is_clustered else None,
    )


def rlm(
    formula: str, data: Any, k: float = 1.345, weights: Any = None, cluster: Any = None
) -> HuberFit:
    """Fit a Huber regression whose scale is estimated with it, as MASS's `rlm` does when run to convergence.

    It resists outliers in the response, but not rows that are far out in the other columns.

    Parameters
    ----------
    formula : str
        As in `quantreg`.
    data : DataFrame or dict
        As in `quantreg`.
    k : float, default=1.345
        Residuals beyond k times the scale are downweighted. The default loses 5% of efficiency on
        normal noise.
    weights : str or array-like, optional
        A column, or a number for each row, in inverse proportion to its variance.
    cluster : str or array-like, optional
        A column, or a label for each row, for clustered standard errors.

    Returns
    -------
    HuberFit
        Print it for the table. Its `weights` show the outliers.

    Examples
    --------
    >>> import sncd
    >>> fit = sncd.rlm("y ~ x", {"x": range(8), "y": [0.1, 0.9, 2.2, 2.9, 40, 5.1, 5.8, 7.1]})
    >>> round(float(fit.params["x"]), 1), int(fit.weights.idxmin())
    (1.0, 4)
    """
    k = check_number("k", k, above=0)
    design = build_design(formula, data, weights, cluster, _callers_names(), 0.5)
    beta, residuals, covariance, scale, row_weights, notes = huber.estimate(design, k)
    how = (
        "Huber's, which take the noise to be alike in all rows"
        if design.clusters is None
        else _DESCRIBED["cluster"]
    )
    notes = [
        f"The scale is {tables.figure(scale)}. Beyond {k:g} times that, {counted(int((row_weights < 1).sum()), 'row')} got less weight.",
        *notes,
    ]
    fields = _shared_fields(formula, design, how, beta[None], residuals[None], covariance, notes)
    return HuberFit(**fields, _model="Huber regression", k=k, scale=scale, _weights=row_weights)
