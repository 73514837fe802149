import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sncd
from baselines.r_packages import installed_r_packages
from reproduce.cli import main
from reproduce.harness.experiment import Settings
from reproduce.harness.results import read_result
from reproduce.paper import table3, table4, table5
from reproduce.paper.claims import CLAIMS
from reproduce.paper.figure2 import study as figure2
from reproduce.paper.figure2.outputs import uncapped_seconds
from reproduce.paper.judging.verdicts import OURS, find
from reproduce.paper.tables_6_7 import study as microarray
from reproduce.studies.coverage import joint_tests, real_samples, simulations
from tests.problems import regression

NAMES = [*(f"table{number}" for number in range(1, 8)), "figure1", "figure2", "departures"]
COMMITTED = Path(__file__).parents[2] / "results"


def run(out, *arguments):
    return main([*arguments, "--out", str(out)])


@pytest.mark.slow
@pytest.mark.pictures
def test_all_quick_then_redraw_without_solving(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("PATH", str(tmp_path))  # R would start afresh for every cell
    monkeypatch.setattr("reproduce.paper.timing.QUICK_SHAPES", [(100, 10), (15, 30)])
    monkeypatch.setattr("reproduce.paper.departures.RUNS", 1)
    assert (
        run(tmp_path, "all", "--quick", "--jobs", "1", "--datasets", "4", "--partitions", "1") == 0
    )
    texts = {
        path: path.read_text("utf-8")
        for name in NAMES
        for path in (tmp_path / "results").glob(f"{name}.*")
    }
    assert len(texts) == 3 * len(NAMES)
    assert all("Quick run" in text for path, text in texts.items() if path.suffix != ".csv")
    assert len(list((tmp_path / "figures").iterdir())) == 8
    table1 = texts[tmp_path / "results" / "table1.md"]
    assert "Partial" in table1
    assert "riboflavin.RData into a folder" in table1
    assert "cannot be told yet" in (tmp_path / "results" / "README.md").read_text("utf-8")
    assert "not tested" not in capsys.readouterr().out
    times = read_result(tmp_path / "results" / "table3.csv").rows
    assert times.query("method == 'exact'")["worst_gap"].max() <= 1e-9 < times["worst_gap"].max()

    monkeypatch.delattr(sncd, "fit_path")
    for path in texts:
        if path.suffix != ".csv":
            path.unlink()
    assert run(tmp_path, "all", "--redraw") == 0
    assert {path: path.read_text("utf-8") for path in texts} == texts


def test_table3_shows_each_block_when_it_is_done_and_ends_with_its_verdicts(
    tmp_path, monkeypatch, capsys
):
    def measure(settings, unit):
        seen.setdefault((unit["n"], unit["p"]), capsys.readouterr().out)
        row = {"seconds": 1.0, "worst_D": 0.0, "violations": 0, "unconverged": 0}
        return [row | {"method": method} for method in unit["method"]]

    seen = {}
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(
        table3, "EXPERIMENT", replace(table3.EXPERIMENT, measure=measure, is_timed=False)
    )
    assert run(tmp_path, "table3") == 0
    assert "1000 × 100 " in seen[100, 1000]
    assert "100 × 1000 " in seen[5000, 100]
    assert "1000 × 100 " not in seen[5000, 100]
    *_, verdict, files = capsys.readouterr().out.splitlines()
    assert verdict.strip().startswith(
        "Not tested for our SNCD: ASR is similar to glmnet except at n = 5000. table3 lacks"
    )
    assert "table3.csv" in files
    first, others = table3.tables(read_result(tmp_path / "results" / "table3.csv"))
    assert [row[1] for row in first.rows] == [
        "SNCD-NVS",
        "SNCD-ASR",
        "glmnet stand-in",
        "Exact solver",
    ] * 6
    assert [row[0] for row in first.rows[::4]][:2] == ["1000 × 100", "5000 × 100"]
    assert first.rows[0][2] == "1.00 (0.61)"
    assert len(others.rows) == 3 * 6


@pytest.mark.slow
def test_the_html_report_is_whole_and_loads_nothing(tmp_path):
    shutil.copytree(COMMITTED, tmp_path / "results")
    shutil.copytree(COMMITTED.parent / "figures", tmp_path / "figures")
    with (tmp_path / "results" / "table7.md").open("a", encoding="utf-8") as file:
        file.write("\n<script>alert(1)</script>\n")
    assert run(tmp_path, "report") == 0
    page = (tmp_path / "results" / "report.html").read_text("utf-8")
    places, links = re.findall(r' id="([^"]+)"', page), re.findall(r' href="([^"]*)"', page)
    assert len(places) == len(set(places))
    assert {"#claim-1", f"#claim-{len(CLAIMS)}"} <= set(links) <= {f"#{place}" for place in places}
    assert set(re.findall(r' src="(.{14})', page)) == {"data:image/png"}
    assert "<script" not in page


@pytest.mark.pictures
@pytest.mark.slow
def test_committed_results_open_and_match_their_tables(tmp_path):
    shutil.copytree(COMMITTED, tmp_path / "results")
    shutil.copytree(COMMITTED.parent / "figures", tmp_path / "figures")
    for arguments in (
        ["peers"],
        ["routes"],
        ["coverage"],
        ["inference"],
        ["scaling"],
        ["variants"],
        ["recovery"],
        ["rdatasets"],
        ["table6", "--simulate"],
        ["all"],
    ):
        assert run(tmp_path, *arguments, "--redraw") == 0
    for path in COMMITTED.glob("*.md"):
        assert (tmp_path / "results" / path.name).read_text("utf-8") == path.read_text("utf-8")


def test_full_runs_have_the_papers_sizes():
    full = Settings()
    for module, count in ((table3, 6 * 6), (table4, 4 * 3), (table5, 5 * 3)):
        assert sum(unit["method"] == "exact" for unit in module.units(full)) == count
    assert (
        len({(unit["n"], unit["p"]) for unit in figure2.units(Settings(options={"per_shape": 1}))})
        == 49
    )
    assert len(figure2.units(full)) == 10_000


@pytest.mark.pictures
@pytest.mark.slow
def test_peers_without_r(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert run(tmp_path, "peers", "--quick", "--only", "GDP") == 0
    result = read_result(tmp_path / "results" / "peers.csv")
    defaults = result.rows[result.rows["tol"].isna()].set_index("solver")
    excess = defaults["excess"]
    assert excess[["sncd", "HiGHS", "scikit-learn LP"]].abs().max() < 1e-9 < excess["SNCD-ASR"]
    assert defaults.loc["hqreg", "remark"] == "Rscript is not on the PATH"
    assert (tmp_path / "figures" / "peers.png").exists()


@pytest.mark.parametrize("name", ["variants", "recovery"])
def test_the_studies_of_penalties(name, tmp_path):
    assert run(tmp_path, name, "--quick", *["--jobs", "1"] * (name == "recovery")) == 0
    assert "MCP" in (tmp_path / "results" / f"{name}.md").read_text("utf-8")


@pytest.mark.pictures
@pytest.mark.slow
def test_routes_forces_each_method_that_applies(tmp_path):
    assert run(tmp_path, "routes", "--quick") == 0
    rows = read_result(tmp_path / "results" / "routes.csv").measured
    assert rows.groupby("problem")["method"].nunique().min() >= 3
    assert rows.loc[rows["method"] == "default", "certified"].all()
    assert (tmp_path / "figures" / "routes.png").exists()


@pytest.mark.slow
def test_coverage_reports_every_cell(tmp_path):
    assert run(tmp_path, "coverage", "--quick", "--jobs", "1") == 0
    rows = read_result(tmp_path / "results" / "coverage.csv").rows
    cells = rows.dropna(subset="covered")
    assert cells["kind"].nunique() == 8
    assert cells["covered"].sum() > 0.8 * cells["given"].sum()
    assert cells["given"].sum() < cells["datasets"].sum()
    assert simulations.missed_targets(cells) == []
    assert simulations.missed_targets(cells.assign(datasets=500, given=500, covered=420))
    assert joint_tests.missed_targets(rows.dropna(subset="test").assign(n_tests=400, rejected=0.11))
    slopes = rows.dropna(subset="share").sample(200, replace=True, random_state=0)
    assert real_samples.missed_targets(slopes.assign(table=range(200), share=0.91))
    assert "How often each warning fires" in (tmp_path / "results" / "coverage.md").read_text(
        "utf-8"
    )


@pytest.mark.slow
@pytest.mark.skipif("quantreg" not in installed_r_packages(), reason="needs R's quantreg")
def test_inference_agrees_with_r(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "reproduce.studies.inference.times.TIMED",
        [("quantreg/engel", "foodexp ~ income", "nid", ("br",))],
    )
    assert run(tmp_path, "inference", "--quick") == 0
    rows = read_result(tmp_path / "results" / "inference.csv").rows
    assert rows["coefs"].max() < 1e-6
    assert rows["errors"].median() < 1e-6
    assert {"sncd", "quantreg br"} <= set(rows.dropna(subset="seconds")["method"])


@pytest.mark.slow
def test_scaling(tmp_path):
    assert run(tmp_path, "scaling", "--quick") == 0
    assert (read_result(tmp_path / "results" / "scaling.csv").rows["value"] > 0).all()


def test_figure2_counts_capped_fits(tmp_path):
    rows = figure2.measure(Settings(options={"time_cap": 1e-12}), {"dataset": 0, "n": 20, "p": 20})
    assert rows[0]["sncd_status"] == "capped"
    assert np.isnan(rows[0]["sncd_D"])


def test_projection_recovers_capped_times():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        {"n": rng.choice([20, 200, 2000], 900), "p": rng.choice([20, 200, 2000], 900), "index": 50}
    )
    true = 1e-5 * rows["n"] * rows["p"] * rng.lognormal(0, 0.3, 900)
    rows = rows.assign(
        sncd_seconds=true.clip(upper=5), sncd_status=np.where(true > 5, "capped", "ok")
    )
    assert uncapped_seconds(rows, "sncd").sum() == pytest.approx(true.sum(), rel=0.15)


def test_microarray_on_other_data_is_labelled_and_keeps_names_as_text(tmp_path):
    X, y = regression(30, 5)
    pd.DataFrame(X, columns=["=1+1", "a|b", "c", "d", "e"]).assign(y=y).to_csv(
        tmp_path / "genes.csv"
    )
    assert (
        run(
            tmp_path,
            "table7",
            "--data",
            str(tmp_path / "genes.csv"),
            "--response",
            "y",
            "--partitions",
            "1",
            "--jobs",
            "1",
        )
        == 0
    )
    assert "OTHER DATA (genes.csv)" in (tmp_path / "results" / "table6.md").read_text("utf-8")
    assert r"a\|b (1)" in (tmp_path / "results" / "table7.md").read_text("utf-8")
    assert '"\'=1+1"' in (tmp_path / "results" / "table7.csv").read_text("utf-8")
    result = read_result(tmp_path / "results" / "table6.csv")
    assert set(result.rows["n_train"]) == {round(30 * microarray.TRAINING_SHARE)}
    assert find(CLAIMS[-3], result)[OURS].verdict == "not tested"


def test_missing_microarray_data_says_how_to_get_it(tmp_path, capsys):
    assert run(tmp_path, "table6") == 2
    assert "brca1.rds into a folder and set SNCD_DATA" in capsys.readouterr().err


class TestVerify:
    @pytest.mark.parametrize(
        "arguments",
        [[], ["--solver", "sncd"], ["--loss", "huber", "--l1-ratio", "0.5"], ["--loss", "squared"]],
        ids=str,
    )
    def test_passes_on_gdp(self, tmp_path, capsys, arguments):
        assert run(tmp_path, "verify", "--quick", *arguments) == 0
        assert "PASS" in capsys.readouterr().out
        rows = read_result(tmp_path / "results" / "verify.csv").rows
        assert (rows["D"] / (1 + rows["D"]) <= rows["gap"] + 1e-12).all()

    def test_fails_above_the_tolerance(self, tmp_path, capsys):
        assert run(tmp_path, "verify", "--solver", "sncd", "--tolerance", "1e-6") == 1
        assert "FAIL" in capsys.readouterr().out

    def test_own_file_with_timestamps(self, tmp_path):
        X, y = regression(30, 3)
        pd.DataFrame(X * 1e3 + 1.7e9, columns=list("abc")).assign(y=y).to_csv(
            tmp_path / "own.csv", sep=";", decimal=",", encoding="utf-16"
        )
        assert run(tmp_path, "verify", "--data", str(tmp_path / "own.csv"), "--response", "y") == 0

    @pytest.mark.parametrize(
        ("arguments", "message"),
        [
            (["--tau", "2"], "tau must be"),
            (["--gamma", "1"], "--gamma belongs to"),
            (["--data", "absent.csv"], "absent.csv"),
            (["--response", "y"], "--data"),
            (["--dataset", "riboflavin"], "SNCD_DATA"),
        ],
        ids=str,
    )
    def test_bad_input_is_one_line(self, tmp_path, capsys, arguments, message):
        assert run(tmp_path, "verify", *arguments) == 2
        (line,) = capsys.readouterr().err.splitlines()
        assert message in line


def test_all_runs_the_papers_experiments_alone():
    from reproduce.cli import _paper_experiments

    assert {each.name for each in _paper_experiments()} == {
        *("real_data", "figure2", "table3", "table4", "table5", "departures", "microarray")
    }
