"""What each departure from the printed algorithms buys: take it back, and leave the others."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import sncd
from baselines import Model, objective, standardize
from baselines._running.timing import in_turns
from reproduce.harness.experiment import Experiment, Output, Row, Settings, Unit
from reproduce.harness.methods import PathTask, label, loss_of, make_case, repeat, warm_up
from reproduce.harness.reference import checked_bounds
from reproduce.harness.render import MISSING, Table, digits, scientific
from reproduce.harness.results import Result
from reproduce.paper.timing import describe_path, timing_data
from reproduce.sources.datasets import REAL_DATA, DataUnavailableError
from reproduce.sources.designs import accuracy_design
from reproduce.sources.paper import AS_IN_PAPER, L1_RATIO
from sncd.paper.departures import ALL_DEPARTURES, AS_PRINTED, FROM_ZERO, Departures
from sncd.path.variants import fit_sna, fit_sncd

RUNS = 7
REPEAT_TIME_LIMIT = 2.0  # seconds for one variant
OURS, PRINTED = "Ours", "As printed"
TAKEN_BACK = {
    "repeated_update": "One Newton step per visit",
    "null_gamma": "First γ from y",
    "capped_multiplier": "No cap on M",
    "exact_start": "Start at zero",
    "step_halving": "No halving of steps",
    "borrowed_curvature": "No borrowed curvature",
    "entry_order": "Columns in their own order",
    "active_block": "All of XᵀΨX",
}
SNA_DEPARTURES = ("exact_start", "active_block")
TOLERANCES = ("3e-7", "1e-7", "1e-9")
SHAPES = ((1000, 100), (100, 1000))
QUICK_SHAPES = ((100, 20),)
SNA_N_LAMBDAS = 300
FEW_ROWS = "20 × 20 of Figure 2"  # where the safeguards come into play


def variants(algorithm: str) -> dict[str, tuple[Departures, dict[str, Any]]]:
    names = SNA_DEPARTURES if algorithm == "SNA" else [n for n in TAKEN_BACK if n != "active_block"]
    found: dict[str, tuple[Departures, dict[str, Any]]] = {OURS: (ALL_DEPARTURES, {})}
    found |= {TAKEN_BACK[name]: (ALL_DEPARTURES._replace(**{name: False}), {}) for name in names}
    if algorithm == "SNCD":
        found |= {f"tol {tol}": (ALL_DEPARTURES, {"tol": float(tol)}) for tol in TOLERANCES}
    return found | {PRINTED: (AS_PRINTED, {}), f"{PRINTED}, from zero": (FROM_ZERO, {})}


def units(settings: Settings) -> list[Unit]:
    def unit(algorithm: str, data: str, loss: str, parameter: float) -> Unit:
        return {"algorithm": algorithm, "data": data, "loss": loss, "parameter": parameter}

    shapes = [f"{n} × {p}" for n, p in (QUICK_SHAPES if settings.quick else SHAPES)]
    real = ["GDP"] if settings.quick else REAL_DATA
    return [
        *(unit("SNCD", data, "quantile", 0.5) for data in (*real, *shapes)),
        unit("SNCD", FEW_ROWS, "quantile", 0.25),
        *(unit("SNCD", data, "huber", gamma) for data in shapes for gamma in (0.01, 1.0)),
        *(unit("SNA", data, "huber", gamma) for data in shapes for gamma in (0.1, 1.0)),
    ]


def _case(settings: Settings, unit: Unit) -> PathTask:
    if unit["data"] in REAL_DATA:
        X, y, _, _ = REAL_DATA[unit["data"]]()
        return make_case(standardize(X), y, Model(unit["loss"], unit["parameter"]))
    if unit["data"] == FEW_ROWS:
        X, y = accuracy_design(settings.generator("departures"), 20, 20, 0.3)
        return make_case(standardize(X), y, Model(unit["loss"], unit["parameter"]))
    X, y = timing_data(settings.seed, *map(int, unit["data"].split(" × ")))
    model = Model(unit["loss"], unit["parameter"], L1_RATIO)
    return (
        make_case(X, y, model, SNA_N_LAMBDAS)
        if unit["algorithm"] == "SNA"
        else make_case(X, y, model)
    )


def _fit(
    algorithm: str, case: PathTask, departures: Departures, options: dict[str, Any]
) -> tuple[sncd.Path, float]:
    """Also return the counted work, which only SNCD has."""
    problem = case.X, case.y, loss_of(case.model), departures
    options = options | AS_IN_PAPER | {"l1_ratio": case.model.l1_ratio, "lambdas": case.lambdas}
    return (
        (fit_sna(*problem, **options), np.nan)
        if algorithm == "SNA"
        else fit_sncd(*problem, **options)
    )


def measure(settings: Settings, unit: Unit) -> list[Row]:
    try:
        case = _case(settings, unit)
    except DataUnavailableError as error:
        return [{"skipped": str(error)}]
    warm_up(loss_of(case.model), unit["algorithm"].lower())
    tried = variants(unit["algorithm"])
    calls = {name: partial(_fit, unit["algorithm"], case, *tried[name]) for name in tried}
    fits = {}

    def turn(name: str) -> float:
        fits[name], (spent,) = repeat(calls[name], 1)
        return spent

    seconds = in_turns({name: partial(turn, name) for name in tried}, 1, RUNS, REPEAT_TIME_LIMIT)
    bounds = checked_bounds(*case, "none")
    rows = []
    for name, (path, work) in fits.items():
        values = objective(case.X, case.y, case.model, path.lambdas, path)
        D = values / bounds[: len(values)] - 1
        found = {"seconds": min(seconds[name]), "work": work, "worst_D": max(D, default=np.nan)}
        rows.append({"variant": name} | found | describe_path(vars(path), case.lambdas))
    return rows


def tables(result: Result) -> list[Table]:
    lines = []
    work = ["algorithm", "data", "loss", "parameter"]
    for (algorithm, data, loss, parameter), part in result.measured.groupby(work, sort=False):
        name = f"{algorithm}, {data}, {'τ' if loss == 'quantile' else 'γ'} = {parameter:g}"
        ours = part.set_index("variant").loc[OURS]
        lines += [[name, label(row["variant"]), *_figures(row, ours)] for _, row in part.iterrows()]
    caption = (
        'What each departure buys. "Safeguarded" is solver="sncd" or "sna", "As printed" keeps only their start, and each row '
        f"between changes one thing. A path has 100 λ, or {SNA_N_LAMBDAS} for SNA, on one thread, in processor time, best of up to {RUNS} runs. "
        "Work counts the values of X that SNCD visits, so it has none of the clock's noise. The plain shapes are the design of "
        "section 5.2, at l1_ratio 0.9, and the others have a lasso. SNCD screens by the adaptive rule, and its "
        "own tol is 3e-8. D is the worst relative excess over a checked bound, up to where the path ends."
    )
    header = [
        "Work",
        "Variant",
        "Seconds",
        "Time ÷ safeguarded",
        "Work ÷ safeguarded",
        "Worst D",
        "Steps",
        "Violations",
        "Convergence",
    ]
    return [Table(caption, header, lines, 2)]


def _figures(row: pd.Series, ours: pd.Series) -> list[str]:
    counts = [
        scientific(float(row["worst_D"])),
        f"{row.get('iterations', row.get('steps')):,.0f}",  # earlier files call them steps
        f"{row['violations']:,.0f}",
    ]
    if pd.notna(row["diverged_at"]):
        return [MISSING, MISSING, MISSING, *counts, f"× at λ no. {row['solved'] + 1:.0f}"]
    has_base = pd.isna(ours["diverged_at"])
    ratios = [
        digits(float(row[name]) / ours[name]) if has_base else MISSING
        for name in ("seconds", "work")
    ]
    outcome = f"{row['unconverged']:.0f} λ unconverged" if row["unconverged"] else "every λ"
    return [digits(row["seconds"]), *ratios, *counts, outcome]


EXPERIMENT = Experiment(
    "departures", units, measure, (Output("departures", tables),), is_timed=True
)
