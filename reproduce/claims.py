"""The paper's empirical claims, each with the rule that judges it from stored rows."""

import math
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd
from scipy.stats import gmean

from reproduce.experiments import table3, table4, table5
from reproduce.experiments.microarray_outputs import frequent
from reproduce.paper import PRINTED, TAUS
from reproduce.render import digits, scientific

Figures = tuple[str, bool]  # what was found, and whether the rule holds


class Claim(NamedTuple):
    source: str
    statement: str
    rule: str
    judge: Callable[[pd.DataFrame], Figures]
    printed: Callable[[], str]
    needs: Callable[[pd.DataFrame], bool] = lambda rows: True


def printed_times(table: str) -> pd.DataFrame:
    """Return one of the paper's timing tables in the shape of our rows."""
    columns = {"table3": table3.COLUMNS, "table4": table4.COLUMNS, "table5": table5.COLUMNS}[table]
    records = []
    for shape, methods in PRINTED[table].items():
        n, p = map(int, shape.split("x"))
        for method, times in methods.items():
            pairs = (
                [(columns[-1], times)] if method == "glmnet" else zip(columns, times, strict=True)
            )
            name = "glmnet stand-in" if method == "glmnet" else method
            records += [
                (n, p, *column, name, seconds, 0.0 if math.isnan(seconds) else math.nan)
                for column, seconds in pairs
            ]
    return pd.DataFrame(
        records, columns=["n", "p", "loss", "parameter", "method", "seconds", "diverged_at"]
    )


def _timing_claim(
    source: str, statement: str, rule: str, judge: Callable[[pd.DataFrame], Figures]
) -> Claim:
    """The paper's figure is the same computation on its printed table."""
    return Claim(source, statement, rule, judge, lambda: judge(printed_times(source))[0])


def _seconds(rows: pd.DataFrame, method: str) -> pd.Series:
    finished = rows[(rows["method"] == method) & rows["diverged_at"].isna()]
    return finished.set_index(["n", "p", "loss", "parameter"])["seconds"]


def _ratio(rows: pd.DataFrame, slower: str, faster: str) -> pd.Series:
    return (_seconds(rows, slower) / _seconds(rows, faster)).dropna()


def _screening_pays(rows: pd.DataFrame) -> Figures:
    ratio = gmean(_ratio(rows, "NVS", "ASR"))
    return f"{digits(ratio)}×", ratio >= 2


def _grows_with_p(slower: str, faster: str) -> Callable[[pd.DataFrame], Figures]:
    def judge(rows: pd.DataFrame) -> Figures:
        by_p = _ratio(rows, slower, faster).groupby("p").agg(gmean)
        text = ", ".join(f"{digits(ratio)}× at p = {p}" for p, ratio in by_p.items())
        return text, len(by_p) > 1 and by_p.is_monotonic_increasing and by_p.iloc[-1] > 1

    return judge


def _fewer_violations(rows: pd.DataFrame) -> Figures:
    totals = rows[rows["loss"] != "squared"].groupby("method")["violations"].sum()
    return f"{totals['ASR']:,.0f} against {totals['SR']:,.0f}", totals["ASR"] <= totals[
        "SR"
    ] / 2 and totals["SR"] > 0


def _by_gamma(rows: pd.DataFrame) -> pd.DataFrame:
    """Return ASR's times with a row per shape, and a column per γ and for "squared"."""
    times = _seconds(rows, "ASR").reset_index()
    times["column"] = times["parameter"].astype(object).where(times["loss"] == "huber", "squared")
    return times.set_index(["n", "p", "column"])["seconds"].unstack(sort=False)


def _slower_at_small_gamma(rows: pd.DataFrame) -> Figures:
    times = _by_gamma(rows)
    first, second = gmean(times[0.01] / times[1.0]), gmean(times[0.1] / times[1.0])
    return f"{digits(first)}× at γ = 0.01, {digits(second)}× at 0.1", first > second > 1


def _huber_near_squares(rows: pd.DataFrame) -> Figures:
    times = _by_gamma(rows)
    ratio = gmean(times[[1.0, 10.0, 100.0]].div(times["squared"], axis=0), axis=None)
    return f"{digits(ratio)}×", 1 / 1.5 <= ratio <= 1.5


