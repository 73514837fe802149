"""Fit each group of a grouped table alone. Such samples are tiny, tied and often collinear."""

import time
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import sncd
from baselines.model import Floats
from reproduce.harness.experiment import Row
from reproduce.harness.methods import warm_up
from reproduce.harness.render import Table
from reproduce.sources.tables import is_number
from sncd.losses import Loss

MOST_ROWS, MOST_COLUMNS = 99, 9
LEAST_GROUPS, MOST_GROUPS = 5, 300
LOSSES: dict[str, Loss] = {
    "median": sncd.Quantile(),
    "τ = 0.95": sncd.Quantile(0.95),
    "Huber": sncd.Huber(),
    "least squares": sncd.Squared(),
}
STORAGES = {"as stored": np.float64, "float32": np.float32}
MOST_STEPS_FACTOR, MOST_SECONDS = 1000, 0.05
RETIMED = 0.01  # seconds, above which a fit is timed again, since the machine may have been busy


def _grouping(table: pd.DataFrame) -> str | None:
    """Take the first column of text or whole numbers that puts most rows in small groups."""
    for name in table:
        if table[name].dtype.kind != "f":
            sizes = table[name].value_counts()
            if len(sizes) >= LEAST_GROUPS and 2 <= sizes.median() <= MOST_ROWS:
                return name
    return None


def _fit(X: Floats, y: Floats, loss: Loss) -> tuple[float, int, float]:
    """Return the processor seconds, the steps and the gap."""
    started = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sncd.ConvergenceWarning)  # the gap is recorded
        path = sncd.fit_path(X, y, loss, lambdas=[0.0])
    return time.process_time() - started, int(path.n_iter[0]), float(path.gaps[0])


def _timed(X: Floats, y: Floats, loss: Loss) -> tuple[float, int, float]:
    found = _fit(X, y, loss)
    return found if found[0] < RETIMED else min(found, _fit(X, y, loss), _fit(X, y, loss))


def check_small_fits(table: pd.DataFrame, rng: np.random.Generator) -> Iterator[Row]:
    key = _grouping(table)
    numbers = [name for name in table if name != key and is_number(table[name])]
    if key is None or len(numbers) < 2:
        return
    values = table[numbers[-MOST_COLUMNS - 1 :]].to_numpy(np.float64)
    groups = [rows for rows in table.groupby(key).indices.values() if len(rows) <= MOST_ROWS]
    groups = [groups[k] for k in rng.permutation(len(groups))[:MOST_GROUPS]]
    for storage, kind in STORAGES.items():
        stored = values.astype(kind)
        for name, loss in LOSSES.items():
            warm_up(loss, "auto")
            fits = [_timed(stored[rows, :-1], stored[rows, -1], loss) for rows in groups]
            seconds, steps, gaps = np.transpose(fits)
            yield {
                "check": f"{name}, {storage}",
                "n_fits": len(fits),
                "typical_steps": float(np.median(steps)),
                "most_steps": float(steps.max()),
                "most_seconds": float(seconds.max()),
                "n_uncertified": int((gaps > 1e-9).sum()),
            }


def _totals(rows: pd.DataFrame) -> pd.DataFrame:
    how = {
        "n_fits": "sum",
        "typical_steps": "median",
        "most_steps": "max",
        "most_seconds": "max",
        "n_uncertified": "sum",
    }
    rows = rows.reindex(columns=["check", *how]).dropna().astype(dict.fromkeys(how, float))
    groups = rows.groupby("check", sort=False)
    return groups.agg(how).assign(n_tables=groups.size()).reset_index()


def missed_targets(rows: pd.DataFrame) -> list[str]:
    missed = []
    for row in _totals(rows).itertuples():
        if row.most_steps > MOST_STEPS_FACTOR * max(1, row.typical_steps):
            missed.append(f"a small fit ({row.check}) took {row.most_steps:,.0f} steps")
        if row.most_seconds > MOST_SECONDS:
            missed.append(f"a small fit ({row.check}) took {1000 * row.most_seconds:.0f} ms")
    return missed


def summary(rows: pd.DataFrame) -> Table:
    return Table(
        f"Unpenalized fits to each group of a grouped table, with up to {MOST_ROWS} rows and "
        f"{MOST_COLUMNS} columns. A table gives up to {MOST_GROUPS} groups. Times are the processor's.",
        ["Fit", "Tables", "Fits", "Typical steps", "Most steps", "Slowest (ms)", "Gap over 1e-9"],
        [
            [
                row.check,
                str(row.n_tables),
                f"{row.n_fits:,.0f}",
                f"{row.typical_steps:.0f}",
                f"{row.most_steps:,.0f}",
                f"{1000 * row.most_seconds:.0f}",
                f"{row.n_uncertified:.0f}",
            ]
            for row in _totals(rows).itertuples()
        ],
    )
