"""What a run prints."""

import re

from reproduce.cli import main
from reproduce.harness import progress
from reproduce.harness.render import Table, show


def test_the_time_left_is_not_misled_by_compiling(monkeypatch, capsys):
    clock = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: clock[0])
    monkeypatch.setattr(progress, "LOG_SECONDS", 0)
    with progress.progress_meter("run", 0, [1.0] * 100) as advance:
        for unit in range(100):
            clock[0] += 60 if unit < 3 else 1
            advance(1.0)
    estimates = re.findall(r"(\d+)/100 units, about 0:(\d+):(\d+) left", capsys.readouterr().err)
    assert len(estimates) >= 80
    assert all(60 * int(m) + int(s) == 100 - int(done) for done, m, s in estimates)


def test_a_wide_table_is_split_and_no_cell_wraps(capsys):
    cells = [f"{k}.5e-4 (1.1e-4, 1.5e-4)" for k in range(20)]
    show([Table("Wide.", ["Fits with", *map(str, range(20))], [["τ = 0.25", *cells]])], [])
    shown = capsys.readouterr().out
    assert all(cell in shown for cell in cells)
    assert shown.count("τ = 0.25") == 3


def test_a_quick_run_shows_each_block_once_and_no_figure_of_the_papers(tmp_path, capsys):
    assert main(["table2", "--quick", "--out", str(tmp_path)]) == 0
    shown = capsys.readouterr().out
    assert shown.count("Table 1.") == shown.count("Table 2.") == 1
    assert "Paper's" not in shown
    assert "Not tested" not in shown
    assert "too small to test the paper's claims" in shown
