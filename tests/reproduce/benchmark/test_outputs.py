"""The tables, figures and page, and the manual's own example."""

import math
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from reproduce.benchmark import figures, summary
from reproduce.cli import main
from reproduce.harness.results import Result
from tests.reproduce.benchmark.commands import cells_of, run

MANUAL = Path(__file__).parents[3] / "docs" / "benchmark.md"
ODD = r"_$a$ & <b>50%\#"


def runs(*lines):
    columns = ["repetition", "solver", "status", "seconds", "excess"]
    return summary.complete(pd.DataFrame(lines, columns=columns).assign(case="one"))


def test_a_repetition_with_no_time_counts_as_endless():
    rows = runs((0, "A", "ok", 1, 0), (1, "A", "ok", 5, 0), (2, "A", "ok", 0.1, 1))
    assert summary.time_to(rows, 1e-6) == ("ok", 5, 1, math.inf)
    assert summary.time_to(rows[1:], 1e-6).status == summary.NEVER


def test_the_profile_is_the_share_of_problems_within_each_ratio():
    rows = runs(
        (0, "A", "ok", 1, 0), (0, "B", "ok", 4, 0), (1, "A", "ok", 1, 1), (1, "B", "ok", 9, 0)
    )
    lines = figures.profile(Result(rows, {}, {})).axes[0].lines
    assert [dict(line.get_xydata()) for line in lines] == [
        {1: 0.5, 10: 0.5},
        {1: 0.5, 4: 1, 10: 1},
    ]


def test_a_users_label_stays_text_everywhere(tmp_path, monkeypatch):
    legends = []

    def note(figure, file, **__):
        file.write(b"picture")
        figure.draw_without_rendering()
        legends.append([text.get_text().replace(r"\$", "$") for text in figure.findobj(Text)])

    monkeypatch.setattr(Figure, "savefig", note)
    assert run(tmp_path, {ODD: "ridge", "broken": "raises"}) == 0
    assert all(any(ODD in text for text in texts) for texts in legends)
    assert all("broken (failed)" in texts for texts in legends)
    page = (tmp_path / "results" / "benchmark.html").read_text("utf-8")
    assert "&amp; &lt;b&gt;50%" in page
    assert "<b>" not in page
    assert set(re.findall(r' (?:src|href)="(.{10})', page)) == {"data:image"}
    assert r"\_\$a\$ \&" in (tmp_path / "results" / "benchmark.tex").read_text("utf-8")
    if shutil.which("pdflatex"):
        document = r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{benchmark.tex}\end{document}"
        command = ["pdflatex", "-halt-on-error", document]
        assert (
            subprocess.run(command, cwd=tmp_path / "results", capture_output=True).returncode == 0
        )


@pytest.mark.pictures
@pytest.mark.slow
def test_the_manual_leads_from_a_solver_to_a_table(tmp_path, monkeypatch):
    def blocks(language):
        return re.findall(rf"```{language}\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)

    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(*blocks("py"))
    Path("theirs.R").write_text(*blocks("r"))
    first, in_r, guard = (shlex.split(each.replace("\\\n", ""))[3:] for each in blocks("sh"))
    assert main(first) == main(in_r) == 0
    assert float(cells_of(Path("run"))["Mine"][2]) > 0  # it reaches 1e-9
    assert not shutil.which("Rscript") or float(cells_of(Path("in_r"))["theirs.R:fit"][2]) > 0
    for name in ("benchmark.png", "benchmark.pdf", "profile.png", "profile.pdf"):
        assert (tmp_path / "run" / "figures" / name).stat().st_size > 5000
    monkeypatch.setattr("reproduce.benchmark.baseline.SAME_MACHINE_LIMIT", math.inf)
    assert main(guard) == 0
    Path("mine.py").write_text(blocks("py")[0].replace("> tol", "> 10 * tol"))
    assert main(guard) == 1


def test_help_groups_every_command_with_this_one_first_after_the_papers(capsys):
    from reproduce.cli import EXPERIMENTS, OTHER_COMMANDS

    with pytest.raises(SystemExit):
        main(["--help"])
    listed = re.findall(r"(?m)^  (\w+) ", capsys.readouterr().out)
    assert sorted(listed) == sorted([*EXPERIMENTS, *OTHER_COMMANDS])
    assert listed[listed.index("report") + 1] == "benchmark"
