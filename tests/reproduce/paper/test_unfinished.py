"""A long fit that is stopped goes on from its saved state, to the same answer."""

import shutil

import numpy as np
import pandas as pd
import pytest

import sncd
from reproduce.cli import main
from reproduce.errors import InputError
from reproduce.paper.figure2 import unfinished
from reproduce.paper.figure2.unfinished import UnfinishedFit
from reproduce.sources.designs import accuracy_design
from sncd.path.variants import fit_sncd
from tests.reproduce.paper.test_simulation import rows_of

pytestmark = pytest.mark.filterwarnings("ignore::sncd.ConvergenceWarning")


class Remembering:
    def __init__(self, start=None):
        self.start, self.saved = start or {}, []

    def load(self):
        return self.start

    def reject(self):
        self.start = {}

    def save(self, arrays):
        self.saved.append({name: array.copy() for name, array in arrays.items()})


def fit(checkpoint, seed=0, p=60):
    X, y = accuracy_design(np.random.default_rng(seed), 30, p, 0.3)
    return fit_sncd(X, y, sncd.Quantile(0.25), checkpoint=checkpoint, n_lambdas=20, max_iter=50)


def assert_same(found, expected):
    assert found[1] == expected[1]
    for name in ("coefs", "intercepts", "gaps", "converged", "n_iter", "n_violations"):
        np.testing.assert_array_equal(getattr(found[0], name), getattr(expected[0], name))


def test_a_path_goes_on_from_any_saved_lambda_to_the_same_bits():
    first = Remembering()
    whole = fit(first)
    assert len(first.saved) > 5
    for count, state in enumerate(first.saved, 1):
        later = Remembering(state)
        assert_same(fit(later), whole)
        assert len(later.saved) == len(first.saved) - count


@pytest.mark.parametrize("other", [{"seed": 1}, {"p": 50}])
def test_the_state_of_another_fit_is_not_used(other):
    fit(earlier := Remembering(), **other)
    assert_same(fit(Remembering(earlier.saved[3])), fit(None))


@pytest.mark.parametrize(("seed", "counted"), [(0, 1e6), (1, 0.0)])
def test_earlier_seconds_count_only_for_the_fit_that_spent_them(tmp_path, seed, counted):
    fit(earlier := Remembering())
    np.savez(tmp_path / "fit.npz", format_version=1, seconds=1e6, **earlier.saved[3])
    fit(stored := UnfinishedFit(tmp_path / "fit.npz"), seed=seed)
    assert stored.earlier_seconds == counted


def test_a_stopped_run_finishes_its_fit_in_another_folder(tmp_path, monkeypatch):
    first, moved, direct = (tmp_path / name for name in ("first", "moved", "direct"))
    study = ["figure2", "--max-size", "20", "--datasets", "4", "--jobs", "1", "--out"]
    assert main([*study, str(direct)]) == 0
    save, load, steps = UnfinishedFit.save, UnfinishedFit.load, []

    def save_and_stop(self, arrays):
        self.earlier_seconds = 1e6
        save(self, arrays)
        raise KeyboardInterrupt

    def watched_load(self):
        steps.append((arrays := load(self)).get("step", 0))
        return arrays

    with monkeypatch.context() as patch:
        patch.setattr(unfinished, "SAVE_SECONDS", 0)
        patch.setattr(UnfinishedFit, "save", save_and_stop)
        assert main([*study, str(first)]) == 130
    shutil.copytree(first / "results", moved / "results")
    monkeypatch.setattr(UnfinishedFit, "load", watched_load)
    assert main([*study, str(moved)]) == 0
    assert np.count_nonzero(steps) == 1
    pd.testing.assert_frame_equal(rows_of(moved), rows_of(direct))
    assert (pd.read_csv(moved / "results" / "figure2.csv")["sncd_seconds"] >= 1e6).sum() == 1
    assert not (moved / "results" / "figure2-unfinished").exists()


def test_a_damaged_file_starts_the_fit_again_and_a_later_format_is_refused(tmp_path):
    path = tmp_path / "fit.npz"
    np.savez(path, format_version=2, seconds=1.0)
    with pytest.raises(InputError, match="format version 2"):
        UnfinishedFit(path).load()
    for content in (path.read_bytes()[:100], b"", b"text"):
        path.write_bytes(content)
        assert UnfinishedFit(path).load() == {}
