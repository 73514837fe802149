"""The part of `inference` that times a whole call beside its rivals."""

from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec

import numpy as np
import pandas as pd
from formulaic import model_matrix

import sncd
from baselines._noncrossing import least_total_loss
from baselines.r_inference import Job, ask_r
from reproduce.harness.experiment import Row
from reproduce.harness.methods import repeat
from reproduce.harness.render import Table, digits, scientific
from reproduce.sources import tables as sources

RIVAL_LIMIT = 120.0
ENGEL = "quantreg/engel", "foodexp ~ income"
CPS = (
    "AER/CPS1988",
    "log(wage) ~ experience + I(experience^2) + education * ethnicity + smsa + region + parttime",
)
NORMAL, SPLINES = "simulated/1,000 × 10", "simulated/3,000 rows on 12 splines"
TIMED = (  # the table and formula, se, and quantreg's choices of method and bsmethod
    (*ENGEL, "boot", ("br xy", "br wxy", "br pxy", "br pwxy")),
    (*CPS, "boot", ("pfn pxy", "pfn pwxy", "fn pwxy")),
    (*CPS, "nid", ("fn", "pfn")),
    (NORMAL, "y ~ .", "rank", ("br",)),
)
WORKS = {
    "boot": "200 bootstrap fits",
    "nid": "nid errors",
    "rank": "rank intervals",
    "joint": "9 quantiles that do not cross",
}


def _statsmodels_seconds(formula: str, table: pd.DataFrame) -> float:
    from statsmodels.formula.api import quantreg

    formula = formula.replace("^", "**").replace("log(", "np.log(")
    return min(repeat(lambda: quantreg(formula, table).fit(0.5), 5, 2.0)[1])


def _normal_table() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((1000, 9))).add_prefix("x")
    return table.assign(y=table.sum(axis=1) + rng.standard_t(3, 1000))


def _joint_times() -> Iterator[Row]:
    """Rows are scarce at high x, so the separate fits cross there."""
    rng = np.random.default_rng(0)
    x = rng.exponential(size=3000)
    y = np.sin(2 * x) + (1 + x) * rng.standard_t(4, 3000)
    taus = [k / 10 for k in range(1, 10)]
    ours = partial(sncd.quantreg, "y ~ bs(x, df=11)", {"x": x, "y": y}, taus, noncrossing=True)
    loss = sum(sncd.Quantile(tau)(r.to_numpy()).sum() for tau, r in ours().resid.items())
    row = {"table": SPLINES, "se": "joint"}
    yield row | {"method": "sncd", "seconds": min(repeat(ours, 50, 2.0)[1])}
    X = model_matrix("0 + bs(x, df=12, include_intercept=True)", pd.DataFrame({"x": x})).to_numpy()
    for method, name in (("highs-ds", "dual simplex"), ("highs-ipm", "interior point")):
        least, seconds = repeat(
            partial(least_total_loss, X, y, taus, np.ones(3000), method), 3, 5.0
        )
        yield row | {"method": f"HiGHS {name}", "seconds": min(seconds), "excess": loss / least - 1}


def _times(name: str, formula: str, se: str, choices: tuple[str, ...]) -> Iterator[Row]:
    table = _normal_table() if name == NORMAL else sources.load(name)
    row = {"table": name, "se": se}
    ours = partial(sncd.quantreg, formula, table, se=se)
    ours()
    yield row | {"method": "sncd", "seconds": min(repeat(ours, 50, 2.0)[1])}
    jobs = [
        Job(table, formula, " ".join(["seconds", choice.split()[0], se, *choice.split()[1:]]))
        for choice in choices
    ]
    for choice, found in zip(choices, ask_r(jobs, RIVAL_LIMIT), strict=True):
        yield (
            row
            | {"method": f"quantreg {choice}"}
            | ({"r_said": found} if isinstance(found, str) else {"seconds": found[0]})
        )
    if se == "nid" and find_spec("statsmodels"):
        yield row | {"method": "statsmodels", "seconds": _statsmodels_seconds(formula, table)}


def measure(case: int) -> Iterator[Row]:
    """The last of the `len(TIMED) + 1` cases is the joint fit."""
    return _joint_times() if case == len(TIMED) else _times(*TIMED[case])


def summarize(rows: pd.DataFrame) -> Table:
    lines = []
    for (name, se), some in rows.dropna(subset="seconds").groupby(["table", "se"], sort=False):
        work = f"{str(name).split('/')[1]}, {WORKS[str(se)]}"
        lines += [
            [work, method, digits(seconds), digits(seconds / some["seconds"].iloc[0])]
            for method, seconds in some[["method", "seconds"]].to_numpy()
        ]
    caption = (
        "A median fit with standard errors, from the formula and the data frame, on one thread, best of several warm runs. quantreg's rows name "
        "the method of rq and that of the bootstrap. statsmodels has its own errors, from one pooled density."
    )
    if rows["excess"].notna().any():
        caption += (
            " HiGHS gets the dual LP, with every row's constraints, and gives no errors. Its objective and "
            f"ours differ by a share of {scientific(rows['excess'].abs().max())}."
        )
    return Table(caption, ["Work", "Method", "Seconds", "Our speed-up"], lines, 2)
