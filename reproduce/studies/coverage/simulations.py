"""Coverage and width of x's interval in each simulated design, under each noise."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtri

import sncd
from reproduce.harness.experiment import Row, Settings, Unit
from reproduce.harness.render import MISSING, Table
from reproduce.studies.coverage.designs import DESIGNS, PLAIN, Columns, Scenario

N_DATASETS, QUICK_DATASETS = 400, 2
TAUS = (0.05, 0.1, 0.5, 0.9, 0.95)
NOISES = ("normal", "heavy-tailed", "skewed", "unequal")
DEFAULT, HUBER = "default", "rlm"
LEAST_COVERAGE = 0.9
BY_CHANCE = 0.001  # a cell fails if so few hits are less likely than this
LARGE = ("2,000 × 3", "5,000 × 10")
MOST_LARGE_WIDTH, MOST_MEAN_WIDTH = 1.15, 1.4


def units(settings: Settings) -> list[Unit]:
    noises = NOISES[-1:] if settings.quick else NOISES
    return [{"design": name, "noise": noise} for name in DESIGNS for noise in noises]


def _simulate(rng: np.random.Generator, design: Scenario, noise: str) -> Columns:
    draws: dict[str, Any] = {
        "heavy-tailed": lambda n: rng.standard_t(3, n),
        "skewed": lambda n: rng.standard_exponential(n) - 1,
    }
    columns = design.draw(rng, draws.get(noise, rng.standard_normal))
    if noise == "unequal":
        columns["y"] = columns["y"] * (0.3 + np.abs(columns["x"]))
    return columns | {"y": columns["y"] + columns.pop("effect", 0.0)}


def _methods(design: Scenario, noise: str) -> list[str]:
    if not (design.is_compared and noise in ("normal", "unequal")):
        return [DEFAULT, HUBER]
    others = ["boot"] if design.options else ["nid", "iid", "ker", "boot", "rank", "iid rlm"]
    return [DEFAULT, HUBER, *others]


def _intervals(design: Scenario, data: Columns, method: str, seed: int) -> Any:
    """Return x's estimate and the two ends, each by τ."""
    se = method.removesuffix(HUBER).strip()
    options: dict[str, Any] = design.options | ({} if se in ("", DEFAULT) else {"se": se})
    if method.endswith(HUBER):
        fit: Any = sncd.rlm(design.formula, data, **options)
    else:
        fit = sncd.quantreg(design.formula, data, TAUS, seed=seed, **options)
    ends = fit.conf_int().loc["x"].to_numpy().reshape(-1, 2)
    return np.vstack([np.ravel(fit.params.loc["x"]), ends.T])


def measure(settings: Settings, unit: Unit) -> Iterator[Row]:
    design, noise = DESIGNS[unit["design"]], unit["noise"]
    rng = settings.generator("coverage", unit)
    count = QUICK_DATASETS if settings.quick else N_DATASETS
    tables = [_simulate(rng, design, noise) for _ in range(count)]
    # Where x has both signs, unequal noise bends each quantile alike on both sides, so its slope is 0.
    has_slope = noise == "unequal" and tables[0]["x"].min() >= 0
    for method in _methods(design, noise):
        taus = (0.5,) if method.endswith(HUBER) else TAUS
        found = [_intervals(design, data, method, seed) for seed, data in enumerate(tables)]
        errors = np.array(found) - has_slope * ndtri(taus)
        for tau, (error, low, high) in zip(taus, errors.transpose(2, 1, 0), strict=True):
            widths = (high - low)[~np.isnan(low)]
            ideal = 2 * np.quantile(np.abs(error), 0.95)
            yield {
                "kind": design.kind,
                "method": method,
                "tau": tau,
                "datasets": count,
                "given": len(widths),
                "covered": int(np.sum((low <= 0) & (high >= 0))),
                "width": float(f"{np.median(widths) / ideal:.3g}") if len(widths) else np.nan,
            }


