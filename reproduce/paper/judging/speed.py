"""Rules on Tables 3, 4 and 5: times, violations and divergence."""

from collections.abc import Callable

import pandas as pd
from scipy.stats import gmean

from reproduce.harness.render import digits
from reproduce.paper import table3, table4, table5
from reproduce.paper.judging.claim import Figures, Rule
from reproduce.paper.timing import CELL, printed_rows

NO_SLOWER = 1.1


def printed_times(table: str) -> pd.DataFrame:
    """Return one of the paper's timing tables in the shape of our rows."""
    columns = {"table3": table3.COLUMNS, "table4": table4.COLUMNS, "table5": table5.COLUMNS}[table]
    return printed_rows(table, columns)


def _column(rows: pd.DataFrame, method: str, name: str = "seconds") -> pd.Series:
    """Return one figure of each path that reached its end."""
    timed = table4.split(rows)[0].reindex(columns=[*CELL, "method", "diverged_at", name])
    finished = timed[(timed["method"] == method) & timed["diverged_at"].isna()]
    return finished.set_index(CELL)[name].astype(float)


def _ratio(rows: pd.DataFrame, slower: str, faster: str, name: str = "seconds") -> pd.Series:
    return (_column(rows, slower, name) / _column(rows, faster, name)).dropna()


def can_compare(first: str, second: str) -> Callable[[pd.DataFrame], bool]:
    """Both must have finished at two values of p or more."""
    return lambda rows: _ratio(rows, first, second).reset_index()["p"].nunique() > 1


def _span(ratios: pd.Series) -> str:
    return f"{digits(gmean(ratios))}×, from {digits(ratios.min())} to {digits(ratios.max())}"


def screening_pays(rows: pd.DataFrame) -> Figures:
    ratios = _ratio(rows, "NVS", "ASR")
    return _span(ratios), gmean(ratios) >= 2 and ratios.min() > 1


def screening_pays_in_every_cell(rows: pd.DataFrame) -> Figures:
    ratios = _ratio(rows, "NVS", "ASR")
    return _span(ratios), ratios.min() >= 2


def grows_with_p(slower: str, faster: str) -> Rule:
    def judge(rows: pd.DataFrame) -> Figures:
        by_p = _ratio(rows, slower, faster).groupby("p").agg(gmean)
        text = ", ".join(f"{digits(ratio)}× at p = {p}" for p, ratio in by_p.items())
        return text, len(by_p) > 1 and by_p.is_monotonic_increasing and by_p.iloc[-1] > 1

    return judge


def _violations(rows: pd.DataFrame) -> pd.DataFrame:
    counts = {method: _column(rows, method, "violations") for method in ("ASR", "SR")}
    return pd.DataFrame(counts).dropna().reset_index()


def counts_violations(is_squared: bool) -> Callable[[pd.DataFrame], bool]:
    return lambda rows: ((_violations(rows)["loss"] == "squared") == is_squared).any()


def fewer_violations(rows: pd.DataFrame) -> Figures:
    adaptive, strong = _violations(rows).query("loss != 'squared'")[["ASR", "SR"]].sum()
    return f"{adaptive:,.0f} against {strong:,.0f}", strong > 0 and adaptive <= strong / 2


def no_violations_for_squares(rows: pd.DataFrame) -> Figures:
    counts = _violations(rows).query("loss == 'squared'")["SR"]
    return f"{counts.sum():,.0f} in {len(counts)} paths", counts.sum() == 0


def adapting_is_free(rows: pd.DataFrame) -> Figures:
    ratios = _ratio(rows[rows["loss"] != "squared"], "ASR", "SR")
    text = f"{_span(ratios)}, slower in {(ratios > 1).sum()} of {len(ratios)} cells"
    return text, gmean(ratios) <= NO_SLOWER


def why_adapting_costs(rows: pd.DataFrame) -> str:
    sweeps = _ratio(rows[rows["loss"] != "squared"], "ASR", "SR", "iterations")
    count = f" It takes {digits(gmean(sweeps))}× as many." if len(sweeps) else ""
    return (
        f"ASR avoids violations by keeping more columns than SR, so its sweeps are longer.{count}"
    )


def _by_gamma(rows: pd.DataFrame, columns: list[object]) -> pd.DataFrame:
    """Return ASR's times for each γ or "squared" in `columns`, in the shapes that have them all."""
    times = _column(rows, "ASR").reset_index()
    times["column"] = times["parameter"].astype(object).where(times["loss"] == "huber", "squared")
    table = times.set_index(["n", "p", "column"])["seconds"].unstack(sort=False)
    return table.reindex(columns=columns).dropna()


