"""What a user reads: summaries, and notices about compiling."""

import dataclasses
import logging
import sys
import threading
from typing import NamedTuple

import numba
import numpy as np
import pytest

import sncd
from sncd.compiled import cache, jit
from sncd.compiled.manifest import source_digest
from sncd.output import messages
from tests.problems import three_signals
from tests.sncd.exact.test_resources import python


class Toy(NamedTuple):
    value: float


def double(state):
    return 2 * state.value


def compiled(monkeypatch):
    monkeypatch.setattr(double, "__qualname__", "double")
    return jit.slow_entry(double)


def test_a_printed_gap_is_still_a_bound():
    path = sncd.fit_path(*three_signals(), sncd.Huber(), n_lambdas=2)
    assert "gap <= 2e-09" in str(dataclasses.replace(path, gaps=np.array([0, 1.4e-9])))


def test_summaries_print_on_a_console_without_greek():
    code = (
        "import sncd\n"
        "cv = sncd.cross_validate([[i] for i in range(9)], range(9), sncd.Huber())\n"
        "print(cv, cv.path, [cv.path])"
    )
    assert python(code, PYTHONIOENCODING="cp1252").stdout.count("100 lambda") == 2


@pytest.mark.parametrize("damaged", ["*.nbi", "*.nbc"])
def test_the_compile_notice_fires_once_and_again_after_damage(
    damaged, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    caplog.set_level(logging.WARNING, "sncd")
    assert [compiled(monkeypatch)(Toy(4.0)) for _ in range(2)] == [8, 8]
    assert caplog.text.count("compiling the toy solver") == caplog.text.count("is cached") == 1
    for path in tmp_path.rglob(damaged):
        path.write_bytes(b"")
    assert [compiled(monkeypatch)(Toy(4.0)) for _ in range(2)] == [8, 8]
    assert caplog.text.count("compiling the toy solver") == 2


def test_without_a_cache_folder_the_notice_says_how_to_get_one(monkeypatch, caplog):
    monkeypatch.setattr(cache, "_is_writable", lambda folder: False)
    monkeypatch.setattr(jit, "DIGEST", "never cached")
    assert compiled(monkeypatch)(Toy(4.0)) == 8
    assert "NUMBA_CACHE_DIR" in caplog.text
    assert "is cached" not in caplog.text


def test_the_cache_digest_sees_an_edit_to_a_kernel_and_no_other(tmp_path):
    def digest_with(name, text):
        (tmp_path / "method" / name).write_text(text)
        return source_digest(tmp_path)

    (tmp_path / "method").mkdir()
    first = digest_with("steps.py", "\n@kernel\ndef one(): return 1")
    second = digest_with("steps.py", "\n@kernel\ndef one(): return 2")
    assert first != second == digest_with("plain.py", "def one(): return 3")


def fit_slowly(monkeypatch, call, is_terminal=True, **options):
    """Make each call wait until its notice, if one is due, has been given."""
    timers, start = [], threading.Timer.start
    monkeypatch.setattr(messages, "NOTICE_SECONDS", 0.0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    monkeypatch.setattr(
        threading.Timer, "start", lambda timer: (timers.append(start(timer)), timer.join())
    )
    call(*three_signals(), sncd.Huber(), n_lambdas=4, time_limit=1e3, **options)
    return len(timers)


@pytest.mark.parametrize(
    ("call", "words"), [(sncd.fit_path, "0 of 4 λ"), (sncd.cross_validate, "0 of 6 paths")]
)
def test_a_long_call_says_once_how_far_it_is(call, words, monkeypatch, capsys):
    assert fit_slowly(monkeypatch, call, **({"cv": 5} if call is sncd.cross_validate else {})) == 1
    said = capsys.readouterr().err
    assert said.count(words) == said.count("max_features") == 1


@pytest.mark.parametrize("call", [sncd.fit_path, sncd.cross_validate])
@pytest.mark.parametrize("options", [{"is_terminal": False}, {"progress": True}])
def test_but_not_into_a_file_or_beside_a_bar(call, options, monkeypatch):
    assert fit_slowly(monkeypatch, call, **options) == 0


@pytest.mark.parametrize("kind", [sncd.QuantileNetCV, sncd.HuberNetCV])
def test_the_cv_estimators_show_progress(kind, capsys):
    kind(cv=3, progress=True).fit(*three_signals())
    assert "4/4" in capsys.readouterr().err