def _cells(rows: pd.DataFrame) -> pd.DataFrame:
    """An earlier release stored blocks of data sets, and left out what was then implied."""
    implied = {"kind": PLAIN, "design": "500 × 2", "noise": "normal", "given": rows["datasets"]}
    rows = rows.reindex(columns=[*implied, "method", "tau", "datasets", "covered", "width"])
    rows = rows.astype(dict.fromkeys(["kind", "design", "noise"], object))
    groups = rows.fillna(implied).groupby(["kind", "design", "method", "noise", "tau"], sort=False)
    cells = groups[["datasets", "given", "covered"]].sum().assign(width=groups["width"].mean())
    return cells.assign(coverage=cells["covered"] / cells["datasets"]).reset_index()


def _mean_width(cells: pd.DataFrame) -> float:
    return float(np.exp(np.log(cells["width"]).mean()))


def _widths(cells: pd.DataFrame) -> tuple[float, float]:
    """Return the default's mean width in the large plain designs, and in all."""
    own = cells[cells["method"] == DEFAULT]
    return _mean_width(own[own["design"].isin(LARGE)]), _mean_width(own)


def missed_targets(rows: pd.DataFrame) -> list[str]:
    cells = _cells(rows)
    missed = []
    for cell in cells[cells["method"].isin([DEFAULT, HUBER])].itertuples():
        place = f"{cell.design}, {cell.noise} noise, {cell.method} at τ = {cell.tau:g}"
        if cell.design in DESIGNS and DESIGNS[cell.design].has_no_interval:
            missed += [f"{place}: there is an interval"] * bool(cell.given)
        elif (
            cell.given and stats.binom.cdf(cell.covered, cell.datasets, LEAST_COVERAGE) < BY_CHANCE
        ):
            missed.append(f"{place}: {cell.covered:g} of {cell.datasets:g} covered")
    large, mean = _widths(cells)
    if cells["datasets"].min() >= N_DATASETS and (
        large > MOST_LARGE_WIDTH or mean > MOST_MEAN_WIDTH
    ):
        missed.append(f"the widths are {large:.2f} in large plain designs, and {mean:.2f} in all")
    return missed


def _line(cells: pd.DataFrame) -> list[str]:
    if not cells["given"].any():
        return ["no interval", *[MISSING] * len(TAUS)]
    least = cells.groupby("tau")["coverage"].min()
    width = _mean_width(cells)
    shares = [f"{least[tau]:.0%}" if tau in least else MISSING for tau in TAUS]
    return [MISSING if np.isnan(width) else f"{width:.2f}", *shares]


def tables(rows: pd.DataFrame) -> list[Table]:
    cells = _cells(rows)
    found = []
    for kind, part in cells.groupby("kind", sort=False):
        groups = part.groupby(["design", "method"], sort=False)
        lines = [[*map(str, key), *_line(own)] for key, own in groups]
        header = ["Scenario", "Errors", "Width", *(f"τ = {tau:g}" for tau in TAUS)]
        found.append(Table("Least coverage over the noises.", header, lines, 2, str(kind)))
    return [_overview(cells), *found]


def _overview(cells: pd.DataFrame) -> Table:
    given = cells[cells["given"] > 0]
    lines = [
        [
            str(method),
            str(len(own)),
            f"{own['coverage'].mean():.1%}",
            f"{own['coverage'].min():.1%}",
            str((own["coverage"] < LEAST_COVERAGE).sum()),
        ]
        for method, own in given.groupby("method", sort=False)
    ]
    large, mean = _widths(cells)
    caption = (
        f"How often the 95% interval for x's slope holds the truth. A cell has {cells['datasets'].min():,.0f} data sets or more of one "
        "design, τ and noise. The noise is normal, t with 3 degrees of freedom, exponential, or normal times 0.3 + |x|. A fit "
        "that warns counts, and a missing interval is a miss. A width is the median over that of the shortest fixed interval "
        "that would cover 95%, as a geometric mean over cells."
    )
    if not np.isnan(large):
        caption += f" The default's is {large:.2f} in plain designs of 2,000 rows or more, and {mean:.2f} in all."
    header = ["Errors", "Cells", "Mean coverage", "Least", f"Cells under {LEAST_COVERAGE:.0%}"]
    return Table(caption, header, lines, 1, "All simulations")
