"""Unpenalized quantile and Huber regression from a formula, with standard errors."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sncd.compiled.arrays import Floats
from sncd.formula.names import callers_names
from sncd.inference import huber, quantiles, summaries
from sncd.inference.bootstrap import Draws
from sncd.inference.design import Design, build_design
from sncd.inference.effects import Effects
from sncd.inference.results import HuberFit, QuantileFit
from sncd.inference.sampling import Sampling
from sncd.inference.size import Request
from sncd.inference.taus import check_taus
from sncd.inputs.checks import check_choice, check_count, check_flag, check_jobs, check_number
from sncd.output.messages import counted

_DESCRIBED = {
    "robust": "Standard errors: robust to unequal noise",
    "nid": "Standard errors: nid, a sandwich with a density for each row",
    "iid": "Standard errors: iid, which takes the noise to be alike in all rows",
    "ker": "Standard errors: ker, a sandwich with Powell's kernel",
    "cluster": "Standard errors: the clustered sandwich",
    "hac": "Standard errors: Newey and West's sandwich, up to lag {lag}",
    "boot": "Standard errors: a bootstrap of the {units}, with {n_boot} draws and seed {seed}",
    "rank": "Intervals: from rank tests, which take the noise to be alike in all rows",
}


def _method(se: str, sampling: Sampling) -> tuple[str, str]:
    """Return the estimator, and its name in a result. Dependent rows have only one sandwich."""
    sampling.check()
    sampling.check_method(se)
    if se == "boot" or (sampling.cluster is None and sampling.hac is None):
        return se, se
    return "robust", "cluster" if sampling.hac is None else "hac"


def _describe(design: Design, method: str, **details: Any) -> str:
    is_weighted = design.weights is not None and design.counts is None
    rows = f"{design.n_rows:,} {'weighted rows' if is_weighted else 'rows'}"
    if design.counts is not None:
        rows += f", counted from {len(design.y):,}"
    if counts := design.dependence.n_clusters:
        rows += f" in {' and '.join(f'{count:,}' for count in counts)} clusters"
    units = "clusters" if counts else "rows"
    return (
        f"{rows}. {_DESCRIBED[method].format(lag=design.dependence.lag, units=units, **details)}."
    )


def _shared_fields(
    formula: str, design: Design, betas: Floats, residuals: Floats
) -> dict[str, Any]:
    coefs = design.coefficients(betas)
    is_shown = ~design.is_effect
    is_kept = design.geometry.is_kept.copy()
    is_kept[is_kept] = is_shown
    return {
        "formula": formula,
        "nobs": design.n_rows,
        "df_resid": design.degrees_of_freedom,
        "dropped_terms": design.dropped,
        "_response": design.response,
        "_terms": [design.names[j] for j in np.flatnonzero(is_shown)],
        "_has_intercept": bool(design.has_intercept and is_shown[0]),
        "_is_reported": design.is_reported[is_shown],
        "_is_listed": design.is_listed[is_shown],
        "_is_kept": is_kept,
        "_null_direction": design.null_direction,
        "_coefs": coefs[:, is_shown],
        "_effects": Effects.of(design, coefs),
        "_y": design.observed,
        "_residuals": residuals,
        "_index": design.index,
        "_sample": design.sample,
        "_encoder": design.encoder,
    }


def quantreg(
    formula: str,
    data: Any,
    tau: float | Sequence[float] = 0.5,
    weights: Any = None,
    se: str = "robust",
    cluster: Any = None,
    n_boot: int = 200,
    seed: int = 0,
    *,
    weight_type: str = "analytic",
    hac: int | None = None,
    noncrossing: bool = False,
    random_state: int | None = None,
    n_jobs: int | None = None,
    progress: bool = False,
    context: Mapping[str, Any] | None = None,
) -> QuantileFit:
    """Fit a quantile regression exactly, and estimate its standard errors.

    Rows with a missing value are dropped, and so is a column that the earlier ones explain. The
    summary reports both.

    Parameters
    ----------
    formula : str
        Such as "log(wage) ~ education * region + bs(age, df=4)", in formulaic's syntax. As in R,
        `^` is a power, `factor` makes a variable categorical, and `offset(e)` has the coefficient 1.
        "y ~ x | firm + year" absorbs the effects of firm and year.
    data : DataFrame or dict
        From pandas, Polars or another library that Narwhals reads.
    tau : float or list of float, default=0.5
        The quantile. A list gives a column for each, and their joint covariance.
    weights : str or array-like, optional
        A column, or a number for each row, that multiplies its loss.
    se : {"robust", "nid", "iid", "ker", "boot", "rank"}, default="robust"
        "robust" allows for unequal noise, rare levels and small samples. "nid", "iid" and "ker" give
        the standard errors of R's quantreg, and "rank" its intervals. "boot" is a weighted bootstrap.
    cluster : str or array-like, or a list of two, optional
        A column, or a key for each row. The bootstrap then draws one weight for each cluster,
        and any other `se` gives the robust sandwich, summed by cluster.
    n_boot : int, default=200
        The number of bootstrap draws.
    seed : int, default=0
        The seed of those draws.
    weight_type : {"analytic", "frequency", "sampling"}, default="analytic"
        What `weights` mean to the standard errors. Analytic weights are R's. Frequency weights count
        repeats of a row. Sampling weights are a survey's: one over the chance of being drawn.
    hac : int, optional
        For rows in the order of time: Newey and West's standard errors, up to this lag.
    noncrossing : bool, default=False
        Whether to fit a list of quantiles jointly, so that they are in order on every row of the data.
    random_state : int, optional
        `seed`, under the name that `cross_validate` and scikit-learn use. It takes precedence.
    n_jobs : int, optional
        Threads for the bootstrap; -1 for one per core, -2 for one fewer. The draws stay the same.
    progress : bool, default=False
        Whether the bootstrap shows a progress bar.
    context : dict, optional
        Functions and values for the formula, by name. Without it they are looked for where
        `quantreg` is called, which fails under joblib, or for a function's own names in a comprehension.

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
    taus = check_taus(tau)
    check_choice("se", se, quantiles.METHODS)
    if random_state is not None:
        seed = check_count("random_state", random_state, 0)
    draws = Draws(
        check_count("n_boot", n_boot, 2),
        check_count("seed", seed, 0),
        check_jobs(n_jobs),
        check_flag("progress", progress),
    )
    check_flag("noncrossing", noncrossing)
    sampling = Sampling(weights, weight_type, cluster, hac)
    se, name = _method(se, sampling)
    request = Request(n_fits=len(taus), n_draws=n_boot if se == "boot" else 0)
    design = build_design(formula, data, sampling, callers_names(context), request)
    found = quantiles.estimate(design, taus, se, draws, noncrossing)
    method = _describe(design, name, n_boot=n_boot, seed=seed)
    model = "Quantile regression" if len(taus) > 1 else f"Quantile regression at τ = {taus[0]:g}"
    return QuantileFit(
        **_shared_fields(formula, design, found.betas, found.residuals),
        notes=[method, *design.notes, *found.notes],
        tau=tuple(taus) if np.ndim(tau) > 0 else taus[0],
        se=name,
        n_clusters=min(design.dependence.n_clusters, default=None),
        _model=model,
        _gap=found.gap,
        _covariance=found.uncertainty.covariance,
        _draws=found.uncertainty.draws,
        _is_noncrossing=noncrossing,
        _ranks=found.uncertainty.ranks,
        _has_rounded_taus=taus != np.ravel(list(tau) if np.ndim(tau) else tau).tolist(),  # type: ignore[arg-type]
    )


