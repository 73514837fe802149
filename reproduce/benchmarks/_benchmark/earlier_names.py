"""What `peers` called each case up to 0.3.0, so that an earlier `--only` still finds it."""

from reproduce.benchmarks._benchmark import data
from reproduce.benchmarks._benchmark import standard_cases as kinds
from reproduce.benchmarks._benchmark.case import Case

_GROUPED = {"dummies": "100 labels of 4 levels", "grouped": "groups of 5"}
_BY_WORK = {
    kinds.TALL_FIT: "One fit, {source} {n} × {p}",
    kinds.MEDIAN_PATH: "Quantile path, {source}",
    kinds.HUBER_PATH: "Huber path, {source}",
    kinds.SQUARED_PATH: "Squared path, {source}",
    kinds.PAPER_HUBER: "Table 3, Huber",
    kinds.PAPER_SQUARED: "Table 3, squared",
    kinds.PAPER_QUANTILE: "Table 5, {shape}",
    kinds.LARGE_PATH: "Figure 2, {n} × {p}",
    kinds.LAST_LAMBDA: "Last λ, Figure 2 {n} × {p}",
    kinds.CROWDED: "Other shapes: Path, {source}",
    kinds.SMALL_FIT: "Other shapes: One fit, {source}",
    kinds.QUANTILES: "Other shapes: 99 quantiles, {source}",
    kinds.FEW_QUANTILES: "19 quantiles, {source}",
    kinds.ROBUST_GROUPS: "Group lasso: {loss}, {source}",
    kinds.SQUARED_GROUPS: "Group lasso: least squares, {source}",
}


def earlier_name(case: Case) -> str:
    source, n, p = data.simulated(case.data) or (case.data, 0, 0)
    return _BY_WORK.get(case.work, "").format(
        source=_GROUPED.get(source, source),
        n=n,
        p=p,
        shape="tall" if n > p else "wide",
        loss=case.loss.replace("quantile", "median"),
    )
