"""The tables of Figure 2."""

import math
from collections.abc import Callable, Iterable

import pandas as pd

from reproduce.harness.render import MISSING, Table, digits, scientific
from reproduce.paper.figure2.estimates import COVERAGE, MOST_LEFT_OUT, Estimate, Sample
from reproduce.paper.figure2.fits import HQREG, LP_LIMIT
from reproduce.paper.figure2.sampling import OVER_BUDGET, Simulation, count_behind
from reproduce.sources.paper import PRINTED, TAUS

TITLES = {"sncd": "SNCD", "exact": "Exact solver"}
PAPER = PRINTED["figure2"]
SHARES = [f"Below {scientific(PAPER['majority_below'])}", f"Above {scientific(PAPER['highest'])}"]
COUNTS = ["Fits", "Over budget", "Of those, finished", "Unconverged", "As a share"]
NONE_FINISHED = (
    f"Where none of a row's fits over budget was finished, they are left out if they are at most {MOST_LEFT_OUT:.0%} of it, "
    "and otherwise it shows dashes."
)


def percent(share: float) -> str:
    return f"{share:.1%}" if share == 0 or share >= 0.001 else f"{share:.2%}"


def with_interval(estimate: Estimate, show: Callable[[float], str]) -> str:
    if math.isnan(estimate.value):
        return MISSING
    interval = f" ({show(estimate.low)}, {show(estimate.high)})"
    return show(estimate.value) + ("" if math.isnan(estimate.low) else interval)


def unconverged(sample: Sample) -> Estimate:
    return sample.mean(sample.rows["sncd_status"] == "unconverged")


def tables(rows: pd.DataFrame, title: str, design: Simulation, added: list[str]) -> list[Table]:
    groups = [
        *((f"τ = {tau:g}", rows[rows["tau"] == tau]) for tau in TAUS),
        ("n > p", rows[rows["n"] > rows["p"]]),
        ("n = p", rows[rows["n"] == rows["p"]]),
        ("n < p", rows[rows["n"] < rows["p"]]),
        ("All", rows),
    ]
    by_shape = [(f"{n} × {p}", part) for (n, p), part in rows.groupby(["n", "p"])]
    by_index = [(f"{index}", part) for index, part in rows.groupby("index")]
    return [
        _by_group(f"{title} {_method(rows, design)}", "Fits with", groups, (0.25, 0.5, 0.75)),
        _bounds(groups),
        _by_group(
            f"SNCD by the index of λ, from λmax down. {NONE_FINISHED}", "Index", by_index, (0.5,)
        ),
        _by_group(f"SNCD by shape. {NONE_FINISHED}", "n × p", by_shape, (0.5,)),
        _other_solvers(rows, added),
    ]


def _method(rows: pd.DataFrame, design: Simulation) -> str:
    references, statuses = rows["reference"].value_counts(), rows["sncd_status"].value_counts()
    text = (
        f"D is the relative excess of SNCD's objective at a random λ of the grid. The paper's D lies between "
        f"{scientific(PAPER['lowest'])} and {scientific(PAPER['highest'])}, mostly below {scientific(PAPER['majority_below'])}. "
        f"The optimum is the LP's where n × p ≤ {LP_LIMIT:,} ({references.get('LP', 0):,} fits), and elsewhere the exact "
        f"solver's bound, checked in plain NumPy ({references.get('bound', 0):,}). In brackets: {COVERAGE:.0%} intervals, from "
        "resampling data sets, and at least as wide as the binomial's for the effective number of fits. Unconverged counts the finished fits that reached 10,000 sweeps at that λ."
    )
    if statuses.get(OVER_BUDGET):
        text += (
            f" Each fit may visit {design.budget:g} values of X. A random sample of those that need more is finished and "
            "weighted to stand for all of them, in every share and quartile. The extremes are those seen."
        )
    if n_behind := count_behind(design, rows):
        text += f" {n_behind:,} of the fits over budget have had only a smaller one so far."
    if statuses.get("capped"):
        text += f" {statuses['capped']:,} fits that met the time cap are left out."
    return text