def _near_glmnet(rows: pd.DataFrame) -> Figures:
    ratio = gmean(_ratio(rows, "ASR", "glmnet stand-in").drop(5000, level="n", errors="ignore"))
    return f"{digits(ratio)}×", 0.5 <= ratio <= 2


def _divergence(rows: pd.DataFrame) -> Figures:
    failed = rows[rows["diverged_at"].notna()]
    cells = {(row.method, row.n, row.p, row.parameter) for row in failed.itertuples()}
    hard = {
        ("SNA", row.n, row.p, row.parameter)
        for row in rows.itertuples()
        if row.p > row.n and row.parameter == 0.1
    }
    text = "; ".join(
        f"{method} at {n} × {p}, γ = {gamma:g}" for method, n, p, gamma in sorted(cells)
    )
    return text or "no divergence", cells == hard


def _sncd_converges(rows: pd.DataFrame) -> Figures:
    ours = rows[rows["method"].isin(["ASR", "NVS"])]
    return f"{ours['unconverged'].sum():.0f} of {ours['solved'].sum():,.0f} λ unconverged", ours[
        "unconverged"
    ].sum() == 0


def _accuracy_claim(dataset: str) -> Claim:
    limits = PRINTED["table1"][dataset]["max"]

    def judge(rows: pd.DataFrame) -> Figures:
        worst = (
            rows[(rows["dataset"] == dataset) & (rows["method"] == "ASR")].groupby("tau")["D"].max()
        )
        return ", ".join(map(scientific, worst)), all(
            2 * limits[TAUS.index(tau)] >= D for tau, D in worst.items()
        )

    return Claim(
        "table1",
        f"SNCD is close to the optimum on {dataset}",
        "worst D at most twice the paper's, for each τ",
        judge,
        lambda: ", ".join(map(scientific, limits)),
        lambda rows: dataset in set(rows["dataset"]),
    )


def _speed_claim(dataset: str) -> Claim:
    def judge(rows: pd.DataFrame) -> Figures:
        times = rows[rows["dataset"] == dataset].pivot_table("path_seconds", "tau", "method")
        rival = "quantreg" if "quantreg" in times else "HiGHS cold"
        ratios = times[rival] / times["ASR"]
        return f"{digits(gmean(ratios))}× {rival}", ratios.min() >= 2

    printed = PRINTED["table2"][dataset]
    return Claim(
        "table2",
        f"SNCD is faster than the LP on {dataset}",
        "at least 2× for each τ",
        judge,
        lambda: f"{digits(gmean(printed['quantreg']) / gmean(printed['hqreg']))}× quantreg",
        lambda rows: dataset in set(rows["dataset"]),
    )


def _simulated_range(rows: pd.DataFrame) -> Figures:
    D, paper = rows["sncd_D"].dropna(), PRINTED["figure2"]
    within, small = (
        D.between(paper["lowest"], paper["highest"]).mean(),
        (paper["majority_below"] > D).mean(),
    )
    return (
        f"{within:.2%} within, {small:.1%} below; largest {scientific(D.max())}",
        within >= 0.99 and small > 0.5,
    )


def _median_is_best(rows: pd.DataFrame) -> Figures:
    medians = rows.groupby("tau")["sncd_D"].median()
    return ", ".join(map(scientific, medians)), medians.idxmin() == 0.5


def _printed_means() -> pd.DataFrame:
    records = [
        {"model": model, "method": "ASR", **{name: pair[0] for name, pair in row.items()}}
        for model, row in PRINTED["table6"].items()
    ]
    return pd.DataFrame(records)


def _robust_predicts_better(rows: pd.DataFrame) -> Figures:
    mape = rows[rows["method"] == "ASR"].groupby("model")["mape"].mean()
    robust = mape[["Huber IQR/10", "Quantile 0.5"]]
    return (
        f"MAPE {robust.iloc[0]:.3f} and {robust.iloc[1]:.3f} against {mape['LS']:.3f}",
        robust.max() < mape["LS"],
    )


