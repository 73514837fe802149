"""Each rule holds on rows that agree with the paper and fails on rows that do not."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest

from reproduce.harness.results import Result
from reproduce.paper.claims import CLAIMS, printed_times
from reproduce.paper.figure2.estimates import Sample
from reproduce.paper.figure2.outputs import N_DATASETS, SIZES
from reproduce.paper.judging import prediction
from reproduce.paper.judging.verdicts import (
    DEPENDS,
    NOT_REPRODUCED,
    NOT_TESTED,
    PARTLY,
    REPRODUCED,
    find,
)
from reproduce.paper.remarks import remarks
from reproduce.sources.paper import PRINTED, TAUS


def real_data(agrees):
    records = [
        (dataset, tau, method, D, seconds)
        for dataset, tau in itertools.product(PRINTED["table1"], TAUS)
        for method, D, seconds in (
            ("ASR", 1e-4 if agrees else 0.2, 1),
            ("quantreg", 0, 9 if agrees else 1),
        )
    ]
    return pd.DataFrame(records, columns=["dataset", "tau", "method", "D", "path_seconds"])


def simulated(agrees):
    rng, count = np.random.default_rng(0), 3 * N_DATASETS
    tau, shapes = np.tile(TAUS, N_DATASETS), rng.choice(SIZES, (2, N_DATASETS)).repeat(3, axis=1)
    is_median = tau == 0.5
    logs = (
        rng.normal(-4 - 0.1 * is_median, 0.5)
        if agrees
        else rng.exponential(1, count) ** 2 - 2 + is_median
    )
    status = np.where(agrees | (rng.random(count) < 0.9), "ok", "unconverged")
    columns = {"n": shapes[0], "p": shapes[1], "tau": tau, "index": 50, "sncd_status": status}
    return pd.DataFrame({"dataset": np.arange(count) // 3, "sncd_D": 10.0**logs, **columns})


def timed(table, agrees):
    rows = printed_times(table).assign(violations=0, unconverged=0 if agrees else 1)
    adaptive = rows[rows["method"] == "ASR"]
    violations = (
        9 * (adaptive["loss"] != "squared") if agrees else 1 * (adaptive["loss"] == "squared")
    )
    rows = pd.concat([rows, adaptive.assign(method="SR", violations=violations)], ignore_index=True)
    if table == "table4":
        sna = rows[rows["method"] == "SNA"].assign(n_seeds=5)
        counts = {100: 3, 10_000: 1 * sna["diverged_at"].notna()} if agrees else {100: 0, 10_000: 0}
        rates = [sna.assign(n_lambdas=grid, n_diverged=count) for grid, count in counts.items()]
        rows = pd.concat([rows, *rates], ignore_index=True)
    if agrees:
        return rows
    slow = np.where(rows["loss"] == "squared", 9.0, 2.0)
    return rows.assign(seconds=np.where(rows["method"] == "ASR", slow, 1.0), diverged_at=np.nan)


def genes(agrees):
    records = [
        {"model": model, "method": "ASR", "gene": gene, "frequency": 50, "partitions": 50}
        for model, selected in PRINTED["table7"].items()
        for gene in list(selected)[: None if agrees else 3]
    ]
    return pd.DataFrame(records)


def rows_for(source, agrees):
    if source in ("table3", "table4", "table5"):
        return timed(source, agrees)
    if source == "table6":
        means = prediction.printed_means()
        return means if agrees else means.assign(mape=1 - means["mape"], qpe=1 - means["qpe"])
    return {"figure2": simulated, "table7": genes}.get(source, real_data)(agrees)


def verdict(claim, rows, **settings):
    finding = find(claim, Result(rows, {"quick": False} | settings, {}))
    assert finding.cause.endswith(".")
    return finding.verdict


def claim_about(words):
    return next(claim for claim in CLAIMS if words in claim.statement)


@pytest.mark.parametrize("claim", CLAIMS, ids=lambda claim: json.dumps(claim.statement))
def test_each_rule_can_hold_and_can_fail(claim):
    good, bad = rows_for(claim.source, True), rows_for(claim.source, False)
    assert claim.judge(claim.cells(good))[1]
    assert not claim.judge(claim.cells(bad))[1]
    expected = (NOT_TESTED,) * 2 if claim.caveat else (REPRODUCED, NOT_REPRODUCED)
    assert (verdict(claim, good), verdict(claim, bad)) == expected
    assert verdict(claim, good, quick=True) == find(claim, None).verdict == NOT_TESTED


@pytest.mark.parametrize("claim", CLAIMS, ids=lambda claim: json.dumps(claim.statement))
def test_partial_data_never_earns_reproduced(claim):
    rows, settings = rows_for(claim.source, True), {}
    if claim.source in ("table6", "table7"):
        settings = {"partitions": 49}
    else:
        rows = (
            rows[rows["tau"] != 0.75]
            if claim.source in ("table1", "table2")
            else rows[
                ~(
                    (rows["n"] == 5000)
                    | (rows["p"] == 20_000)
                    | ((rows["p"] == 1000) & (rows.get("parameter") == 0.25))
                )
            ]
        )
    assert verdict(claim, rows, **settings) == (NOT_TESTED if claim.caveat else PARTLY)


def test_a_figure_with_a_time_cap_or_an_unfinished_tail_is_partial():
    rows, claim = simulated(True), claim_about("Most D")
    is_slow = rows["dataset"] < 100
    capped = rows.assign(
        sncd_status=np.where(is_slow, "capped", "ok"), sncd_D=rows["sncd_D"].mask(is_slow)
    )
    assert verdict(claim, capped) == PARTLY
    is_cut = is_slow & (rows["dataset"] >= 10)
    cut = rows.assign(sncd_status=np.where(is_cut, "over budget", "ok"), over_budget=1 * is_slow)
    assert verdict(claim, cut.assign(sncd_D=rows["sncd_D"].mask(is_cut))) == PARTLY


def test_a_figure_is_partial_until_every_fit_drawn_is_finished():
    rows, claim = simulated(True), claim_about("Most D")
    draw = np.random.default_rng(0).random(len(rows))
    rows = rows.assign(draw=draw, over_budget=1, sncd_D=rows["sncd_D"].where(draw < 0.1))
    rows["sncd_status"] = np.where(draw < 0.1, "ok", "over budget")
    assert verdict(claim, rows, finish=0.1) == REPRODUCED
    assert (
        verdict(claim, rows, finish=0.11) == verdict(claim, rows, finish=0.1, hqreg=0.01) == PARTLY
    )


def test_a_few_strays_earn_partly():
    rows = simulated(True)
    rows.loc[:300, "sncd_D"] = 0.2
    assert verdict(claim_about("D lies between"), rows) == PARTLY


@pytest.mark.parametrize("ours_agrees", [True, False])
def test_implementations_that_disagree_are_named(ours_agrees):
    printed = timed("table4", not ours_agrees)
    rows = pd.concat(
        [timed("table4", ours_agrees), printed.assign(method="printed " + printed["method"])]
    )
    finding = find(claim_about("SNA costs more"), Result(rows, {"quick": False}, {}))
    assert finding.verdict == DEPENDS
    assert finding.cause.startswith(
        f"It holds for {'the safeguarded solver' if ours_agrees else 'the printed solver'},"
    )


def test_the_stand_in_cannot_speak_for_glmnet():
    rows = timed("table3", True)
    assert verdict(claim_about("similar to glmnet"), rows[rows["method"] != "glmnet"]) == NOT_TESTED


def test_partial_data_refutes_only_a_universal_claim():
    rows = simulated(False).head(3000)
    assert verdict(claim_about("symmetric"), rows) == NOT_TESTED
    assert (
        verdict(claim_about("always converges"), timed("table3", False).head(20)) == NOT_REPRODUCED
    )


def test_a_cause_is_given_only_where_the_implementation_without_it_holds():
    claim = claim_about("SNA costs more")
    for ours, theirs in itertools.product((True, False), repeat=2):
        printed = timed("table4", theirs)
        rows = pd.concat(
            [timed("table4", ours), printed.assign(method="printed " + printed["method"])]
        )
        cause = find(claim, Result(rows, {"quick": False}, {})).cause
        assert ("active block" in cause) == (theirs and not ours)


def test_the_share_of_unconverged_fits_that_are_wide_comes_from_the_rows():
    rows = simulated(True).assign(n=100, p=[20, 500, 500] * N_DATASETS)
    rows.loc[:3, "sncd_status"] = "unconverged"
    (remark,) = remarks({"figure2": Result(rows, {"quick": False}, {})})
    assert "50% have p ≥ n" in remark


def test_a_slow_adaptive_rule_is_explained_with_its_count_of_sweeps():
    rows = timed("table5", False)
    rows["iterations"] = np.where(rows["method"] == "ASR", 90, 100)
    finding = find(claim_about("no speed (quantile)"), Result(rows, {"quick": False}, {}))
    assert "keeping more columns" in finding.cause
    assert "0.900× as many" in finding.cause


SNCD_CLAIMS = [claim for claim in CLAIMS if {"ASR", "NVS"} & set(claim.methods)]


@pytest.mark.parametrize("claim", SNCD_CLAIMS, ids=lambda claim: json.dumps(claim.statement))
def test_one_divergence_in_a_claims_own_cells_counts_against_it(claim):
    rows = rows_for(claim.source, True)
    rows = rows if "diverged_at" in rows else rows.assign(diverged_at=np.nan)
    printed = rows[rows["method"].isin(["ASR", "SR", "NVS", "SNA"])].copy()
    is_sncd = printed["method"].isin({"ASR", "NVS"} & set(claim.methods))
    inside = claim.cells(printed[is_sncd]).index

    def verdict_if_diverged(labels):
        broken = printed.assign(method="printed " + printed["method"])
        broken.loc[labels, "diverged_at"] = 0.1
        return verdict(claim, pd.concat([rows, broken], ignore_index=True))

    assert verdict_if_diverged(printed.index[is_sncd].difference(inside)) == REPRODUCED
    assert verdict_if_diverged(inside[:1]) == verdict_if_diverged(inside) == DEPENDS


@pytest.mark.parametrize(
    ("words", "cell", "factor"),
    [
        ("much faster than NVS (Huber)", (1000, 100, "huber", 1.0), 3),
        ("beyond p = 100", (100, 1000, "quantile", 0.5), 3),
        ("Times rise", (100, 100_000, "huber", 0.01), 0.3),
        ("costs about the same", (100, 1000, "huber", 10.0), 4),
        ("similar to glmnet", (100, 1000, "squared", 1.0), 4),
        ("similar to glmnet", (100, 1000, "squared", 1.0), 0.25),
    ],
)
def test_a_mean_does_not_hide_one_cell(words, cell, factor):
    claim = claim_about(words)
    rows = timed(claim.source, True)
    is_cell = (rows[["n", "p", "loss", "parameter"]] == list(cell)).all(axis=1)
    rows.loc[is_cell & (rows["method"] == "ASR"), "seconds"] *= factor
    assert verdict(claim, rows) == NOT_REPRODUCED


def test_claims_on_the_huber_loss_do_not_read_least_squares():
    rows = timed("table3", True)
    rows.loc[(rows["loss"] == "squared") & (rows["method"] == "ASR"), "seconds"] *= 1e6
    assert {verdict(claim, rows) for claim in CLAIMS if "(Huber" in claim.statement} == {REPRODUCED}


def test_an_interval_from_three_finished_fits_is_wide():
    rows = simulated(True).head(319).assign(over_budget=1, sncd_status="over budget")
    rows.loc[[0, 3, 6], "sncd_status"] = "ok"
    sample = Sample(rows.assign(sncd_D=rows["sncd_D"].where(rows["sncd_status"] == "ok")))
    assert sample.mean(sample.D > 1) == pytest.approx((0, 0, 1 - 0.025 ** (1 / 3)))
    assert sample.quantile(0.5)[1:] == (0, np.inf)
