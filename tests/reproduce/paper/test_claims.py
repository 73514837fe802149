"""Each rule holds on rows that agree with the paper and fails on rows that do not."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest

from reproduce.cli import main
from reproduce.harness.results import Result, write_result
from reproduce.paper import table4
from reproduce.paper.claims import CLAIMS, printed_times
from reproduce.paper.figure2.estimates import Sample
from reproduce.paper.figure2.outputs import N_DATASETS, SIZES
from reproduce.paper.judging import prediction
from reproduce.paper.judging.claim import FAILS, HOLDS, INCONCLUSIVE, NOT_TESTED
from reproduce.paper.judging.verdicts import AS_PRINTED, HQREG, OURS, deciding, find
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
    columns = ["dataset", "tau", "method", "D", "path_seconds"]
    return pd.DataFrame(records, columns=columns).assign(diverged_at=np.nan)


def simulated(agrees):
    rng, count = np.random.default_rng(0), 3 * N_DATASETS
    tau, shapes = np.tile(TAUS, N_DATASETS), rng.choice(SIZES, (2, N_DATASETS)).repeat(3, axis=1)
    is_median = tau == 0.5
    logs = (
        rng.normal(-4 - 0.2 * is_median, 0.5)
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
        rates = [
            sna.assign(method=start, n_lambdas=grid, n_diverged=count)
            for start in table4.STARTS
            for grid, count in counts.items()
        ]
        rows = pd.concat([rows, *rates], ignore_index=True)
    if agrees:
        return rows
    is_nvs = rows["method"] == "NVS"
    slow = np.where(rows["loss"] == "squared", 9.0, 20 * rows["parameter"] + 2)
    return rows.assign(
        seconds=np.where(rows["method"] == "ASR", slow, 1.0 + is_nvs), diverged_at=np.nan
    )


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


def findings(claim, rows, facts=None, **settings):
    return find(claim, Result(rows, {"quick": False} | settings, facts or {}))


def verdict(claim, rows, **settings):
    return findings(claim, rows, **settings)[OURS].verdict


def renamed(rows, implementation):
    names = {"ASR": "hqreg", "SR": "hqreg SR", "NVS": "hqreg NVS"}
    if implementation == AS_PRINTED:
        names = {name: f"printed {name}" for name in (*names, "SNA")}
    return rows[rows["method"].isin(names)].replace({"method": names})


def measured(rows, spread=1.0):
    """As if each time were the median of five runs."""
    seconds = rows["seconds"]
    return rows.assign(runs=5, seconds_low=seconds / spread, seconds_high=seconds * spread)


def claim_about(words):
    return next(claim for claim in CLAIMS if words in claim.statement)


@pytest.mark.parametrize("claim", CLAIMS, ids=lambda claim: json.dumps(claim.statement))
def test_each_rule_can_hold_and_can_fail(claim):
    good, bad = rows_for(claim.source, True), rows_for(claim.source, False)
    assert [claim.judge(claim.cells(rows))[1] for rows in (good, bad)] == [HOLDS, FAILS]
    expected = (NOT_TESTED,) * 2 if claim.caveat else (HOLDS, FAILS)
    assert (verdict(claim, good), verdict(claim, bad)) == expected
    assert verdict(claim, good, quick=True) == find(claim, None)[OURS].verdict == NOT_TESTED


@pytest.mark.parametrize("claim", CLAIMS, ids=lambda claim: json.dumps(claim.statement))
def test_partial_data_never_holds(claim):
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
    assert verdict(claim, rows, **settings) == (NOT_TESTED if claim.caveat else INCONCLUSIVE)


def test_a_figure_with_a_time_cap_or_an_unfinished_tail_is_partial():
    rows, claim = simulated(True), claim_about("Most D")
    is_slow = rows["dataset"] < 100
    capped = rows.assign(
        sncd_status=np.where(is_slow, "capped", "ok"), sncd_D=rows["sncd_D"].mask(is_slow)
    )
    assert verdict(claim, capped) == INCONCLUSIVE
    is_cut = is_slow & (rows["dataset"] >= 10)
    cut = rows.assign(sncd_status=np.where(is_cut, "over budget", "ok"), over_budget=1 * is_slow)
    assert verdict(claim, cut.assign(sncd_D=rows["sncd_D"].mask(is_cut))) == INCONCLUSIVE


def test_a_figure_is_partial_until_every_fit_drawn_is_finished():
    rows, claim = simulated(True), claim_about("Most D")
    draw = np.random.default_rng(0).random(len(rows))
    rows = rows.assign(draw=draw, over_budget=1, sncd_D=rows["sncd_D"].where(draw < 0.1))
    rows["sncd_status"] = np.where(draw < 0.1, "ok", "over budget")
    assert verdict(claim, rows, finish=0.1) == HOLDS
    assert (
        verdict(claim, rows, finish=0.11)
        == verdict(claim, rows, finish=0.1, hqreg=0.01)
        == INCONCLUSIVE
    )


def test_a_few_strays_refute_the_range_but_few_fits_do_not():
    rows, claim = simulated(True), claim_about("D lies between")
    rows.loc[:300, "sncd_D"] = 0.2
    rows.loc[300:399, "hqreg_D"] = rows["sncd_D"]
    found = findings(claim, rows)
    assert [each.verdict for each in found.values()] == [INCONCLUSIVE, FAILS, NOT_TESTED]


@pytest.mark.parametrize("hqreg_agrees", [True, False])
def test_hqreg_decides_where_it_ran(hqreg_agrees):
    claim, ours = claim_about("much faster than NVS"), timed("table3", not hqreg_agrees)
    found = findings(claim, pd.concat([ours, renamed(timed("table3", hqreg_agrees), HQREG)]))
    assert found[deciding(found)].verdict == (HOLDS if hqreg_agrees else FAILS)
    assert found[OURS].verdict == (FAILS if hqreg_agrees else HOLDS)
    assert found[AS_PRINTED].verdict == NOT_TESTED
    assert deciding(findings(claim, ours)) == OURS


@pytest.mark.parametrize(("version", "expected"), [("0.4.0", NOT_TESTED), ("0.5.0", HOLDS)])
def test_stored_rows_of_a_printed_solver_that_began_at_zero_are_not_judged(version, expected):
    rows = renamed(timed("table3", True), AS_PRINTED)
    found = findings(claim_about("always converges"), rows, {"versions": f"sncd {version}, R"})
    assert found[AS_PRINTED].verdict == expected


def test_the_stand_in_cannot_speak_for_glmnet():
    rows = timed("table3", True)
    assert verdict(claim_about("similar to glmnet"), rows[rows["method"] != "glmnet"]) == NOT_TESTED


def test_partial_data_refutes_only_a_universal_claim():
    rows = simulated(False).head(3000)
    assert verdict(claim_about("symmetric"), rows) == INCONCLUSIVE
    assert verdict(claim_about("always converges"), timed("table3", False).head(20)) == FAILS


def test_divergence_counts_against_convergence_alone():
    ours = timed("table3", True)
    printed = renamed(ours, AS_PRINTED)
    printed.loc[(printed["parameter"] == 0.01) & (printed["p"] > 100), "diverged_at"] = 0.1
    rows = pd.concat([ours, printed])
    claims = [claim for claim in CLAIMS if claim.source == "table3"]
    verdicts = {claim: findings(claim, rows)[AS_PRINTED].verdict for claim in claims}
    assert [claim for claim in claims if verdicts[claim] == FAILS] == [
        claim_about("always converges")
    ]
    (remark,) = remarks({"table3": Result(rows, {"quick": False}, {})})
    assert "4 of Table 3's 30 Huber paths, all at γ ≤ 0.01" in remark


@pytest.mark.parametrize(
    ("factor", "spread", "expected"),
    [(1.0, 1, HOLDS), (1.0, 1.6, INCONCLUSIVE), (1.11, 1, INCONCLUSIVE), (1.3, 1, FAILS)],
)
def test_a_timing_verdict_rests_on_an_interval(factor, spread, expected):
    rows = timed("table3", True)
    rows.loc[rows["method"] == "ASR", "seconds"] *= factor
    assert verdict(claim_about("no speed (Huber)"), measured(rows, spread)) == expected


@pytest.mark.parametrize(
    ("unit", "n_cells", "expected"), [(1, 1, FAILS), (1e-3, 1, HOLDS), (1e-3, 2, FAILS)]
)
def test_a_mean_hides_no_cell_but_one_of_milliseconds(unit, n_cells, expected):
    rows = timed("table3", True).assign(seconds=unit * 1.0)
    slow = rows.index[(rows["parameter"] == 10) & (rows["method"] == "ASR")][:n_cells]
    rows.loc[slow, "seconds"] *= 4
    assert verdict(claim_about("costs about the same"), measured(rows)) == expected


@pytest.mark.parametrize(
    ("factor", "version", "expected"),
    [(0.2, "2.0.5", HOLDS), (4, "2.0.5", FAILS), (4, "4.1.6", INCONCLUSIVE)],
)
def test_only_the_papers_glmnet_can_refute_and_only_by_being_faster(factor, version, expected):
    rows = timed("table3", True)
    rows.loc[rows["method"] == "ASR", "seconds"] *= factor
    found = findings(claim_about("similar to glmnet"), rows, {"versions": f"glmnet {version}, R"})
    assert found[OURS].verdict == expected


def test_a_verdict_that_turns_on_the_start_is_inconclusive():
    rows = timed("table4", True)
    rows.loc[rows["method"] == table4.FROM_NULL_FIT, "n_diverged"] = 0
    assert verdict(claim_about("SNA diverges"), rows) == INCONCLUSIVE


def test_the_gain_from_the_active_block_is_told_only_where_the_rows_show_it():
    paper = timed("table4", True)
    rows = pd.concat([paper, renamed(paper, AS_PRINTED)], ignore_index=True)
    assert remarks({"table4": Result(rows, {"quick": False}, {})}) == []
    rows.loc[rows["method"] == "SNA", "seconds"] /= 1000
    (remark,) = remarks({"table4": Result(rows, {"quick": False}, {})})
    assert "faster in 4 of 4 cells" in remark


@pytest.fixture
def report(tmp_path):
    """The results folder after `report`, where hqreg agrees with Table 3 and our SNCD does not."""
    rows = pd.concat([timed("table3", False), renamed(timed("table3", True), HQREG)])
    facts = {"date": "2020-01-01", "versions": "", "hardware": ""}
    write_result(
        tmp_path / "results" / "table3.csv", Result(rows, {"quick": False, "seed": 0}, facts)
    )
    assert main(["report", "--out", str(tmp_path)]) == 0
    return tmp_path / "results"


def test_the_report_writes_a_verdict_for_each_claim_and_implementation(report):
    grid = pd.read_csv(report / "verdicts.csv").pivot(
        index="claim", columns="implementation", values="verdict"
    )
    assert grid.shape == (len(CLAIMS), 3)
    assert grid.loc["ASR is much faster than NVS (Huber)"].to_dict() == {
        "hqreg": "holds",
        "our SNCD": "fails",
        "as printed": "not tested",
    }
    assert "**Yes.**" in (report / "README.md").read_text("utf-8")


def test_claims_on_the_huber_loss_do_not_read_least_squares():
    rows = timed("table3", True)
    rows.loc[(rows["loss"] == "squared") & (rows["method"] == "ASR"), "seconds"] *= 1e6
    assert {verdict(claim, rows) for claim in CLAIMS if "(Huber" in claim.statement} == {HOLDS}


def test_an_interval_from_three_finished_fits_is_wide():
    rows = simulated(True).head(319).assign(over_budget=1, sncd_status="over budget")
    rows.loc[[0, 3, 6], "sncd_status"] = "ok"
    sample = Sample(rows.assign(sncd_D=rows["sncd_D"].where(rows["sncd_status"] == "ok")))
    assert sample.mean(sample.D > 1) == pytest.approx((0, 0, 1 - 0.025 ** (1 / 3)))
    assert sample.quantile(0.5)[1:] == (0, np.inf)


def test_the_first_screen_does_not_hide_that_another_implementation_fails(report):
    text = (report / "README.md").read_text("utf-8")
    holds = next(line for line in text.splitlines() if "What holds" in line)
    assert "[the cost of a small γ](evidence.md#claim-15) (it fails for our SNCD)" in holds