SMALL_GAMMAS: list[object] = [0.01, 0.1, 1.0]
LARGE_GAMMAS: list[object] = [1.0, 10.0, 100.0, "squared"]


def has_times(columns: list[object]) -> Callable[[pd.DataFrame], bool]:
    return lambda rows: len(_column(rows, "ASR")) > 0 and len(_by_gamma(rows, columns)) > 0


def slower_at_small_gamma(rows: pd.DataFrame) -> Figures:
    times = _by_gamma(rows, SMALL_GAMMAS)
    first, second = gmean(times[0.01] / times[1.0]), gmean(times[0.1] / times[1.0])
    is_rising = (times[0.01] > times[0.1]) & (times[0.1] > times[1.0])
    text = f"{digits(first)}× at γ = 0.01, {digits(second)}× at 0.1"
    return f"{text}, rising in {is_rising.sum()} of {len(times)} shapes", bool(is_rising.all())


def huber_near_squares(rows: pd.DataFrame) -> Figures:
    times = _by_gamma(rows, LARGE_GAMMAS)
    ratios = pd.Series(
        times.drop(columns="squared").div(times["squared"], axis=0).to_numpy().ravel()
    )
    return _span(ratios), 1 / 1.5 <= gmean(ratios) <= 1.5 and ratios.between(1 / 2.5, 2.5).all()


def near_glmnet(rows: pd.DataFrame) -> Figures:
    ratios = _ratio(rows, "glmnet", "ASR").drop(5000, level="n", errors="ignore")
    text = f"from {digits(ratios.min())} to {digits(ratios.max())}× glmnet's speed"
    return text, bool(ratios.between(0.5, 2).all())


def _divergence_counts(rows: pd.DataFrame) -> pd.DataFrame:
    """Return SNA's counts by cell and grid. Without rates, each timed path is one data set."""
    timed, rates = table4.split(rows[rows["method"] == "SNA"])
    if len(rates):
        return rates
    counts = {
        "n_seeds": 1,
        "n_diverged": timed["diverged_at"].notna(),
        "n_lambdas": table4.N_LAMBDAS,
    }
    return timed.assign(**counts)


def _rate(counts: pd.DataFrame) -> str:
    return f"{counts['n_diverged'].sum():.0f} of {counts['n_seeds'].sum():.0f}"


def diverges_where_hard(rows: pd.DataFrame) -> Figures:
    counts = _divergence_counts(rows)
    counts = counts[counts["n_lambdas"] == counts["n_lambdas"].max()]
    is_hard = table4.is_crossed(counts["n"], counts["p"], counts["parameter"])
    text = f"{_rate(counts[is_hard])} paths there, {_rate(counts[~is_hard])} elsewhere"
    return text, bool(((counts["n_diverged"] > 0) == is_hard).all())


def has_several_grids(rows: pd.DataFrame) -> bool:
    return _divergence_counts(rows)["n_lambdas"].nunique() > 1


def fails_on_coarse_grids(rows: pd.DataFrame) -> Figures:
    """Each cell counts once, since the densest grid has more seeds in some."""
    counts = _divergence_counts(rows)
    rates = (counts["n_diverged"] / counts["n_seeds"]).groupby(counts["n_lambdas"]).mean()
    text = ", ".join(f"{rate:.1%} with {count:,} λ" for count, rate in rates.items())
    return text, rates.iloc[0] > rates.iloc[-1]


def sncd_converges(rows: pd.DataFrame) -> Figures:
    ours = rows[rows["method"].isin(["ASR", "SR", "NVS"])]
    n_unconverged = ours["unconverged"].sum()
    n_diverged = ours["diverged_at"].count() if "diverged_at" in ours else 0
    text = f"{n_diverged} of {len(ours)} paths diverged, {n_unconverged:,.0f} λ unconverged"
    return text, n_unconverged + n_diverged == 0


def of_loss(*losses: str) -> Callable[[pd.DataFrame], pd.DataFrame]:
    return lambda rows: rows[rows["loss"].isin(losses)]


def counts_convergence(rows: pd.DataFrame) -> bool:
    """hqreg does not say whether it converged."""
    own = rows[rows["method"].isin(["ASR", "NVS"])]
    return "unconverged" in own and bool(own["unconverged"].notna().any())
