"""What Figure 2's rows cover, their tables and picture, and the projection of cost from capped fits."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import optimize, stats

from reproduce.harness.render import Table, digits
from reproduce.harness.results import Result
from reproduce.paper.figure2 import picture, summaries
from reproduce.paper.figure2.estimates import Sample
from reproduce.paper.figure2.sampling import Simulation, count_due
from reproduce.sources.paper import TAUS

SIZES = (20, 100, 200, 500, 1000, 2000, 5000)
N_DATASETS = 10_000
SOLVERS = {"sncd": "sncd", "exact": "auto"}
OWN_COLUMNS = (*SOLVERS, "lp")
LEAST_TAIL = 100  # fits finished beyond the budget, for a run to count as whole
_LARGE_TAIL = 0.25  # the share of all fits from which so many are needed
_FEWEST = 50  # however light the tail


def _needed_in_tail(n_over: int, n_fits: int) -> float:
    """An overall share's error is the tail's weight over the root of this, so a lighter tail needs fewer."""
    equally_precise = LEAST_TAIL * (n_over / n_fits / _LARGE_TAIL) ** 2
    return min(n_over, LEAST_TAIL, max(_FEWEST, equally_precise))


def shortfall(result: Result) -> str | None:
    """Say how the rows fall short of the paper's design, if they do."""
    rows = result.rows
    tail = Sample(result.rows, resamples=0)
    count = rows["dataset"].nunique()
    n_shapes = len(rows.groupby(["n", "p"]))
    if count < N_DATASETS or n_shapes < len(SIZES) ** 2:
        shapes = (
            f", in {n_shapes} of its {len(SIZES) ** 2} shapes" if n_shapes < len(SIZES) ** 2 else ""
        )
        return f"{count:,} of the paper's {N_DATASETS:,} data sets{shapes}"
    if n_capped := (rows["sncd_status"] == "capped").sum():
        return f"{n_capped:,} slow fits were dropped at a time cap"
    if n_due := count_due(Simulation.of(result.settings), rows):
        return f"{n_due:,} of the fits drawn to be finished are still to come"
    if tail.n_finished_over < _needed_in_tail(tail.n_over, len(rows)):
        return f"only {tail.n_finished_over} of the {tail.n_over:,} fits over budget were finished"
    return None


def scope(result: Result) -> str:
    missing = shortfall(result)
    cap = result.settings.get("time_cap")
    text = (
        f"Partial: {missing}"
        if missing
        else f"{result.rows['dataset'].nunique():,} simulated data sets of all 49 shapes"
    )
    return text + (f", each fit capped at {cap:g} s" if cap else "")


def _added(result: Result) -> list[str]:
    names = [name.removesuffix("_status") for name in result.rows.filter(regex="_status$")]
    return [name for name in names if name not in (*OWN_COLUMNS, "hqreg")]


def tables(result: Result) -> list[Table]:
    rows = result.rows
    added = _added(result)
    found = summaries.tables(
        rows, f"Figure 2. {scope(result)}.", Simulation.of(result.settings), added
    )
    if len(rows.groupby(["n", "p"])) < len(SIZES) ** 2:
        return found
    is_capped = "time_cap" in result.settings
    return [
        *found,
        _projection(rows) if is_capped else summaries.cost(rows, N_DATASETS * len(TAUS)),
    ]


def _projection(rows: pd.DataFrame) -> Table:
    lines = []
    for name in (*SOLVERS, "lp"):
        seconds = rows[f"{name}_seconds"].astype(float)
        least = _core_hours(rows, seconds)
        projected = _core_hours(rows, uncapped_seconds(rows, name)) if name in SOLVERS else least
        lines.append([summaries.TITLES.get(name, "LP reference"), digits(least), digits(projected)])
    caption = (
        f"Core-hours for the full design of {N_DATASETS:,} data sets. The lower bound counts a capped fit at its cap. The "
        "projection replaces it by its expected time under a censored log-normal regression on n, p, θ and the λ index; "
        "that is an extrapolation, good for the order of magnitude."
    )
    return Table(caption, ["Solver", "At least", "Projected"], lines)


def _core_hours(rows: pd.DataFrame, seconds: pd.Series) -> float:
    return seconds.groupby([rows["n"], rows["p"]]).mean().mean() * N_DATASETS * len(TAUS) / 3600


def uncapped_seconds(rows: pd.DataFrame, name: str) -> pd.Series:
    seconds = rows[f"{name}_seconds"].astype(float)
    capped = (rows[f"{name}_status"] == "capped").to_numpy()
    if not capped.any() or capped.all():
        return seconds
    logs = np.log(seconds.clip(lower=1e-4).to_numpy())
    drivers = rows.filter(["n", "p", "theta", "index"]).assign(k=np.minimum(rows["n"], rows["p"]))
    sizes = np.log(drivers.to_numpy(float))
    design = np.column_stack([np.ones(len(rows)), sizes - sizes.mean(axis=0)])

    def deviance(parameters: np.ndarray) -> float:
        z = (logs - design @ parameters[:-1]) / np.exp(parameters[-1])
        return -np.where(capped, stats.norm.logsf(z), stats.norm.logpdf(z) - parameters[-1]).sum()

    fitted = optimize.minimize(deviance, np.append(np.linalg.lstsq(design, logs)[0], 0.0)).x
    mean = design @ fitted[:-1]
    sd = np.exp(fitted[-1])
    z = (logs - mean) / sd
    return seconds.where(
        ~capped, np.exp(mean + sd**2 / 2 + stats.norm.logsf(z - sd) - stats.norm.logsf(z))
    )


def draw(result: Result) -> Figure:
    return picture.draw(result.rows, scope(result), added=_added(result))
