"""Rules on Tables 3, 4 and 5: times, violations and divergence."""

import re
from collections.abc import Callable
from itertools import pairwise

import pandas as pd

from reproduce.harness.results import Result
from reproduce.paper import table3, table4, table5
from reproduce.paper.judging.claim import (
    INCONCLUSIVE,
    Figures,
    Rule,
    all_of,
    decided,
    with_diagnostics,
)
from reproduce.paper.judging.intervals import (
    each_within,
    growth,
    log_ratios,
    log_times,
    mean,
    summary,
    times_as,
    within,
)
from reproduce.paper.timing import CELL, printed_rows

NO_SLOWER = 1.1
SMALL_GAMMAS = (1.0, 0.1, 0.01)
PAPERS_GLMNET = "2.0"


def printed_times(table: str) -> pd.DataFrame:
    """Return one of the paper's timing tables in the shape of our rows."""
    columns = {"table3": table3.COLUMNS, "table4": table4.COLUMNS, "table5": table5.COLUMNS}[table]
    return with_diagnostics(printed_rows(table, columns).assign(runs=0))


def of_loss(*losses: str) -> Callable[[pd.DataFrame], pd.DataFrame]:
    return lambda rows: rows[rows["loss"].isin(losses)]


def _finished(rows: pd.DataFrame, method: str) -> pd.DataFrame:
    """Return the paths that reached their end. Divergence is the subject of claims of its own."""
    timed = table4.split(rows)[0]
    return timed[(timed["method"] == method) & timed["diverged_at"].isna()].set_index(CELL)


def ratios(rows: pd.DataFrame, above: str, below: str) -> pd.DataFrame:
    return log_ratios(*(log_times(_finished(rows, method)) for method in (above, below)))


def can_compare(first: str, second: str) -> Callable[[pd.DataFrame], bool]:
    """Both must have finished at two values of p or more."""
    return lambda rows: ratios(rows, first, second).reset_index()["p"].nunique() > 1


def screening_pays(rows: pd.DataFrame) -> Figures:
    gains = ratios(rows, "NVS", "ASR")
    return summary(gains), all_of([within(mean(gains), 2), each_within(gains, 1)])


def screening_pays_in_every_cell(rows: pd.DataFrame) -> Figures:
    gains = ratios(rows, "NVS", "ASR")
    return summary(gains), each_within(gains, 2)


def grows_with_p(slower: str, faster: str) -> Rule:
    def judge(rows: pd.DataFrame) -> Figures:
        by_p = dict(iter(ratios(rows, slower, faster).groupby("p")))
        text = ", ".join(f"{times_as(mean(part))} at p = {p}" for p, part in by_p.items())
        steps = [within(growth(*pair), 1) for pair in pairwise(by_p.values())]
        return text, all_of([*steps, within(mean(by_p[max(by_p)]), 1)])

    return judge


def _violations(rows: pd.DataFrame) -> pd.DataFrame:
    counts = {method: _finished(rows, method)["violations"] for method in ("ASR", "SR")}
    return pd.DataFrame(counts).dropna()


def counts_violations(rows: pd.DataFrame) -> bool:
    return len(_violations(rows)) > 0


def fewer_violations(rows: pd.DataFrame) -> Figures:
    adaptive, strong = _violations(rows).sum()
    return f"{adaptive:,.0f} against {strong:,.0f}", decided(strong > 0 and adaptive <= strong / 2)


def no_violations(rows: pd.DataFrame) -> Figures:
    counts = _violations(rows)["SR"]
    return f"{counts.sum():,.0f} in {len(counts)} paths", decided(counts.sum() == 0)


def adapting_is_free(rows: pd.DataFrame) -> Figures:
    costs = ratios(rows, "ASR", "SR")
    return summary(costs), within(mean(costs), most=NO_SLOWER)


def _by_shape(rows: pd.DataFrame, loss: str, parameter: float) -> pd.DataFrame:
    own = rows[(rows["loss"] == loss) & (rows["parameter"] == parameter)]
    return log_times(_finished(own, "ASR").droplevel(["loss", "parameter"]))


def _steps_in_gamma(rows: pd.DataFrame) -> list[pd.DataFrame]:
    times = [_by_shape(rows, "huber", gamma) for gamma in SMALL_GAMMAS]
    return [log_ratios(smaller, larger) for larger, smaller in pairwise(times)]