def _upper_quartile_wins(rows: pd.DataFrame) -> Figures:
    qpe = rows[rows["method"] == "ASR"].groupby("model")["qpe"].mean()
    return f"{qpe.idxmin()}: {qpe.min():.3f}", qpe.idxmin() == "Quantile 0.75"


def _steadier_selection(rows: pd.DataFrame) -> Figures:
    genes = frequent(rows[rows["method"] == "ASR"])["model"].value_counts()
    squares, huber, quantile = (genes.get(model, 0) for model in PRINTED["table7"])
    return f"{huber} and {quantile} against {squares}", min(huber, quantile) > squares


def _not_printed() -> str:
    return "asserted, with no figure"


def _printed_range() -> str:
    paper = PRINTED["figure2"]
    return f"{scientific(paper['lowest'])} to {scientific(paper['highest'])}, most below {scientific(paper['majority_below'])}"


HALF_THE_VIOLATIONS = "ASR has at most half of SR's violations in total"
RISES = "the ratio rises at every step in p and ends above 1"
CLAIMS = (
    *map(_accuracy_claim, PRINTED["table1"]),
    *map(_speed_claim, PRINTED["table2"]),
    Claim(
        "figure2",
        "D is small on simulated data",
        "99% of D within the paper's range, and most below its mark",
        _simulated_range,
        _printed_range,
    ),
    Claim(
        "figure2",
        "D is slightly smaller at τ = 0.5",
        "the median D is least at τ = 0.5",
        _median_is_best,
        _not_printed,
    ),
    _timing_claim(
        "table3",
        "ASR is much faster than NVS (Huber, squared)",
        "at least 2× in the geometric mean",
        _screening_pays,
    ),
    _timing_claim("table3", "Its lead grows with p", RISES, _grows_with_p("NVS", "ASR")),
    Claim(
        "table3",
        "The adaptive rule has far fewer violations (Huber)",
        HALF_THE_VIOLATIONS,
        _fewer_violations,
        _not_printed,
    ),
    _timing_claim(
        "table3",
        "Times rise as γ nears 0",
        "time over that at γ = 1 is above 1 at 0.1 and higher at 0.01",
        _slower_at_small_gamma,
    ),
    _timing_claim(
        "table3",
        "Huber with γ ≥ 1 costs about the same as least squares",
        "within a factor of 1.5 in the geometric mean",
        _huber_near_squares,
    ),
    _timing_claim(
        "table3",
        "ASR is similar to glmnet (ours: the stand-in) except at n = 5000",
        "within a factor of 2 in the geometric mean",
        _near_glmnet,
    ),
    _timing_claim(
        "table4",
        "SNA costs more than SNCD, increasingly with p",
        RISES,
        _grows_with_p("SNA", "NVS"),
    ),
    _timing_claim(
        "table4",
        "SNA diverges at large p and γ = 0.1",
        "it diverges in those cells and no others",
        _divergence,
    ),
    Claim(
        "table4",
        "SNCD converges in every case",
        "no λ is unconverged",
        _sncd_converges,
        _not_printed,
    ),
    _timing_claim(
        "table5",
        "ASR is faster than NVS (quantile)",
        "at least 2× in the geometric mean",
        _screening_pays,
    ),
    _timing_claim("table5", "Its lead grows with p", RISES, _grows_with_p("NVS", "ASR")),
    Claim(
        "table5",
        "The adaptive rule has far fewer violations (quantile)",
        HALF_THE_VIOLATIONS,
        _fewer_violations,
        _not_printed,
    ),
    Claim(
        "table6",
        "Robust losses predict better",
        "Huber IQR/10 and the median both have a lower MAPE than least squares",
        _robust_predicts_better,
        lambda: _robust_predicts_better(_printed_means())[0],
    ),
    Claim(
        "table6",
        "τ = 0.75 has the least QPE",
        "it has the least mean QPE of the 7 models",
        _upper_quartile_wins,
        lambda: _upper_quartile_wins(_printed_means())[0],
    ),
    Claim(
        "table7",
        "Robust losses select more genes consistently",
        "Huber IQR/10 and τ = 0.75 both have more frequent genes than least squares",
        _steadier_selection,
        lambda: "{1} and {2} against {0}".format(*map(len, PRINTED["table7"].values())),
    ),
)