def _figures(sample: Sample, quantiles: Iterable[float]) -> list[str]:
    shares = PAPER["majority_below"] > sample.D, PAPER["highest"] < sample.D
    least, largest = (sample.D[0], sample.D[-1]) if len(sample.D) else (math.nan, math.nan)
    return [
        scientific(least),
        *(with_interval(sample.quantile(share), scientific) for share in quantiles),
        scientific(largest),
        *(with_interval(sample.mean(flags), percent) for flags in shares),
    ]


def _headings(quantiles: Iterable[float]) -> list[str]:
    names = {0.25: "Q1", 0.5: "Median", 0.75: "Q3"}
    return ["Min", *(names[share] for share in quantiles), "Max", *SHARES]


def _by_group(
    caption: str, label: str, groups: list[tuple[str, pd.DataFrame]], quantiles: tuple[float, ...]
) -> Table:
    lines = []
    for name, part in groups:
        if len(part):
            sample = Sample(part)
            n_unconverged = (part["sncd_status"] == "unconverged").sum()
            counts = len(part), sample.n_over, sample.n_finished_over, n_unconverged
            shown = [f"{count:,}" for count in counts]
            share = with_interval(unconverged(sample), percent)
            lines.append([name, *shown, share, *_figures(sample, quantiles)])
    return Table(caption, [label, *COUNTS, *_headings(quantiles)], lines)


def _bounds(groups: list[tuple[str, pd.DataFrame]]) -> Table:
    lines = []
    for name, part in groups:
        if len(part):
            D = part["sncd_D"].astype(float)
            is_open = D.isna()
            flags = PAPER["majority_below"] > D, PAPER["highest"] < D
            spans = [f"{percent(one.mean())} to {percent((one | is_open).mean())}" for one in flags]
            lines.append([name, f"{is_open.sum():,}", *spans])
    caption = "Bounds that need no weights: each share if none of the unfinished fits counts towards it, and if all do."
    return Table(caption, ["Fits with", "Unfinished", *SHARES], lines)


def hqreg_subsample(rows: pd.DataFrame) -> pd.DataFrame:
    """Every fit of it was finished, whatever its work, so it needs no weights."""
    return rows[rows.reindex(columns=[f"{HQREG}_D"])[f"{HQREG}_D"].notna()]


def _other_solvers(rows: pd.DataFrame, added: list[str]) -> Table:
    paired = hqreg_subsample(rows)
    quartiles = (0.25, 0.5, 0.75)
    rows = rows.reindex(columns=rows.columns.union([f"{name}_D" for name in added], sort=False))
    samples = {name: Sample(rows, name) for name in added}
    if len(paired):
        samples |= {HQREG: Sample(paired, HQREG), "SNCD, on the same fits": Sample(paired)}
    lines = [[name, f"{len(one.D):,}", *_figures(one, quartiles)] for name, one in samples.items()]
    exact = Sample(rows, "exact", resamples=0)
    lines.append([TITLES["exact"], f"{len(exact.D):,}", *_figures(exact, quartiles)])
    caption = "Other solvers. The exact solver's D is rounding, its own or the LP's."
    if len(paired):
        caption += " hqreg ran on a random subsample of all the fits."
    for name, failures in rows.filter(regex="(?<!lp)_failure$").items():
        solver = str(name).removesuffix("_failure")
        caption += (
            f" {solver} failed in {failures.count():,} fits, as here: {failures.dropna().iloc[0]}."
        )
    return Table(caption, ["Solver", "Fits", *_headings(quartiles)], lines)


def cost(rows: pd.DataFrame, n_fits: int) -> Table:
    sample = Sample(rows)
    lines = []
    for name in ("sncd", "exact", "lp"):
        spent = rows[f"{name}_seconds"].sum()
        each = sample.mean(sample.rows[f"{name}_seconds"])
        whole = Estimate(*(value * n_fits / 3600 for value in each))
        lines.append([TITLES.get(name, "LP"), digits(spent / 3600), with_interval(whole, digits)])
    caption = "Core-hours of processor time, apart from making the data. A few huge fits weigh heavily in the estimate."
    return Table(caption, ["Solver", "These rows", f"Finishing all {n_fits:,} fits"], lines)
