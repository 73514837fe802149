"""Score each default on held-out rows, beside a tuned fit and beside the plain setting that it replaces."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import sncd
from baselines.model import Floats
from reproduce.harness.experiment import Row
from reproduce.harness.methods import with_paper_gamma
from reproduce.harness.render import Table
from reproduce.sources.paper import LAMBDA_MIN_RATIO
from reproduce.sources.tables import is_number

Fit = Callable[[Floats, Floats], Callable[[Floats], Floats]]  # from training rows to a predictor
Rows = tuple[Floats, Floats]  # X and y

ROWS, COLUMNS = range(50, 1501), range(3, 61)  # of the tables that are tried
FINE = 1.05  # times the tuned fit's error
MOST_COST = 1.02
LEAST_JUDGED = 10  # tables, for a mean to say anything
TEST_SHARE = 0.3
N_SPLITS = 3  # with one, a plain setting would often be fine by luck
FLOOR = 0.01  # of a constant's error, added to each error so that a perfect fit has a ratio
N_FOLDS = 5
N_LAGS, MOST_SERIES_COLUMNS, LEAST_SERIES_VALUES = 4, 12, 15
HORIZONS = (1, 8)
SERIES = """AER/FrozenJuice AER/USMacroB AER/USMacroG AER/USMacroSW AER/USMacroSWM AER/USMoney Ecdat/DM
Ecdat/Forward Ecdat/Irates Ecdat/LT Ecdat/Macrodat Ecdat/Mishkin Ecdat/Money Ecdat/MoneyUS Ecdat/Orange
Ecdat/PPP Ecdat/Pound Ecdat/StrikeNb Ecdat/Tbrate Ecdat/USPS Ecdat/Yen Stat2Data/CO2SouthPole
Stat2Data/ResidualOil fpp2/arrivals fpp2/departures fpp3/prices ggplot2/economics stevedata/Arca
stevedata/commodity_prices stevedata/thatcher_approval stevedata/usa_tradegdp wooldridge/beveridge
wooldridge/minwage""".split()  # noqa: SIM905
MEDIAN = sncd.Quantile()
SCALED: dict[str, Any] = {"l1_ratio=0.5": {"l1_ratio": 0.5}, "MCP": {"penalty": sncd.MCP()}}


def _select(loss: Any, criterion: str = "bic", refits: bool = True, **options: Any) -> Fit:
    def fit(X: Floats, y: Floats) -> Callable[[Floats], Floats]:
        path = sncd.fit_path(X, y, loss, **options)
        path = path if refits else replace(path, _freedom=None)
        return partial(path.predict, lam=path.select(criterion))

    return fit


def _select_weighted(are_counts: bool) -> Fit:
    def fit(X: Floats, y: Floats) -> Callable[[Floats], Floats]:
        weights = np.random.default_rng(0).integers(1, 8, len(y))
        path = sncd.fit_path(X, y, MEDIAN, sample_weight=weights)
        return partial(path.predict, lam=path.select(n=weights.sum() if are_counts else None))

    return fit


def _tune(loss: Any, folds: str = "default", **options: Any) -> Fit:
    def fit(X: Floats, y: Floats) -> Callable[[Floats], Floats]:
        n = len(y)
        labels = {
            "default": N_FOLDS,
            "random": np.random.default_rng(0).permutation(n) % N_FOLDS,
            "runs": np.arange(n) * N_FOLDS // n,
        }
        return sncd.cross_validate(X, y, loss, labels[folds], **options).predict

    return fit


def _tune_at_paper_gamma(X: Floats, y: Floats) -> Callable[[Floats], Floats]:
    return _tune(with_paper_gamma(sncd.Huber(), y))(X, y)


def _estimate(estimator: Any) -> Fit:
    return lambda X, y: estimator.fit(X, y).predict


def _comparisons() -> dict[tuple[str, str], tuple[Fit, Fit]]:
    """By the names of a default and of its plain setting, the two fits."""
    short: dict[str, Any] = {"lambda_min_ratio": LAMBDA_MIN_RATIO}
    found = {
        (f"select(), {name}", f"lambda_min_ratio={LAMBDA_MIN_RATIO}"): (
            _select(loss),
            _select(loss, **short),
        )
        for name, loss in (("median", MEDIAN), ("Huber", sncd.Huber()), ("squared", sncd.Squared()))
    }
    for name, options in SCALED.items():
        fits = _select(MEDIAN, **options), _select(MEDIAN, y_scale=1, **options)
        found[f"select(), median, {name}", "y_scale=1"] = fits
    for kind, alpha in ((sncd.QuantileNet, 1.0), (sncd.HuberNet, 0.01)):
        for ratio in (1.0, 0.5):
            pair = _estimate(kind(l1_ratio=ratio)), _estimate(kind(alpha=alpha, l1_ratio=ratio))
            found[f"{kind.__name__}(l1_ratio={ratio:g})", f"alpha={alpha:g}"] = pair
    return found | {
        ('select("hbic"), median', "no refits"): (
            _select(MEDIAN, "hbic"),
            _select(MEDIAN, "hbic", refits=False),
        ),
        ("select(), weights of 1 to 7", "n=Σw"): (_select_weighted(False), _select_weighted(True)),
        ("cross_validate, median", "random folds"): (_tune(MEDIAN), _tune(MEDIAN, "random")),
        ("cross_validate, median, l1_ratio=0.5", "y_scale=1"): (
            _tune(MEDIAN, l1_ratio=0.5),
            _tune(MEDIAN, l1_ratio=0.5, y_scale=1),
        ),
        ("cross_validate, Huber", "γ = IQR(y)/10"): (_tune(sncd.Huber()), _tune_at_paper_gamma),
    }


def _compare(splits: list[tuple[Rows, Rows]], tuned: Fit) -> Iterator[Row]:
    """Each split has its training rows and its test rows."""
    floor = FLOOR * np.mean([np.abs(y - np.median(train[1])).mean() for train, (_, y) in splits])

    def error(fit: Fit) -> float:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            errors = [np.abs(y - fit(*train)(X)).mean() for train, (X, y) in splits]
        return float(np.mean(errors) + floor)

    if floor == 0:
        return
    reference = error(tuned)
    for (name, plain), fits in _comparisons().items():
        try:
            ours, theirs = (error(fit) / reference for fit in fits)
        except Exception as failure:  # any failure is this check's finding
            yield {"check": name, "failure": f"{type(failure).__name__}: {failure}"}
        else:
            yield {"check": name, "plain": plain, "error": ours, "plain_error": theirs}


def check_on_table(X: Floats, y: Floats, rng: np.random.Generator) -> Iterator[Row]:
    """The training rows keep their order, which is often that of some column."""
    splits = [rng.permutation(len(y)) < TEST_SHARE * len(y) for _ in range(N_SPLITS)]
    pairs = [((X[~is_test], y[~is_test]), (X[is_test], y[is_test])) for is_test in splits]
    return (row | {"data": "tables"} for row in _compare(pairs, _tune(MEDIAN, "random")))


def check_on_series(table: pd.DataFrame) -> Iterator[Row]:
    """Forecast the last column from lags of all. Train on the first 60%, and test on the next 20%."""
    names = [n for n in table if is_number(table[n]) and table[n].nunique() > LEAST_SERIES_VALUES]
    values = table[names[-MOST_SERIES_COLUMNS:]].to_numpy(np.float64)
    lags = np.hstack([values[k : len(values) - N_LAGS + 1 + k] for k in range(N_LAGS)])
    for horizon in HORIZONS:
        X, y = lags[:-horizon], lags[horizon:, -1]
        end = len(y) * 3 // 5
        test = slice(end + horizon, end + horizon + len(y) // 5)
        rows = _compare([((X[:end], y[:end]), (X[test], y[test]))], _tune(MEDIAN, "runs"))
        yield from (row | {"data": "series"} for row in rows)


def _means(rows: pd.DataFrame) -> pd.DataFrame:
    """By default and kind of data, geometric means of the errors, and of the cost where plain is fine."""
    rows = rows.reindex(columns=["check", "plain", "data", "error", "plain_error"]).dropna()
    ours, theirs = (np.log(rows[name].astype(float)) for name in ("error", "plain_error"))
    cost = (ours - theirs).where(theirs <= np.log(FINE))
    groups = rows.assign(error=ours, plain_error=theirs, cost=cost).groupby(
        ["data", "check", "plain"]
    )
    means = np.exp(groups[["error", "plain_error", "cost"]].mean())
    return means.assign(n_fits=groups.size(), n_fine=groups["cost"].count()).reset_index()


def missed_targets(rows: pd.DataFrame) -> list[str]:
    return [
        f"{row.check} costs {row.cost - 1:.1%} on the tables where {row.plain} is fine"
        for row in _means(rows).itertuples()
        if row.data == "tables" and row.n_fine >= LEAST_JUDGED and row.cost > MOST_COST
    ]


def summary(rows: pd.DataFrame) -> Table:
    return Table(
        "Each default beside a plain setting. An error is the held-out mean absolute error over that of "
        "a cross-validated median lasso, as a geometric mean. The plain setting is fine where its own is "
        f"at most {FINE}, and the last column compares the two there. A table is split {N_SPLITS} times. A series is forecast "
        f"{' and '.join(map(str, HORIZONS))} steps ahead, from {N_LAGS} lags.",
        [
            "Data",
            "Default",
            "Plain",
            "Cases",
            "Error",
            "Plain error",
            "Plain is fine",
            "Cost there",
        ],
        [
            [
                row.data,
                row.check,
                row.plain,
                str(row.n_fits),
                f"{row.error:.3f}",
                f"{row.plain_error:.3f}",
                str(row.n_fine),
                f"{row.cost - 1:+.1%}" if row.n_fine else "–",
            ]
            for row in _means(rows).itertuples()
        ],
        n_labels=3,
    )
