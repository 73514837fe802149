"""The tables and the picture of `routes`."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import gmean

from reproduce.harness.render import MISSING, Table, digits
from reproduce.harness.results import Result
from reproduce.studies.routes import constants
from reproduce.studies.routes.problems import N_PROBLEMS
from sncd.exact.costs import PRICES
from sncd.exact.listing import NAMES

DEFAULT, RIVAL = "default", "quantreg sfn"
LEAST_SECONDS = 0.02  # of the default, for a problem to be judged
N_WORST = 5
CONTESTED = 2.0  # times the best; a bias matters only where its method might win
MARKERS = dict(zip(NAMES, cycle("ooosD^vP*X<>")))
COLOURS = dict(zip(NAMES, cycle(f"C{k}" for k in (0, 9, 6, 1, 3, 2, 8, 4, 5, 7))))


def _sampled(result: Result) -> pd.DataFrame:
    """The general sample's problems of even number fit the prices, and all others judge the router."""
    rows = result.measured.dropna(subset="problem")
    return rows.assign(is_judged=(rows["problem"] % 2 == 1) | (rows["problem"] >= N_PROBLEMS))


def _contests(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the default's row for each problem, with the forced method that won and the times."""
    forced = rows[(rows["method"] != DEFAULT) & rows["certified"].eq(True)]
    ranked = forced.sort_values("seconds").groupby("problem")
    best, second = (ranked.nth(place).set_index("problem") for place in (0, 1))
    contests = rows[rows["method"] == DEFAULT].set_index("problem")
    # A forced method that failed and was helped out does not get the credit.
    winner = best["method"].where(
        best["finished_by"].str.split(" + ", regex=False).str[-1] == best["method"]
    )
    contests = contests.assign(best=best["seconds"], winner=winner, second=second["seconds"])
    return contests.assign(regret=contests["seconds"] / contests["best"]).dropna(subset="best")


def _regrets(contests: pd.DataFrame) -> Table:
    def line(name: str, some: pd.DataFrame) -> list[str]:
        regret = some["regret"]
        n_certified = some["certified"].eq(True).sum()
        return [
            name,
            *map(str, (len(some), n_certified)),
            *map(digits, (gmean(regret), regret.quantile(0.9), regret.max())),
        ]

    judged = contests[contests["is_judged"]]
    groups = [("All judged problems", judged), *judged.groupby("loss")]
    if "kind" in judged:
        groups += judged.groupby("kind")
    groups.append(("The problems that fit the prices", contests[~contests["is_judged"]]))
    caption = (
        "The default's time over that of the best forced method, on one thread. Below 1, a mixture of methods beat "
        f"each alone. Problems count if the default takes over {1000 * LEAST_SECONDS:g} ms."
    )
    header = ["Problems", "Count", "Certified", "Geometric mean", "90th percentile", "Worst"]
    return Table(caption, header, [line(str(name), some) for name, some in groups if len(some)])


def _worst(contests: pd.DataFrame) -> Table:
    lines = [
        [
            f"{row['family']}, {row['rows']:,.0f} × {row['columns']:,.0f}, {row['loss']}, {row['n_lambdas']:.0f} λ",
            row["finished_by"],
            MISSING if pd.isna(row["winner"]) else row["winner"],
            digits(row["seconds"]),
            digits(row["regret"]),
        ]
        for row in contests[contests["is_judged"]].nlargest(N_WORST, "regret").to_dict("records")
    ]
    header = ["Problem", "The default used", "Best method", "Seconds", "Over the best"]
    return Table("The judged problems on which the default chose worst.", header, lines, 3)


def _wins(rows: pd.DataFrame, contests: pd.DataFrame) -> Table:
    lines = []
    for method in NAMES:
        won = contests[contests["winner"] == method]
        lead = (won["second"] / won["best"]).fillna(np.inf)
        lines.append(
            [method, *map(str, ((rows["method"] == method).sum(), len(won), (lead >= 1.5).sum()))]
        )
    header = ["Method", "Applies", "Fastest", "Fastest by 1.5× or more"]
    return Table("On how many of all the problems each method applies, and wins.", header, lines)


def _ladders(rows: pd.DataFrame) -> list[Table]:
    if "ladder" not in rows:
        return []
    own = rows[rows["method"] == DEFAULT]
    lines = []
    for name, rungs in own.groupby("ladder", sort=False):
        steps = rungs["seconds"].to_numpy()[1:] / rungs["seconds"].to_numpy()[:-1]
        methods = dict.fromkeys(" + ".join(rungs["finished_by"]).split(" + "))
        ends = (
            " to ".join(
                digits(value) if column == "seconds" else f"{value:,.0f}"
                for value in rungs[column].iloc[[0, -1]]
            )
            for column in ("size", "seconds")
        )
        lines.append(
            [str(name), ", ".join(methods), *ends, digits(steps.max()), digits(steps.min())]
        )
    caption = "Ladders that grow by at most 1.5× a step, or by one λ, and the factor by which the default's time changes."
    found = [
        Table(
            caption,
            ["Ladder", "Methods", "Size", "Seconds", "Largest step", "Least step"],
            lines,
            2,
        )
    ]
    rival = rows[rows["method"] == RIVAL].merge(own, on=["ladder", "size"], suffixes=("", "_own"))
    lines = [
        [
            f"{row['size']:,.0f}",
            *map(digits, (row["seconds_own"], row["seconds"], row["seconds"] / row["seconds_own"])),
        ]
        for row in rival.to_dict("records")
    ]
    caption = (
        "One median fit with a fixed effect for each ten rows, beside quantreg's sparse method."
    )
    if lines:
        found.append(
            Table(caption, ["Rows", "Our seconds", "sfn's seconds", "Our speed-up"], lines)
        )
    return found


def _constants(rows: pd.DataFrame) -> list[Table]:
    runs = rows.dropna(subset="route_seconds")
    is_close = runs["seconds"] <= CONTESTED * runs.groupby("problem")["seconds"].transform("min")
    fitting = runs[~runs["is_judged"]]
    judged = runs[runs["is_judged"]]
    prices = constants.fit_prices(fitting)
    biases = constants.fit_biases(
        runs[is_close & ~runs["is_judged"] & (runs["seconds"] > LEAST_SECONDS)]
    )
    errors = constants.time_over_work(judged, prices).quantile([0.05, 0.95])
    caption = (
        "The price of each kind of work in nanoseconds: as in use, and as fitted to this run. With the fitted ones, 90% of "
        f"the judged runs took between {' and '.join(map(digits, errors))} times their counted work."
    )
    lines = [[kind, digits(PRICES[kind]), digits(prices[kind])] for kind in PRICES]
    by_method = [[name, digits(biases[name])] for name in NAMES if name in biases]
    return [
        Table(caption, ["Work", "In use", "Fitted"], lines),
        Table(
            "Each method's counted work over its estimate, where it is within twice the best.",
            ["Method", "Ratio"],
            by_method,
        ),
    ]


def tables(result: Result) -> list[Table]:
    rows = _sampled(result)
    contests = _contests(rows)
    slow = contests[contests["seconds"] > (0 if result.settings["quick"] else LEAST_SECONDS)]
    return [
        _regrets(slow),
        _worst(slow),
        *_ladders(result.measured),
        _wins(rows, contests),
        *_constants(rows),
    ]


def draw(result: Result) -> Figure:
    contests = _contests(_sampled(result))
    figure = Figure(figsize=(8, 6.4), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey=True)
    is_smooth = contests["loss"].isin(["Huber", "squared"])
    is_path = contests["n_lambdas"] >= 10
    handles = {}
    for (row, column), ax in np.ndenumerate(panels):
        for method, won in contests[(is_smooth == row) & (is_path == column)].groupby("winner"):
            style = {
                "marker": MARKERS[str(method)],
                "color": COLOURS[str(method)],
                "s": 26,
                "alpha": 0.85,
            }
            handles[method] = ax.scatter(
                won["nonzeros"].clip(lower=1), won["rows"], linewidths=0, **style
            )
        loss = ("Quantile", "Huber or squared")[row]
        count = ("1 to 4 λ", "10 to 100 λ")[column]
        ax.set(xscale="log", yscale="log", title=f"{loss} loss, {count}")
    figure.supxlabel("Nonzero coefficients at the last λ", fontsize="medium")
    figure.supylabel("Rows", fontsize="medium")
    names = [name for name in NAMES if name in handles]
    figure.legend(
        [handles[name] for name in names],
        names,
        title="Fastest method",
        loc="outside right center",
        frameon=False,
    )
    return figure