def rlm(
    formula: str,
    data: Any,
    k: float = 1.345,
    weights: Any = None,
    cluster: Any = None,
    *,
    se: str = "robust",
    weight_type: str = "analytic",
    hac: int | None = None,
    context: Mapping[str, Any] | None = None,
) -> HuberFit:
    """Fit a Huber regression whose scale is estimated with it, as MASS's `rlm` does when run to convergence.

    It resists outliers in the response, but not rows that are far out in the other columns. It
    warns if such rows carry the fit.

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
        A column, or a number for each row, by default in inverse proportion to its variance.
    cluster : str or array-like, or a list of two, optional
        A column, or a key for each row, for clustered standard errors.
    se : {"robust", "iid"}, default="robust"
        "robust" allows for unequal noise. "iid" takes it to be alike in all rows, and gives MASS's
        standard errors. With `cluster` or `hac`, both give that sandwich.
    weight_type : {"analytic", "frequency", "sampling"}, default="analytic"
        As in `quantreg`. Here it changes the coefficients too.
    hac : int, optional
        As in `quantreg`.
    context : dict, optional
        As in `quantreg`.

    Returns
    -------
    HuberFit
        Print it for the table. Its `weights` show the rows far from the fit.

    Examples
    --------
    >>> import sncd
    >>> fit = sncd.rlm("y ~ x", {"x": range(8), "y": [0.1, 0.9, 2.2, 2.9, 40, 5.1, 5.8, 7.1]})
    >>> round(float(fit.params["x"]), 1), int(fit.weights.idxmin())
    (1.0, 4)
    """
    k = check_number("k", k, above=0)
    sampling = Sampling(weights, weight_type, cluster, hac)
    check_choice("se", se, huber.METHODS)
    se, name = _method(se, sampling)
    request = Request(weight_power=0.5, pools_noise=se == "iid")
    design = build_design(formula, data, sampling, callers_names(context), request)
    found = huber.estimate(design, k, se)
    downweighted = counted(design.count(found.weights < 1), "row")
    scale = f"The scale is {summaries.figure(found.scale)}. Beyond {k:g} times that, {downweighted} got less weight."
    return HuberFit(
        **_shared_fields(formula, design, found.beta[None], found.residuals[None]),
        notes=[_describe(design, name), *design.notes, scale, *found.notes],
        k=k,
        scale=found.scale,
        se=name,
        _model="Huber regression",
        _gap=found.gap,
        _covariance=found.covariance,
        _weights=found.weights,
    )