def has_small_gammas(rows: pd.DataFrame) -> bool:
    return all(map(len, _steps_in_gamma(rows)))


def slower_at_small_gamma(rows: pd.DataFrame) -> Figures:
    steps = [mean(step) for step in _steps_in_gamma(rows)]
    texts = (
        f"{times_as(step)} from γ = {larger:g} to {smaller:g}"
        for step, (larger, smaller) in zip(steps, pairwise(SMALL_GAMMAS), strict=True)
    )
    return ", and ".join(texts), all_of(within(step, 1) for step in steps)


def _huber_over_squares(rows: pd.DataFrame) -> pd.DataFrame:
    squares = _by_shape(rows, "squared", 1.0)
    return pd.concat(log_ratios(_by_shape(rows, "huber", gamma), squares) for gamma in (1, 10, 100))


def has_large_gammas(rows: pd.DataFrame) -> bool:
    return len(_huber_over_squares(rows)) > 0


def huber_near_squares(rows: pd.DataFrame) -> Figures:
    costs = _huber_over_squares(rows)
    return summary(costs), all_of([within(mean(costs), most=1.5), each_within(costs, most=2.5)])


def near_glmnet(rows: pd.DataFrame) -> Figures:
    costs = ratios(rows, "ASR", "glmnet")
    return summary(costs), within(mean(costs), most=2)


def other_glmnet(result: Result) -> str:
    found = re.search(r"glmnet ([\d.]+)", result.facts.get("versions") or "")
    if found is None or found[1].startswith(PAPERS_GLMNET):
        return ""
    return f"The rule fails beside glmnet {found[1]}, but the paper ran glmnet {PAPERS_GLMNET}."


def _by_start(judge: Rule) -> Rule:
    """The paper does not say where SNA starts, so a verdict must be the same from both starts."""

    def judge_both(rows: pd.DataFrame) -> Figures:
        counts = table4.split(rows)[1]
        found = {start: judge(counts[counts["method"] == start]) for start in table4.STARTS}
        text = "; ".join(f"{start}, {figures}" for start, (figures, _) in found.items())
        verdicts = {verdict for _, verdict in found.values()}
        return text, verdicts.pop() if len(verdicts) == 1 else INCONCLUSIVE

    return judge_both


def counts_divergence(rows: pd.DataFrame) -> bool:
    counts = table4.split(rows)[1]
    return set(table4.STARTS) <= set(counts["method"]) and counts["n_lambdas"].nunique() > 1


def _rate(counts: pd.DataFrame) -> str:
    return f"{counts['n_diverged'].sum():.0f} of {counts['n_seeds'].sum():.0f}"


@_by_start
def diverges_where_hard(counts: pd.DataFrame) -> Figures:
    counts = counts[counts["n_lambdas"] == counts["n_lambdas"].max()]
    is_hard = table4.is_crossed(counts["n"], counts["p"], counts["parameter"])
    text = f"{_rate(counts[is_hard])} paths there and {_rate(counts[~is_hard])} elsewhere"
    return text, decided(((counts["n_diverged"] > 0) == is_hard).all())


@_by_start
def fails_on_coarse_grids(counts: pd.DataFrame) -> Figures:
    """Each cell counts once, since the densest grid has more seeds in some."""
    rates = (counts["n_diverged"] / counts["n_seeds"]).groupby(counts["n_lambdas"]).mean()
    text = ", ".join(f"{rate:.1%} with {count:,.0f} λ" for count, rate in rates.items())
    return text, decided(rates.iloc[0] > rates.iloc[-1])


def _convergence(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows["method"].isin(["ASR", "SR", "NVS"])].dropna(subset="unconverged")


def counts_convergence(rows: pd.DataFrame) -> bool:
    return len(_convergence(rows)) > 0


def sncd_converges(rows: pd.DataFrame) -> Figures:
    paths = _convergence(rows)
    n_unconverged = paths["unconverged"].sum()
    n_diverged = paths["diverged_at"].count()
    text = (
        f"{n_diverged} of {len(paths)} paths diverged, and {n_unconverged:,.0f} λ did not converge"
    )
    return text, decided(n_unconverged + n_diverged == 0)
